"""Hands the KKT system to a solver, with its pairs written as binaries or as SOS1 sets.

With "big-m", bounds are first proved against the incumbent; a pair left without them becomes an
SOS1 set. A solver's point is never taken as it comes: its piece is solved again exactly, and certified.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.alternating import Alternation
from bilevel.algorithms.polishing import Polisher
from bilevel.algorithms.search import Search
from bilevel.algorithms.tightening import tighten
from bilevel.clock import Clock
from bilevel.reformulations import big_m, sos1
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.interface import Effort, Outcome, Solver, Stop
from bilevel.solvers.registry import choose
from bilevel.solvers.simplex import Simplex

_HEURISTIC_SHARE, _TIGHTENING_SHARE = 0.3, 0.6  # of a limited time, so that the solver still gets some
_SOLVER_SHARE = 0.97  # and the rest is for polishing its point
_FLOOR_DEPTHS = 1e4, 1e8  # in units of the objective's largest coefficient or known value


def find_incumbent(search: Search, solver: Solver | None, clock: Clock) -> None:
    """The relaxation's bound, and a first point to tighten against."""
    program = search.mpec.program
    relaxation = program.linear_relaxation()
    start = Simplex(relaxation).minimise(relaxation.cost, clock).point
    if start is not None and not program.nonlinear_cost.terms:
        search.prove(relaxation.objective(start), "relaxation")
    if start is None:
        start = Simplex(relaxation).minimise(0 * relaxation.cost, clock).point
    if start is not None:
        Alternation(search, Polisher(search, solver)).improve(start, clock.part(_HEURISTIC_SHARE))


def with_proved_bounds(search: Search, clock: Clock) -> Mpec:
    incumbent = search.incumbent
    cutoff = math.inf if incumbent is None else max(incumbent.value, search.mpec.program.objective(incumbent.point))
    return tighten(search.mpec, cutoff, clock.part(_TIGHTENING_SHARE))


def solve_encoded(search: Search, mpec: Mpec, binaries: bool, wanted: Solver | None, clock: Clock) -> None:
    """Solve `mpec`, which holds every point that is at least as good as the incumbent."""
    pairs = mpec.pairs
    bounded = big_m.applies(mpec.program, pairs) & binaries
    program = sos1.encode(big_m.encode(mpec.program, pairs[bounded]), pairs[~bounded])
    solver, polisher = choose(program, wanted), Polisher(search, wanted)
    encodings = ["proved big-M"] * bool(bounded.any()) + ["SOS1"] * bool((~bounded).any())
    method = f"kkt{' with ' * bool(encodings)}{' and '.join(encodings)} on {solver.title}"
    search.begin(f"solving on {solver.title}")
    for floor in _floors(mpec.program, search.best, clock):
        start = None
        if search.incumbent:
            point = search.incumbent.point
            start = np.concatenate([point, pairs[bounded].binding(point), pairs[~bounded].slacks(point)])
        effort = Effort(clock.part(_SOLVER_SHARE), search.aim / 2, search.aim / 2 / mpec.scaling.objective, start)
        outcome = _solve_above(floor, solver, program, effort)
        if outcome.point is not None:
            _take(search, polisher, outcome.point[: mpec.program.width], clock)
        if outcome.stop is Stop.LIMIT:
            search.out_of_time = True
        if outcome.stop is not Stop.OPTIMAL or outcome.bound > floor / 2 or search.over:
            break
    if doubt := _doubt(program, outcome, floor):
        search.notes.append(f"{solver.title} {doubt}, so it gives no bound.")
    elif outcome.bound > floor / 2:
        search.prove(outcome.bound, method)


def _floors(program: Program, incumbent: float, clock: Clock) -> list[float]:
    """Ever lower values at which to flatten the objective; just −∞ if the relaxation is bounded anyway.

    Given an unbounded relaxation, SCIP and Gurobi have both called an unbounded problem optimal.
    """
    relaxation = program.linear_relaxation()
    if not program.nonlinear_cost.terms and Simplex(relaxation).minimise(relaxation.cost, clock).point is not None:
        return [-math.inf]
    sizes = [1.0, program.offset, *program.cost, *program.nonlinear_cost.terms.values()]
    size = max(map(abs, [*sizes, incumbent if math.isfinite(incumbent) else 0.0]))
    return [-size * depth for depth in _FLOOR_DEPTHS]


def _solve_above(floor: float, solver: Solver, program: Program, effort: Effort) -> Outcome:
    """Minimise max(objective, floor). That cuts off no point, and a bound above the floor holds without it."""
    if floor == -math.inf:
        return solver.solve(program, effort)
    flat = program.with_columns(np.array([floor]), np.array([np.inf]))
    flat = flat.with_rows(np.append(program.cost, -1.0)[None, :], -np.inf, -program.offset)
    if program.nonlinear_cost.terms:
        flat = replace(flat, nonlinear_rows={**flat.nonlinear_rows, flat.height - 1: program.nonlinear_cost})
    if effort.start is not None:
        effort = replace(effort, start=np.append(effort.start, max(floor, program.objective(effort.start))))
    outcome = solver.solve(flat.with_cost(np.append(0 * program.cost, 1.0)), effort)
    if outcome.stop is Stop.INFEASIBLE and program.nonlinear_cost.terms:  # the objective's row cannot be the cause
        outcome = solver.solve(program.with_cost(0 * program.cost), Effort(effort.clock))
        return outcome if outcome.stop is Stop.INFEASIBLE else Outcome(Stop.FAILED, outcome.point)
    return outcome if outcome.point is None else replace(outcome, point=outcome.point[:-1])


def _take(search: Search, polisher: Polisher, point: Vector, clock: Clock) -> None:
    """Offer a solver's point, polished; and as it is, should polishing fail or lose value."""
    piece = search.mpec.pairs.binding(point)
    polished = polisher.solve_piece(piece, clock.part(at_most=max(1.0, clock.elapsed)))
    if polished is not None:
        search.offer(polished)
    try:
        if search.mpec.program.objective(point) < search.cutoff:
            search.offer(point)
    except (ArithmeticError, ValueError):
        return


def _doubt(program: Program, outcome: Outcome, floor: float) -> str | None:
    """Why a solver's verdict is no proof, if it is none."""
    if outcome.stop is Stop.FAILED:
        return "met numerical trouble"
    if outcome.stop is Stop.UNBOUNDED or (outcome.stop is Stop.OPTIMAL and outcome.bound <= floor / 2):
        return "finds ever better points, as if the problem were unbounded"
    if outcome.point is None or program.is_linear:
        return None
    if np.abs(outcome.point).max(initial=0.0) > tolerances.LARGEST_NONLINEAR:
        return "stopped at values too large for it"
    if any(_at_pole(f, outcome.point) for f in (program.nonlinear_cost, *program.nonlinear_rows.values())):
        return "stopped where a logarithm or a division is undefined"
    return None


def _at_pole(function: Function, point: Vector) -> bool:
    """Global solvers keep a small distance from poles, and call the best point at that distance optimal."""
    for atom in (factor for monomial in function.terms for factor in monomial if isinstance(factor, Atom)):
        if _at_pole(atom.argument, point):
            return True
        try:
            if (atom.name == "log" or atom.exponent < 0) and abs(atom.argument.value(point)) < tolerances.CERTIFICATE:
                return True
        except (ArithmeticError, ValueError):
            return True
    return False
