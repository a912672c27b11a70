"""Solves an LP or a MILP of the decomposition. A MILP ends with an LP in which its integers are rounded and fixed."""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import lost_in_tolerance
from bilevel.algebra.program import Program
from bilevel.algebra.scaling import Scaling
from bilevel.algorithms.methods.benders.elimination import without_free_variables
from bilevel.deadline import Deadline
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop
from bilevel.solvers.warm_lp import WarmLp


def solve_linear(
    program: Program,
    scaling: Scaling,
    solver: Solver | None,
    deadline: Deadline,
    gap: float,
    start: Vector | None = None,
    floor: float = 1.0,
) -> Outcome:
    """The program is scaled, and the feasible `start` and the outcome are not. Duals are with the integers fixed.

    The gap is relative to the objective's size, or to `floor` if that is larger.
    """
    found = _solved(program, scaling, solver, Controls(deadline, gap, gap * floor / scaling.objective), start)
    if not math.isfinite(found.bound):
        return found
    return replace(found, bound=found.bound - scaling.objective * lost_in_tolerance(program))


def _solved(
    program: Program, scaling: Scaling, solver: Solver | None, controls: Controls, start: Vector | None
) -> Outcome:
    if program.forced_size > tolerances.LARGEST_FORCED:  # where a relative tolerance has given false bounds
        solver = solver if isinstance(solver, Highs) else None
    # One thread, so that the solution does not depend on the machine's cores.
    solver, stop, bound = solver or Highs({"parallel": "off"}), Stop.OPTIMAL, None
    lp, deadline = program.linear_relaxation(), controls.deadline
    if program.integer.any():
        smaller, kept = without_free_variables(program)
        begin = None if start is None else (start / scaling.columns)[kept]
        found = solver.prove(smaller, replace(controls, start=begin))
        stop, bound = found.stop, scaling.objective * found.bound
        point = begin if found.point is None and stop is Stop.LIMIT else found.point
        if point is None:
            return Outcome(stop, None, bound if stop in (Stop.LIMIT, Stop.INFEASIBLE) else -math.inf)
        lp, deadline = lp.holding(np.flatnonzero(program.integer), np.round(point[smaller.integer])), Deadline()
    if lp.has_crossed_bounds:
        return Outcome(Stop.INFEASIBLE, None, math.inf)
    vertex = WarmLp(lp).minimise(lp.cost, deadline)
    if vertex.stop is Stop.UNBOUNDED or stop is Stop.UNBOUNDED:
        point = WarmLp(lp).minimise(0 * lp.cost, deadline).point
        return Outcome(Stop.FAILED) if point is None else Outcome(Stop.UNBOUNDED, point * scaling.columns)
    if vertex.point is None or vertex.row_duals is None:
        if bound is None:
            return Outcome(vertex.stop, None, math.inf if vertex.stop is Stop.INFEASIBLE else -math.inf)
        return Outcome(Stop.FAILED, None, bound)
    return Outcome(
        stop,
        np.clip(vertex.point, lp.lower, lp.upper) * scaling.columns,
        scaling.objective * lp.objective(vertex.point) if bound is None else bound,
        (scaling.objective * vertex.row_duals / scaling.rows, np.empty(0)),
    )


def without_noise(decision: Vector) -> Vector:
    """Remove a solver's noise from round numbers, so that a repeated decision is recognised."""
    round_ones = np.round(decision, tolerances.ROUND_DECIMALS)
    is_noise = np.abs(decision - round_ones) <= tolerances.NOISE * np.maximum(1.0, np.abs(decision))
    return np.where(is_noise, round_ones, decision) + 0.0
