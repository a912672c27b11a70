"""Hands the KKT system to a solver, with its pairs written as binaries or as SOS1 sets.

With "big-m", bounds are first proved against the incumbent; a pair left without them becomes an
SOS1 set. A solver's point is never taken as it comes: its piece is solved again exactly, and certified.
"""

import math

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

_TIGHTENING_SHARE = 0.6  # of a limited time, so that the solver still gets some
_SOLVER_SHARE = 0.97  # and the rest is for polishing its point


def find_incumbent(search: Search, solver: Solver | None) -> None:
    """The relaxation's bound, and a first point to tighten against."""
    program = search.mpec.program
    relaxation = program.linear_relaxation()
    start = Simplex(relaxation).minimise(relaxation.cost, search.clock).point
    if start is not None and not program.nonlinear_cost.terms:
        search.prove(relaxation.objective(start), "relaxation")
    if start is None:
        start = Simplex(relaxation).minimise(0 * relaxation.cost, search.clock).point
    if start is not None:
        Alternation(search, Polisher(search, solver)).improve(start, search.clock.part(0.3))


def with_proved_bounds(search: Search, clock: Clock) -> Mpec:
    incumbent = search.incumbent
    cutoff = (
        math.inf
        if incumbent is None
        else max(incumbent.value, search.mpec.program.objective(incumbent.point))
    )
    return tighten(search.mpec, cutoff, clock.part(_TIGHTENING_SHARE))


def solve_encoded(search: Search, mpec: Mpec, binaries: bool, wanted: Solver | None, clock: Clock) -> None:
    """Solve `mpec`, which holds every point that is at least as good as the incumbent."""
    pairs = mpec.pairs
    bounded = big_m.applies(mpec.program, pairs) & binaries
    program = sos1.encode(big_m.encode(mpec.program, pairs[bounded]), pairs[~bounded])
    solver, start = choose(program, wanted), None
    encodings = ["proved big-M"] * bool(bounded.any()) + ["SOS1"] * bool((~bounded).any())
    method = f"kkt{' with ' * bool(encodings)}{' and '.join(encodings)} on {solver.title}"
    search.begin(f"solving on {solver.title}")
    polisher = Polisher(search, wanted)
    if search.incumbent:
        point = search.incumbent.point
        start = np.concatenate([point, pairs[bounded].binding(point), pairs[~bounded].slacks(point)])
    gap = search.aim / 2
    outcome = solver.solve(
        program, Effort(clock.part(_SOLVER_SHARE), gap, gap / mpec.scaling.objective, start)
    )
    if outcome.point is not None:
        point = outcome.point[: mpec.program.width]
        polished = polisher.solve_piece(
            search.mpec.pairs.binding(point), clock.part(at_most=max(1.0, clock.elapsed))
        )
        for candidate in (polished, point):
            if (
                candidate is not None
                and search.offer(candidate)
                and search.cutoff <= program.objective(outcome.point)
            ):
                break
    if doubt := _doubt(program, outcome):
        search.notes.append(f"{solver.title} {doubt}, so its bound is not used.")
    else:
        search.prove(outcome.bound, method)


def _doubt(program: Program, outcome: Outcome) -> str | None:
    """Why a solver's verdict is no proof, if it is none."""
    if outcome.stop is Stop.FAILED:
        return "met numerical trouble"
    if outcome.stop is Stop.UNBOUNDED:
        return "finds the problem unbounded without proving it"
    if outcome.point is None or program.is_linear:
        return None
    if np.abs(outcome.point).max(initial=0.0) > tolerances.LARGEST_NONLINEAR:
        return "stopped at values too large for it; the problem may be unbounded"
    if any(_at_pole(f, outcome.point) for f in (program.nonlinear_cost, *program.nonlinear_rows.values())):
        return "stopped where a logarithm or a division is undefined; the problem may be unbounded"
    return None


def _at_pole(function: Function, point: Vector) -> bool:
    """Global solvers keep a small distance from poles, and call the best point at that distance optimal."""
    for atom in (factor for monomial in function.terms for factor in monomial if isinstance(factor, Atom)):
        if _at_pole(atom.argument, point):
            return True
        try:
            if (atom.name == "log" or atom.exponent < 0) and abs(
                atom.argument.value(point)
            ) < tolerances.CERTIFICATE:
                return True
        except (ArithmeticError, ValueError):
            return True
    return False
