"""The optimum of a follower's MILP, with integers that are exactly whole.

A solver takes 1e-7 for a whole number, and that times a user's M can open a closed row. So its point is
rounded and solved again. Where that loses value, the integer that was not whole is branched on here.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.origin import counted_from, nearby_origin
from bilevel.algebra.program import Program
from bilevel.algebra.scaling import balance
from bilevel.deadline import Deadline
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Outcome, Stop

_SMALL = 200  # columns, up to which HiGHS spends longer on its heuristics than on the search
_DIRECT = {f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")}
_DIRECT |= {f"mip_{name}": False for name in ("allow_restart", "detect_symmetry", "allow_cut_separation_at_nodes")}
_MODERATE = 1e-2, 1e4  # coefficients that need no scaling


def solve_exactly(program: Program, deadline: Deadline) -> Outcome:
    """In the program's own units. The point is the best that was found, and the bound is valid at any stop."""
    if (origin := nearby_origin(program)).any():
        found = _balanced(replace(counted_from(origin, program), offset=0.0), deadline)
        point = None if found.point is None else found.point + origin
        return Outcome(found.stop, point, found.bound + program.objective(origin))
    return _balanced(program, deadline)


def _balanced(program: Program, deadline: Deadline) -> Outcome:
    sizes = np.abs(np.concatenate([program.matrix.data, program.cost]))
    if program.integer.all() and ((sizes == 0) | ((_MODERATE[0] <= sizes) & (sizes <= _MODERATE[1]))).all():
        return solve_scaled(program, deadline)
    scaled, scaling = balance(program)
    found = solve_scaled(scaled, deadline)
    point = None if found.point is None else found.point * scaling.columns
    return Outcome(found.stop, point, found.bound * scaling.objective)


def solve_scaled(program: Program, deadline: Deadline) -> Outcome:
    """The same for a program that is well scaled already."""
    solver = Highs(_DIRECT if program.width <= _SMALL else None)
    best, value, bound, stop, parts = None, math.inf, math.inf, Stop.OPTIMAL, [program]
    while parts:
        part = parts.pop()
        found = solver.solve(part, Controls(deadline))
        if found.stop is Stop.UNBOUNDED:
            return Outcome(Stop.UNBOUNDED)
        whole = None if found.point is None else _rounded(part, found.point)
        if whole is not None and part.objective(whole) < value:
            best, value = whole, part.objective(whole)
        if found.stop is Stop.OPTIMAL and found.point is not None:
            rounding = tolerances.FEASIBILITY * max(1.0, float(np.abs(part.cost) @ np.abs(found.point)))
            if value > found.bound + rounding and (halves := _split(part, found.point)):
                parts += halves
                continue
        elif found.stop is not Stop.INFEASIBLE:
            stop = found.stop
        bound = min(bound, found.bound)
    return Outcome(Stop.INFEASIBLE if bound == math.inf else stop, best, min(bound, value))


def _rounded(program: Program, point: Vector) -> Vector | None:
    """The best point with these integers, if there is one."""
    whole = np.where(program.integer, np.round(point), point)
    if program.integer.all():
        return whole if program.linear_violation(whole) <= tolerances.MIP_FEASIBILITY else None
    if max(np.abs(whole - point).max(), program.linear_violation(whole)) <= tolerances.NOISE:
        return whole
    integers = np.flatnonzero(program.integer)
    return Highs().solve(program.holding(integers, whole[integers]).linear_relaxation(), Controls(Deadline())).point


def _split(program: Program, point: Vector) -> list[Program]:
    """Below, at and above the value of the integer whose rounding moves a row most; nothing if all are whole."""
    free = program.integer & (program.lower < program.upper)
    moved = free * np.abs(point - np.round(point)) * (abs(program.matrix).sum(axis=0) + np.abs(program.cost))
    if not moved.any():
        return []
    here, whole = np.arange(program.width) == moved.argmax(), np.round(point)
    return [
        replace(program, upper=np.where(here, whole - 1, program.upper)),
        replace(program, lower=np.where(here, whole + 1, program.lower)),
        program.holding(np.flatnonzero(here), whole[here]),
    ]
