"""Reduced-cost tightening: bounds every column of an LP at once, from one optimal basis and a cutoff.

The simplex tableau writes each column in terms of the nonbasic ones. Moving a nonbasic column
spends its reduced cost, so the farthest that a column can go within the budget is a continuous
knapsack. Its solution supplies the multipliers for a bound by weak duality. This fixes most
pairs of a market model for the price of a few LPs.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.safe_bounds import least, loosen


def bounds_by_reduced_costs(
    lp: Program, basic: Indices, row_duals: Vector, budget: float, deadline: Deadline
) -> tuple[Vector, Vector]:
    """Lower and upper bounds on the columns, where cost·z ≤ budget.

    `basic` lists an optimal basis, with row i counted as column `lp.width + i`.
    """
    matrix = sparse.hstack([lp.matrix, -sparse.eye_array(lp.height)], format="csr")  # matrix·z = 0
    lower, upper = np.concatenate([lp.lower, lp.row_lower]), np.concatenate([lp.upper, lp.row_upper])
    reduced = np.concatenate([lp.cost, np.zeros(lp.height)]) - matrix.T @ row_duals
    rounding = tolerances.CANCELLATION * (np.abs(row_duals) @ abs(matrix) + np.abs(row_duals).max(initial=0.0))
    floor = least(reduced, lower, upper, rounding)
    knapsack = _Knapsack(lower, upper, reduced, rounding, floor, budget - floor.sum())
    new_lower, new_upper = lower.copy(), upper.copy()
    if not 0 <= knapsack.allowance < np.inf:
        return lp.lower, lp.upper

    def tighten(columns: Indices, expansions: sparse.csr_array, noise: Vector) -> None:
        new_lower[columns] = np.maximum(lower[columns], loosen(knapsack.least(expansions, noise)))
        new_upper[columns] = np.minimum(upper[columns], -loosen(knapsack.least(-expansions, noise)))

    identity = sparse.eye_array(len(lower), format="csr")
    tighten(np.arange(len(lower)), identity, np.zeros(len(lower)))
    places = np.flatnonzero((basic < lp.width) & (lower[basic] < upper[basic]))
    try:
        factors = splu(sparse.csc_array(matrix[:, basic].T)) if len(places) else None
    except RuntimeError:  # singular to working precision: these bounds are optional
        factors = None
    if factors is None:
        return new_lower[: lp.width], new_upper[: lp.width]
    step = max(1, settings.basis_inverse_entries // max(1, lp.height))
    for first in range(0, len(places), step):
        if deadline.expired:
            break
        chunk = places[first : first + step]
        units = np.zeros((lp.height, len(chunk)), order="F")
        units[chunk, np.arange(len(chunk))] = 1.0
        inverse = factors.solve(units).T
        sizes = np.abs(inverse)
        noise = tolerances.CANCELLATION * sizes.max(axis=1)
        inverse[sizes < 1e-3 * noise[:, None]] = 0.0
        tighten(basic[chunk], identity[basic[chunk]] - sparse.csr_array(inverse) @ matrix, noise)
    return new_lower[: lp.width], new_upper[: lp.width]


class _Knapsack:
    """The columns' ranges, with reduced·z at most `allowance` above its least value, the sum of `floor`."""

    def __init__(
        self, lower: Vector, upper: Vector, reduced: Vector, rounding: Vector, floor: Vector, allowance: float
    ) -> None:
        self._lower, self._upper, self._reduced, self._rounding, self._floor = (lower, upper, reduced, rounding, floor)
        self.allowance = allowance

    def least(self, expansions: sparse.csr_array, noise: Vector) -> Vector:
        """A lower bound on each row of `expansions` times z."""
        count = expansions.shape[0]
        rows, columns = np.repeat(np.arange(count), np.diff(expansions.indptr)), expansions.indices
        values, reduced = expansions.data, self._reduced[columns]
        weights = self._budget_weights(count, rows, columns, values)
        weight = weights[rows]
        rounding = noise[rows] + weight * self._rounding[columns]
        terms = least(values + weight * reduced, self._lower[columns], self._upper[columns], rounding)
        return np.bincount(rows, terms - weight * self._floor[columns], count) - weights * self.allowance

    def _budget_weights(self, count: int, rows: Indices, columns: Indices, values: Vector) -> Vector:
        """For each row, the gain per unit of budget of the move at which the budget runs out."""
        reduced = self._reduced[columns]
        moves = (values * reduced < 0) & (np.abs(reduced) > self._rounding[columns])
        rows, columns, gains = rows[moves], columns[moves], -values[moves] / reduced[moves]
        spending = np.abs(reduced[moves]) * (self._upper[columns] - self._lower[columns])
        order = np.lexsort((-gains, rows))
        rows, gains = rows[order], gains[order]
        spent = np.cumsum(np.minimum(spending[order], 2 * self.allowance + 1))
        spent -= np.concatenate([[0.0], spent])[np.searchsorted(rows, rows)]
        weights = np.zeros(count)
        np.maximum.at(weights, rows[spent > self.allowance], gains[spent > self.allowance])
        return weights * (1 + 1e-9)  # so that rounding cannot leave that move looking free
