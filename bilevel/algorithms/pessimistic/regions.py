"""The critical region of one response: the leader's decisions at which it, moved along with them, stays optimal.

On one piece of the followers' KKT conditions, a basis makes all variables and multipliers affine functions of the
decision. Wherever those functions meet the conditions, they are a tie that the leader must reckon with.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Indices, Program, Row
from bilevel.algorithms.settings import settings
from bilevel.modeling.problem import Problem
from bilevel.reformulations.kkt import derive
from bilevel.reformulations.mpec import Mpec

_AT_BOUND_WEIGHT = 1e-4  # in pivoting, so that a column at its bound enters the basis only if it must


@dataclass(frozen=True)
class CriticalRegion:
    sides: tuple[Row, ...]
    """Each has only an upper bound, and only the leader's columns."""
    policy: dict[int, Function]
    """Each variable and dual of the followers, in terms of the leader's columns."""


def critical_region(problem: Problem, solution: Vector) -> CriticalRegion | None:
    """None if it is too large to compute, or too thin to be of use."""
    mpec = Mpec.of(derive(problem))
    point, units = mpec.start_at(solution), mpec.scaling.columns.tolist()
    piece = mpec.pairs.decide(mpec.program, mpec.pairs.binding(point))
    if piece.width * piece.height > settings.tableau_most_entries:
        return None
    rows = [row for row, level in zip(piece.rows(), mpec.row_levels, strict=True) if level]
    equations = np.flatnonzero((mpec.row_levels > 0) & (piece.row_lower == piece.row_upper))
    policy = _affine_policy(piece, equations, np.array(problem.leader.columns, dtype=np.intp), point)
    rows += (Row(Function.column(j), piece.lower.item(j), piece.upper.item(j)) for j in policy)
    unscaled = {j: Function.column(j, 1 / units[j]) for j in problem.leader.columns}
    sides = []
    for row in rows:
        terms = row.body.substitute(policy).terms.items()
        body = Function({key: a for key, a in terms if abs(a) > tolerances.TABLEAU_ZERO}).substitute(unscaled)
        if body.is_constant:
            continue
        if row.lower == row.upper and not _has_linear_rows(mpec) and not body.columns() <= set(problem.integers):
            return None  # the response follows a curve, which the policy only touches
        for sign, bound in ((-1, row.lower), (1, row.upper)):
            if math.isfinite(bound):
                sides.append(Row(body * sign, -math.inf, max(sign * bound, sign * body.value(solution))))
    policy = {j: function.substitute(unscaled) * units[j] for j, function in policy.items()}
    duals = {j: dual.substitute(policy) for j, dual in mpec.conditions.duals.items()}
    return CriticalRegion(tuple(sides), {j: policy[j] for j in problem.variables if j in policy} | duals)


def _has_linear_rows(mpec: Mpec) -> bool:
    return not mpec.row_levels[list(mpec.program.nonlinear_rows)].any()


def _affine_policy(piece: Program, equations: Indices, decided: Indices, point: Vector) -> dict[int, Function]:
    """Every other column as a function of the `decided` ones, which passes through the point."""
    matrix = piece.tangent(point).matrix[equations].toarray()
    others = np.setdiff1d(np.arange(piece.width), decided)
    free = others[piece.lower[others] < piece.upper[others]]
    is_inside = np.minimum(point - piece.lower, piece.upper - point)[free] > tolerances.ZERO
    slopes = np.zeros((piece.width, len(decided)))
    if len(free) and len(equations):
        weights = np.where(is_inside, 1.0, _AT_BOUND_WEIGHT)
        triangle, order = linalg.qr(matrix[:, free] * weights, mode="r", pivoting=True)
        order = order[: min(triangle.shape)]
        basis = free[order[np.abs(triangle.diagonal()) > tolerances.POLICY_PIVOT * weights[order]]]
        slopes[basis] = -np.linalg.lstsq(matrix[:, basis], matrix[:, decided], rcond=None)[0]
    slopes[np.abs(slopes) < tolerances.TABLEAU_ZERO] = 0.0
    constants = point - slopes @ point[decided]
    return {
        j: Function.collect([((), constants.item(j)), *zip(zip(decided.tolist()), slopes[j].tolist(), strict=True)])
        for j in others.tolist()
    }
