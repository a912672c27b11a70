"""`compare`: one model by every route, side by side."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields, replace
from html import escape
from typing import Any

from bilevel.algorithms.analysis.conclusion import conclude
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.log import Log
from bilevel.algorithms.options import checked_gap, checked_options
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_choice, check_options, check_progress, check_time_limit
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.problem import Problem
from bilevel.modeling.reader import read
from bilevel.parallel.interrupt import stopping_on_ctrl_c
from bilevel.reformulations.binary_expansion import grids_of
from bilevel.reformulations.encodings.user_big_m import BigM
from bilevel.reformulations.options import ENCODINGS, Expansions, ReformulationOptions
from bilevel.result import Progress
from bilevel.solvers.registry import named

_NOT_APPLICABLE = "not applicable"
_SHOWN = {
    "route": "",
    "solver": "",
    "status": "",
    "objective": ",.8g",
    "bound": ",.8g",
    "seconds": ".2f",
    "variables": ",",
    "constraints": ",",
    "integers": ",",
    "certificate": "",
    "stationarity": "",
}


@dataclass(frozen=True)
class _Entry:
    route: str
    solver: str | None
    status: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    seconds: float | None = None
    variables: int | None = None
    constraints: int | None = None
    integers: int | None = None
    certificate: str | None = None
    stationarity: str | None = None
    method: str | None = None
    note: str = ""


@dataclass(frozen=True)
class Comparison:
    """What each route made of one model. It prints as a table."""

    _entries: tuple[_Entry, ...]

    def to_frame(self) -> Any:
        """A pandas DataFrame with one row a route and solver. `note` says why one does not apply, or stopped short."""
        import pandas as pd

        frame = pd.DataFrame(map(asdict, self._entries), columns=[field.name for field in fields(_Entry)])
        figures = dict.fromkeys(("objective", "bound", "gap", "seconds"), float)
        return frame.astype(figures | dict.fromkeys(("variables", "constraints", "integers"), "Int64"))

    def _cells(self) -> list[list[str]]:
        ran = [asdict(entry) for entry in self._entries if entry.status != _NOT_APPLICABLE]
        rows = [
            ["" if row[name] is None else format(row[name], style) for name, style in _SHOWN.items()] for row in ran
        ]
        return [list(_SHOWN), *rows] if rows else []

    def _notes(self) -> list[str]:
        """Each once, with all the routes that it is about."""
        about: dict[str, list[str]] = {}
        several = len({entry.route for entry in self._entries}) < len(self._entries)
        for entry in self._entries:
            text = "Not applicable. " * (entry.status == _NOT_APPLICABLE) + entry.note
            about.setdefault(text, []).append(entry.route + f" on {entry.solver}" * several)
        return [f"{', '.join(routes)}: {text}" for text, routes in about.items() if text]

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        layout = [
            (str.rjust if style else str.ljust, width) for style, width in zip(_SHOWN.values(), widths, strict=False)
        ]
        lines = ("  ".join(fit(cell, width) for cell, (fit, width) in zip(row, layout, strict=True)) for row in cells)
        return "\n\n".join(filter(None, ["\n".join(map(str.rstrip, lines)), "\n".join(self._notes())]))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        rows = (
            "".join(
                f'<{tag} style="text-align: {"right" if style else "left"}">{escape(cell)}</{tag}>'
                for cell, style in zip(row, _SHOWN.values(), strict=True)
            )
            for place, row in enumerate(self._cells())
            for tag in ["td" if place else "th"]
        )
        notes = "".join(f"<li>{escape(note)}</li>" for note in self._notes())
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table><ul>{notes}</ul>"


def compare(
    model: Any,
    *,
    routes: Iterable[str] | None = None,
    solvers: Iterable[str] | None = None,
    time_limit: float | None = 10.0,
    gap: float = 1e-4,
    big_m: float | BigM | None = None,
    expand: Expansions | None = None,
    progress: Callable[[Progress], None] | None = None,
    **unknown: Any,
) -> Comparison:
    """Solve a model by every route, each on its own from the same start. The model is not changed.

    Args:
        model: A Pyomo model with `Follower` blocks.
        routes: Some of the names in the table. By default, all.
        solvers: Run each route on each of these. By default, on the free solver that suits it.
        time_limit: Seconds for each route. Ctrl-C ends the one under way, and skips the rest.
        gap: As for `solve`.
        big_m: Your own M, for the route "user-big-m".
        expand: A `BinaryExpansion` or several, for the route "expansion".
        progress: As for `solve`. Each step begins with its route's name.
    """
    check_options(compare, unknown)
    check_time_limit(time_limit)
    check_progress(progress)
    checked_gap(gap)
    known = _routes(big_m if big_m is None or isinstance(big_m, BigM) else BigM(big_m), expand)
    chosen, names = _listed("routes", routes) or list(known), _listed("solvers", solvers)
    for route in chosen:
        check_choice("route", route, known)
    for name in names or ("scip", "ipopt"):
        named(name).warm_up()  # so that no route's time includes loading its solver
    problem, whole, entries = read(model), Deadline(), []
    classify_followers(problem)
    grids_of(problem, ReformulationOptions.of(None, None, expand).expansions)
    with stopping_on_ctrl_c(whole):
        for route in chosen:
            for solver in names or [None]:
                options = "Interrupted before it began." if whole.expired else known[route]
                entries.append(_run(problem, route, options, solver, gap, Deadline(time_limit, whole), progress))
    return Comparison(tuple(entries))


def _listed(option: str, names: Iterable[str] | None) -> list[Any]:
    if names is not None and not isinstance(names, Iterable):
        raise BilevelError(f"{option} is {names!r}, but must be a list of names.")
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _routes(big_m: BigM | None, expand: Expansions | None) -> dict[str, dict[str, Any] | str]:
    """The options of each route, or why it has none."""
    return {
        "auto": {"method": "auto"},
        "branching": {"method": "branching"},
        **{name: {"method": "kkt", "encoding": name} for name, each in ENCODINGS.items() if not each.approximate},
        "strong-duality": {"method": "strong-duality"},
        **{name: {"method": "kkt", "encoding": name} for name, each in ENCODINGS.items() if each.approximate},
        "local": {"method": "local"},
        "user-big-m": {"method": "kkt", "encoding": big_m}
        if big_m
        else "No big_m was given, and none is ever guessed.",
        "expansion": "No variable was named in expand." if expand is None else {"method": "kkt", "expand": expand},
    }


def _run(
    problem: Problem,
    route: str,
    options: dict[str, Any] | str,
    solver: str | None,
    gap: float,
    deadline: Deadline,
    progress: Callable[[Progress], None] | None,
) -> _Entry:
    if isinstance(options, str):
        return _Entry(route, solver, _NOT_APPLICABLE, note=options)
    report = progress and (lambda state: progress(replace(state, step=f"{route}: {state.step}")))
    try:
        asked = replace(checked_options(solver=solver, gap=gap, **options), only_as_asked=route != "auto")
        search = solve_problem(problem, asked, deadline, Log(report), in_model=True)
        search.log.summarise(result := conclude(search))
    except BilevelError as error:
        return _Entry(route, solver, _NOT_APPLICABLE, note=str(error))
    certificate = result.certificate
    verdict = (
        ("passed" + " locally" * (certificate.scope == "local") if certificate else "failed")
        if certificate.checks
        else None
    )
    entry = _Entry(route, solver, str(result.status), result.objective, result.bound, result.gap, result.seconds)
    entry = replace(entry, certificate=verdict, method=result.method, note=" ".join(result.notes + result.assumptions))
    entry = replace(entry, stationarity=result.stationarity.kind if result.stationarity else None)
    if search.last_model is not None:
        method, used, program = search.last_model
        solver, pairs = used.name, len(program.sos1) + len(program.complements) + 2 * len(program.indicators)
        entry = replace(entry, method=method if search.options.only_as_asked else result.method)
    elif search.structure.has_kkt:
        solver, program, pairs = "highs", search.structure.kkt.program, len(search.structure.kkt.pairs)
    else:
        return entry
    integers = int(program.integer.sum())
    return replace(entry, solver=solver, variables=program.width, constraints=program.height + pairs, integers=integers)
