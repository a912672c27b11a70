"""What the local routes share: one solve that begins where the last ended, and the fixing of integers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.program import Program
from bilevel.algorithms.heuristics.rounding import round_freely
from bilevel.algorithms.settings import settings
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop


def step(solver: Solver, program: Program, last: Outcome, controls: Controls) -> Outcome:
    """Always with a point: the last one, if the solver has none that is worth going on from."""
    duals = last.duals if last.stop is Stop.CONVERGED else None
    outcome = solver.solve(program, replace(controls, start=last.point, duals=duals))
    if outcome.stop is Stop.FAILED and duals is not None:
        outcome = solver.solve(program, replace(controls, start=last.point))
    if outcome.point is None or np.abs(outcome.point).max(initial=0.0) > tolerances.LARGEST_NONLINEAR:
        return Outcome(Stop.FAILED, last.point, verdict=outcome.verdict or outcome.stop.value)
    return outcome


def dive(
    whole: Program,
    program: Program,
    outcome: Outcome,
    solve: Callable[[Program, Outcome], Outcome],
    only_stuck: bool = False,
) -> tuple[Program, Outcome]:
    """Fix the integers of `whole` in `program`, which relaxes them, and solve again as often as needed.

    First go those that are nearly whole or that no row minds, and at least one each time. With
    `only_stuck`, those that can be rounded without breaking a row stay relaxed.
    """
    for remaining in reversed(range(settings.dive_rounds)):
        open_ = np.flatnonzero(whole.integer & (program.lower < program.upper)[: whole.width])
        if not len(open_) or outcome.point is None:
            break
        point, stuck = round_freely(whole, outcome.point[: whole.width], tolerances.ACTIVE)
        if only_stuck and not len(open_ := np.intersect1d(open_, stuck)):
            break
        distances = np.abs(point[open_] - np.round(point[open_]))
        if remaining and len(stuck):
            limit = max(settings.dive_fractionality, float(np.quantile(distances[distances > 0], 1 / (remaining + 1))))
            open_ = open_[(distances <= limit) & (distances > 0)]
        tried = []
        for values in dict.fromkeys(tuple(way(point[open_])) for way in (np.round, np.floor, np.ceil)):
            fixed = program.holding(open_, np.array(values))
            tried.append((fixed, solve(fixed, outcome)))
            if tried[-1][1].stop is not Stop.FAILED and program.width > settings.dive_small_columns:
                break
        program, outcome = min(tried, key=lambda each: _value(*each))
    return program, outcome


def _value(program: Program, outcome: Outcome) -> float:
    return np.inf if outcome.stop is Stop.FAILED or outcome.point is None else program.objective(outcome.point)
