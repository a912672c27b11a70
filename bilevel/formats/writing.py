"""`write`: a linear model as free MPS and an AUX file of names, which is what MibS recommends."""

import math
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from bilevel.errors import BilevelError
from bilevel.formats.flattening import flattened, plain_name
from bilevel.formats.instance import NEGATED, Instance, LinearProgram, NamedColumn, NamedRow, fresh_name
from bilevel.formats.lines import COMPRESSIONS, uncompressed
from bilevel.formats.reading import as_path
from bilevel.modeling.reader import read


def write(model: Any, path: str | os.PathLike[str]) -> Path:
    """Write a linear model as NAME.aux and NAME.mps, and return the path of the AUX file.

    The model is not changed. What the format cannot hold is refused by name, and then nothing is written.

    Args:
        model: A Pyomo model with a `Follower`, or with several that do not constrain each other.
        path: NAME.aux or NAME.mps. With .gz, .bz2 or .xz after it, both files are compressed.
    """
    given = as_path(path)
    plain = uncompressed(given)
    if plain.suffix.lower() not in (".aux", ".mps"):
        raise BilevelError(f"{given} must end in .aux or .mps, perhaps followed by {', '.join(COMPRESSIONS)}.")
    compression = given.name[len(plain.name) :]
    auxiliary, mps = (
        given if plain.suffix.lower() == suffix else given.with_name(plain.stem + suffix + compression)
        for suffix in (".aux", ".mps")
    )
    instance = flattened(read(model))
    _save({mps: _mps(instance.program), auxiliary: _auxiliary(instance, mps.name)})
    return auxiliary


def _save(files: dict[Path, Iterable[str]]) -> None:
    """Write both files in full before either replaces an older one."""
    first = next(iter(files))
    if folders := [path for path in files if os.path.isdir(path)]:  # noqa: PTH112 (a long name must not raise)
        raise BilevelError(f"{folders[0]} is a folder. Choose another name.")
    drafts = first.parent / f".{uuid.uuid4().hex[:12]}"  # on Windows, tempfile would keep trying an unwritable folder
    try:
        drafts.mkdir()
        for path, lines in files.items():
            with COMPRESSIONS.get(path.suffix.lower(), open)(drafts / path.name, "wb") as stream:
                stream.write("".join(f"{line}\n" for line in lines).encode())
        for path in files:
            (drafts / path.name).replace(path)
    except OSError as error:
        raise BilevelError(f"{first} cannot be written ({error.strerror}). Check its folder.") from error
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _entry(kind: str, first: str, second: str, value: float | None = None) -> str:
    """In the fixed format's columns, as far as the names allow."""
    return f" {kind:2} {first:8}  {second:8}  {'' if value is None else _number(value)}".rstrip()


def _auxiliary(instance: Instance, mps: str) -> Iterator[str]:
    costs = instance.follower_objective.terms
    yield from ("@NUMVARS", str(len(costs)), "@NUMCONSTRS", str(len(instance.follower_rows)))
    yield from ("@VARSBEGIN", *(f"{name} {_number(cost)}" for name, cost in costs.items()), "@VARSEND")
    yield from ("@CONSTRSBEGIN", *instance.follower_rows, "@CONSTRSEND")
    yield from ("@NAME", plain_name(instance.program.name), "@MPS", f"./{mps}" if mps[0] in "@#* " else mps)


def _mps(program: LinearProgram) -> Iterator[str]:
    objective, name = program.objective, fresh_name("OBJ", program.rows)
    if objective.maximise:
        yield NEGATED
        objective = objective.turned()
    sides = {row: _side(each) for row, each in program.rows.items()}
    yield f"NAME          {plain_name(program.name)} FREE"  # COIN-OR's reader needs the last word
    yield from ("ROWS", f" N  {name}", *(f" {kind}  {row}" for row, (kind, _) in sides.items()))
    yield "COLUMNS"
    yield from _columns(program.columns, {name: NamedRow(objective.terms), **program.rows})
    yield "RHS"
    for row, (_, side) in {name: ("N", -objective.constant), **sides}.items():
        if side:
            yield _entry("", "RHS", row, side)
    if ranges := {row: each.upper - each.lower for row, each in program.rows.items() if _is_range(each)}:
        yield from ("RANGES", *(_entry("", "RANGE", row, width) for row, width in ranges.items()))
    yield "BOUNDS"
    for column, each in program.columns.items():
        yield from (_entry(kind, "BOUND", column, value) for kind, value in _bounds(each))
    yield "ENDATA"


def _is_range(row: NamedRow) -> bool:
    return 0 < row.upper - row.lower < math.inf


def _side(row: NamedRow) -> tuple[str, float]:
    """A row's type and right-hand side. A range gives its bound nearer to zero, which would otherwise lose digits."""
    if row.lower == row.upper:
        return "E", row.upper
    return ("G", row.lower) if abs(row.lower) < abs(row.upper) else ("L", row.upper)


def _columns(columns: dict[str, NamedColumn], rows: dict[str, NamedRow]) -> Iterator[str]:
    entries: dict[str, dict[str, float]] = {name: {} for name in columns}
    for row, each in rows.items():
        for name, value in each.terms.items():
            entries[name][row] = value
    for integer, names in groupby(columns, lambda name: columns[name].integer):
        if integer:
            yield "    MARKER    'MARKER'                 'INTORG'"
        for name in names:
            yield from (_entry("", name, *entry) for entry in (entries[name] or {next(iter(rows)): 0.0}).items())
        if integer:
            yield "    MARKER    'MARKER'                 'INTEND'"


def _bounds(column: NamedColumn) -> list[tuple[str, float | None]]:
    """An integer's upper bound is always stated, as readers differ on what it is otherwise."""
    if column.lower == column.upper:
        return [("FX", column.upper)]
    if column.lower == -math.inf and column.upper == math.inf:
        return [("FR", None)]
    bounds: list[tuple[str, float | None]] = []
    if column.lower:
        bounds.append(("MI", None) if column.lower == -math.inf else ("LO", column.lower))
    if column.integer or column.upper < math.inf:
        bounds.append(("PL", None) if column.upper == math.inf else ("UP", column.upper))
    return bounds
