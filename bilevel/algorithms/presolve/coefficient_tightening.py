"""Coefficient tightening, for the huge numbers that users write to mean "no bound": 1e9, or the M of M·(1 − z).

Beside such numbers, a solver's tolerances swallow the real data. Where the linear constraints prove that a bound is
never reached, it is replaced by a near one that is never reached either. No feasible point is lost, and its multiplier
is zero before and after, so the optimality conditions have the same solutions.
"""

import math
from dataclasses import replace
from itertools import islice
from operator import is_

import numpy as np

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.integrality import on_lattice
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import BINARY, Column, Mask, Program, Row
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.reduction import Reduced, Reduction
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem


def tighten_loose_bounds(problem: Problem) -> Problem:
    program = Program.assemble(problem.columns, problem.rows, Function())
    numbers = np.abs(
        np.concatenate([program.lower, program.upper, program.row_lower, program.row_upper, program.matrix.data])
    )
    if not (numbers[np.isfinite(numbers)] > 10 * settings.loose_bound_factor).any():
        return problem
    for _ in range(2):  # a smaller M may imply tighter bounds
        lower, upper = implied_bounds(program)
        if (lower > upper).any():
            return problem
        columns, rows = list(problem.columns), problem.rows
        for j in np.flatnonzero(_far(program.lower, program.upper, lower, upper)).tolist():
            columns[j] = _column(columns[j], lower.item(j), upper.item(j))
        for i in np.flatnonzero(_may_be_loose(program, lower, upper)).tolist():
            rows[i] = _row(rows[i], problem, lower, upper)
        if all(map(is_, [*columns, *rows], [*problem.columns, *problem.rows])):
            break
        remaining = iter(rows)
        levels = [replace(level, rows=tuple(islice(remaining, len(level.rows)))) for level in problem.levels]
        problem = replace(problem, columns=tuple(columns), leader=levels[0], followers=tuple(levels[1:]))
        program = Program.assemble(columns, problem.rows, Function())
    return problem


def _tightened(problem: Problem, deadline: Deadline) -> Reduced[Problem] | None:
    tighter = tighten_loose_bounds(problem)
    return None if tighter is problem else Reduced(tighter)


def _why_not_tighten(problem: Problem, options: SolveOptions) -> str | None:
    return "your big-M is meant for the bounds as written" if options.reformulation.guesses else None


def _rounded(problem: Problem, deadline: Deadline) -> Reduced[Problem]:
    """Write each constraint on integers alone in whole numbers, unless it has a dual."""
    integers = frozenset(problem.integers)
    levels = [
        replace(level, rows=tuple(on_lattice(row, integers) for row in level.rows))
        if level is problem.leader or not integers.isdisjoint(level.columns)
        else level
        for level in problem.levels
    ]
    return Reduced(replace(problem, leader=levels[0], followers=tuple(levels[1:])))


def _why_not_round(problem: Problem, options: SolveOptions) -> str | None:
    has_integers = any(not follower.owned.isdisjoint(problem.integers) for follower in problem.followers)
    return None if has_integers else "no follower has integer variables"


COEFFICIENT_TIGHTENING = Reduction("coefficient tightening", _tightened, _why_not_tighten, keeps_responses=False)
INTEGER_ROUNDING = Reduction("rounding of integer constraints", _rounded, _why_not_round, keeps_responses=False)


def _nearer(limit: float, least: float, most: float) -> float:
    """An upper bound for a quantity that lies between `least` and `most`."""
    size = max(abs(most), abs(least) if math.isfinite(least) else 0.0, 1.0)
    return most + size if math.isfinite(limit) and limit - most > settings.loose_bound_factor * size else limit


def _column(column: Column, least: float, most: float) -> Column:
    lower, upper = -_nearer(-column.lower, -most, -least), _nearer(column.upper, least, most)
    if column.integer:
        lower, upper = float(np.floor(lower)), float(np.ceil(upper))
    return Column(lower, upper, column.integer)


def _far(lower: Vector, upper: Vector, least: Vector, most: Vector) -> Mask:
    """Where `_nearer` may move a bound. It errs toward yes."""
    with np.errstate(invalid="ignore"):
        room, sizes = np.stack([upper - most, least - lower]), np.maximum(np.abs([most, least]), 1.0)
    return np.asarray((np.isfinite(room) & (room > settings.loose_bound_factor / 2 * sizes)).any(axis=0))


def _may_be_loose(program: Program, lower: Vector, upper: Vector) -> Mask:
    """The rows that are worth a closer look."""
    rising, falling = program.matrix.maximum(0), program.matrix.minimum(0)
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    with np.errstate(invalid="ignore"):
        least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    loose = _far(program.row_lower, program.row_upper, least, most)
    switched = abs(program.matrix) @ program.integer
    limits = np.minimum(np.abs(program.row_lower), np.abs(program.row_upper))
    loose |= (switched > 0) & (switched + limits > settings.loose_bound_factor / 2)
    loose[list(program.nonlinear_rows)] = True
    return loose


def _row(row: Row, problem: Problem, lower: Vector, upper: Vector) -> Row:
    if math.isinf(row.lower) != math.isinf(row.upper):
        sign, bound = (1, row.upper) if math.isfinite(row.upper) else (-1, row.lower)
        for column, _ in list(row.body.linear_terms()):
            if problem.columns[column] == BINARY:
                excess = _switched((row.body - bound) * sign, column, lower, upper)
                if excess is not None:
                    row, bound = Row(excess * sign, *sorted((0.0, -sign * math.inf))), 0.0
    body, constant = row.body - row.body.constant, row.body.constant
    least, most = function_range(body, lower, upper)
    before = row.lower - constant, row.upper - constant
    after = -_nearer(-before[0], -most, -least), _nearer(before[1], least, most)
    return row if after == before else Row(body, *after)


def _switched(excess: Function, binary: int, lower: Vector, upper: Vector) -> Function | None:
    """The row `excess` ≤ 0 with a smaller M, if this binary switches it off by a needlessly large one."""
    coefficient = excess.terms[binary,]
    rest = Function({key: value for key, value in excess.terms.items() if key not in ((), (binary,))})
    on, off = sorted((-excess.constant, -excess.constant - coefficient))  # the bound on `rest` in each state
    nearer = max(on, _nearer(off, *function_range(rest, lower, upper)))
    if nearer == off:
        return None
    at_zero, at_one = (nearer, on) if coefficient > 0 else (on, nearer)
    return rest - at_zero + Function.column(binary) * (at_zero - at_one)
