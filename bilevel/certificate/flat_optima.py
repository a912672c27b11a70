"""Locates the optimum of a follower whose objective is flat, as (y − x)¹⁰ is.

A response far from such an optimum meets every tolerance on values and slopes, and an optimistic leader would use
that. Newton's method on the active constraints does not depend on the size of the slopes. Its steps are of least
norm, so they do not move among responses that are truly tied.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column
from bilevel.certificate.lower_level_minlp import LARGEST_GLOBAL
from bilevel.certificate.residuals import ScaledResidual
from bilevel.modeling.problem import Level, Problem

_MOST_STEPS = 100
_STEADY, _SLOWEST = 1e-3, 0.995  # how much the ratio of successive steps may vary, and its largest value


def refined(problem: Problem, point: Vector) -> Vector:
    """The point with flat followers moved to their optima. It is the same object if none has moved."""
    for level in problem.followers:
        rows = level.rows if len(level.columns) <= LARGEST_GLOBAL else ()
        functions = level.objective, *(row.body for row in rows)
        if any(not each.is_linear and each.degree(level.owned) > 2 for each in functions):
            with suppress(ArithmeticError, ValueError), np.errstate(all="raise", under="ignore"):
                point = _newton(problem, level, point)
    return point


def _newton(problem: Problem, level: Level, start: Vector) -> Vector:
    own = {j: problem.columns[j] for j in level.columns if not problem.columns[j].integer}
    rows = dict(zip(level.duals, level.rows, strict=True))
    terms = (row.body * Function.column(dual, -level.sign) for dual, row in rows.items())
    stationarity = Function.sum([level.objective, *terms]).gradient(own)
    point, residual = np.nan_to_num(start), ScaledResidual(problem, start)
    last, last_ratio = np.zeros((2, len(point)))
    for steps in range(_MOST_STEPS):
        equations = {j: slope for j, slope in stationarity.items() if _is_free(own[j], point[j], slope.value(point))}
        for dual, row in rows.items():
            activity, multiplier = row.body.value(point), level.sign * point[dual]
            bound = row.lower if activity - row.lower < row.upper - activity else row.upper
            binds = residual.distance(row, activity, bound) <= tolerances.CERTIFICATE
            holds = row.lower == row.upper or (multiplier >= 0 if bound == row.lower else multiplier <= 0)
            if (binds and holds) or (not binds and not row.lower <= activity <= row.upper):
                equations[dual] = row.body - bound
            else:
                point[dual] = 0.0
        if (step := _step(problem, equations, point)) is None:
            if not steps:
                return start
            break
        # Where the curvature vanishes, the steps shrink only geometrically, so their series is summed (Aitken).
        ratio = np.divide(step, last, out=np.zeros(len(point)), where=last != 0)
        is_steady = (np.abs(ratio - last_ratio) < _STEADY) & (ratio < _SLOWEST)
        point += step / (1 - ratio * is_steady)
        last, last_ratio = step, ratio
        point[list(own)] = [min(max(point[j], column.lower), column.upper) for j, column in own.items()]
    loss = level.objective.value(point) - level.objective.value(np.nan_to_num(start))
    errors = [loss / level.objective.scale(point), *map(ScaledResidual(problem, point).violation, level.rows)]
    return np.where(np.isnan(start), start, point) if max(errors) <= tolerances.CERTIFICATE else start


def _is_free(column: Column, value: float, slope: float) -> bool:
    """Whether a variable is not pressed against a bound."""
    room = value - column.lower if slope > 0 else column.upper - value
    return room > tolerances.CERTIFICATE * max(1.0, abs(value))


def _step(problem: Problem, equations: dict[int, Function], point: Vector) -> Vector | None:
    """Newton's step in the columns that key the equations. None if a slight change of the point explains each error."""
    places, sizes = {j: place for place, j in enumerate(equations)}, np.abs(point)
    sizes[problem.variables] = np.maximum(sizes[problem.variables], 1.0)
    errors, jacobian = np.zeros(len(places)), sparse.dok_array((len(places), len(places)))
    for place, equation in enumerate(equations.values()):
        slopes, value = equation.slopes(point), equation.value(point)
        explained = tolerances.FEASIBILITY * sum(abs(slope) * sizes[j] for j, slope in slopes.items())
        errors[place] = value * (abs(value) > explained + tolerances.EXPANSION * equation.gross(point))
        for j in slopes.keys() & places.keys():
            jacobian[place, places[j]] = slopes[j]
    if not errors.any():
        return None
    matrix, is_dual = jacobian.tocsr(), np.array([j not in problem.variables for j in places])
    # A dual is as small as the curvature that it balances, so that is its unit.
    balanced = is_dual * (abs(matrix).T @ (abs(matrix) @ ~is_dual))
    units = np.divide(balanced, matrix.power(2).sum(axis=0), out=np.ones(len(places)), where=balanced > 0)
    matrix = matrix @ sparse.diags_array(units)
    norms = abs(matrix).sum(axis=1)
    weights = np.divide(1.0, norms, out=np.zeros(len(places)), where=norms > 0)
    scaled = lsqr(sparse.diags_array(weights) @ matrix, -weights * errors, 0, tolerances.LOCAL, tolerances.LOCAL)[0]
    step = np.zeros(len(point))
    # Rounding left in a dual would outweigh the slopes near the optimum.
    step[list(places)] = units * scaled * (np.abs(scaled) > tolerances.NOISE)
    return step if step.any() else None
