"""`read`: finds the two files of an instance, and builds its Pyomo model."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from bilevel.algebra.function import finite_or_none
from bilevel.errors import BilevelError
from bilevel.formats.auxiliary import Auxiliary
from bilevel.formats.instance import Instance, NamedColumn, NamedRow, Objective
from bilevel.formats.levels import divided
from bilevel.formats.lines import COMPRESSIONS, Text, quoted, uncompressed
from bilevel.formats.mps import read_mps
from bilevel.modeling.follower import Follower


def read(path: str | os.PathLike[str], mps: str | os.PathLike[str] | None = None) -> Any:
    """The Pyomo model of an MPS + AUX instance. Either file may be compressed with gzip, bzip2 or xz.

    The leader has `x`, `rows` and `objective`, and `model.follower` has `y`, `rows` and `objective`.
    Variables and rows are indexed by their names in the file.

    Args:
        path: The AUX file, or an MPS file that has one of the same name beside it or in a folder nearby.
        mps: The MPS file. By default it is the one that the AUX file names, or else the one of the same name.
    """
    given, mps_path = as_path(path), None if mps is None else as_path(mps)
    if uncompressed(given).suffix.lower() == ".mps":
        if mps_path:
            raise BilevelError(f"{given.name} is an MPS file. Name the AUX file first, and the MPS file second.")
        given, mps_path = _auxiliary_of(given), given
    auxiliary = Auxiliary(Text(given))
    instance = divided(read_mps(Text(mps_path or _mps_of(given, auxiliary))), auxiliary)
    return _model(instance, uncompressed(given).stem.removesuffix(".mps"))


def name_of(component: Any) -> str:
    """The name that a variable or a row has in the file that it was read from, or else its name in Pyomo."""
    from_file = getattr(component.parent_component(), "_indexed_by_file_names", False)
    return str(component.index() if from_file else component.name)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not Path(path).name:
        raise BilevelError(f"{path!r} is not the path of a file. Give one such as 'model.aux'.")
    return Path(path)


def _existing(path: Path) -> Path | None:
    """The file, plain or compressed. Its suffixes may be in capitals."""
    plain = uncompressed(path)
    forms = [str(path), *(f"{plain}{suffix}" for suffix in ("", *COMPRESSIONS))]
    stem = len(str(plain)) - len(plain.suffix)
    forms += [form[:stem] + form[stem:].upper() for form in forms]
    return next((Path(form) for form in forms if os.path.isfile(form)), None)  # noqa: PTH113 (a long name must not raise)


def _find(folder: Path, names: Sequence[str], kind: str) -> Path | None:
    """The first of these files that is in the folder, or else the only one in a folder nearby.

    Those are the folder above, and any below or beside it that is named for the kind of file, as `mps_files` is.
    """

    def within(place: Path) -> Path | None:
        return next(filter(None, (_existing(place / name) for name in names)), None)

    if found := within(folder):
        return found
    here, nearby = folder.resolve(), set[Path]()
    for parent in (here, here.parent):
        with suppress(OSError):
            nearby.update(
                each for each in parent.iterdir() if re.fullmatch(f"{kind}[-_ ]?(files?)?", each.name.lower())
            )
    files = sorted({found for place in {here.parent, *nearby} if (found := within(place))})
    if len(files) > 1:
        raise BilevelError(f"Both {files[0]} and {files[1]} could be the {kind.upper()} file. Name the right one.")
    return files[0] if files else None


def _auxiliary_of(mps: Path) -> Path:
    plain = uncompressed(mps)
    if not _existing(mps):
        raise BilevelError(f"There is no file {mps}. Check its path.")
    if found := _find(mps.parent, [f"{plain.stem}.aux", f"{plain.name}.aux", f"{plain.stem}.txt"], "aux"):
        return found
    raise BilevelError(f"{mps} does not say what is the follower's. Put {plain.stem}.aux beside it, or name that file.")


def _mps_of(path: Path, auxiliary: Auxiliary) -> Path:
    if named := auxiliary.single("@MPS"):
        # Writers often record a folder of the machine that they ran on.
        name = PureWindowsPath(named.word).name
        if found := _existing(path.parent / named.word) or _find(path.parent, [name], "mps"):
            return found
        raise named.line.error(f"The MPS file {quoted(named.word)} is not there. Put it beside this file, or name it.")
    stem = uncompressed(path).stem
    if found := _find(path.parent, [f"{stem}.mps", f"{Path(stem).stem}.mps"], "mps"):  # so that a.mps.aux finds a.mps
        return found
    raise BilevelError(f"{path} has no MPS file. Put {stem.removesuffix('.mps')}.mps beside it, or name that file.")


def _model(instance: Instance, stem: str) -> Any:
    program, followers_rows = instance.program, set(instance.follower_rows)
    model = pyo.ConcreteModel(name=program.name or stem)
    model.follower = Follower()
    levels = (model, "x", program.objective), (model.follower, "y", instance.follower_objective)
    variables: dict[str, Any] = {}
    for follows, (block, letter, _) in enumerate(levels):
        columns = {n: c for n, c in program.columns.items() if (n in instance.follower_objective.terms) == follows}
        block.add_component(letter, declared := _by_file_names(pyo.Var(list(columns))))
        variables.update(declared.items())
        for name, column in columns.items():
            _describe(declared[name], column)
        _add_switches(block, {name: column for name, column in columns.items() if column.may_be_zero}, variables)
    for follows, (block, _, objective) in enumerate(levels):
        _add_objective(block, objective, variables)
        _add_rows(block, {n: row for n, row in program.rows.items() if (n in followers_rows) == follows}, variables)
    sums = [row.terms for row in program.rows.values()] + [objective.terms for _, _, objective in levels]
    _settle_unused(variables, sums)
    return model


def _by_file_names(component: Any) -> Any:
    component._indexed_by_file_names = True
    return component


def _describe(variable: Any, column: NamedColumn) -> None:
    lower, upper = (min(column.lower, 0), max(column.upper, 0)) if column.may_be_zero else (column.lower, column.upper)
    if column.integer:
        variable.domain = pyo.Binary if (lower, upper) == (0, 1) else pyo.Integers
    variable.bounds = finite_or_none(lower), finite_or_none(upper)


def _add_switches(block: Any, columns: Mapping[str, NamedColumn], variables: Mapping[str, Any]) -> None:
    """A binary for each semicontinuous column, which is zero where that is."""
    if columns:
        block.is_on = pyo.Var(list(columns), domain=pyo.Binary)
        block.floor, block.ceiling = pyo.Constraint(list(columns)), pyo.Constraint(list(columns))
    for name, column in columns.items():
        block.floor[name] = variables[name] - column.lower * block.is_on[name] >= 0
        block.ceiling[name] = variables[name] - column.upper * block.is_on[name] <= 0


def _sum(terms: Mapping[str, float], variables: Mapping[str, Any], constant: float = 0.0) -> Any:
    products = [MonomialTermExpression((value, variables[name])) for name, value in terms.items() if value]
    return LinearExpression([*products, constant] if constant or not products else products)


def _add_objective(block: Any, objective: Objective, variables: Mapping[str, Any]) -> None:
    sense = pyo.maximize if objective.maximise else pyo.minimize
    block.objective = pyo.Objective(expr=_sum(objective.terms, variables, objective.constant), sense=sense)


def _add_rows(block: Any, rows: Mapping[str, NamedRow], variables: Mapping[str, Any]) -> None:
    limited = {name: row for name, row in rows.items() if math.isfinite(row.lower) or math.isfinite(row.upper)}
    block.rows = _by_file_names(pyo.Constraint(list(limited)))
    for name, row in limited.items():
        body = _sum(row.terms, variables)
        limits = finite_or_none(row.lower), body, finite_or_none(row.upper)
        block.rows[name] = body == row.upper if row.lower == row.upper else limits


def _settle_unused(variables: Mapping[str, Any], sums: Iterable[Mapping[str, float]]) -> None:
    """A solve leaves a variable that nothing uses as it is, so each gets its value nearest to zero."""
    for name in variables.keys() - {name for terms in sums for name, value in terms.items() if value}:
        variable = variables[name]
        nearest = min(max(0.0, variable.lb or 0.0), math.inf if variable.ub is None else variable.ub)
        whole = math.copysign(math.ceil(abs(nearest)), nearest)
        variable.set_value(whole if variable.is_integer() else nearest, skip_validation=True)
