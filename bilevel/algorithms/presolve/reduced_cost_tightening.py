"""Reduced-cost tightening: bounds every column of an LP at once, from one optimal basis and a cutoff.

The simplex tableau writes each column in terms of the nonbasic ones. Moving a nonbasic column
spends its reduced cost, so the farthest that a column can go within the budget is a continuous
knapsack. Its solution supplies the multipliers for a bound by weak duality. This fixes most
pairs of a market model for the price of a few LPs.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.algebra.substitution import substitutions
from bilevel.algebra.tableau import tableau_rows
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.parallel.executor import Workers
from bilevel.solvers.safe_bounds import least, loosen

_ENTRIES_AT_ONCE = 30_000  # of the tableau, which then stay in the processor's cache


def bounds_by_reduced_costs(
    lp: Program, basic: Indices, row_duals: Vector, budget: float, deadline: Deadline
) -> tuple[Vector, Vector]:
    """Lower and upper bounds on the columns, where cost·z ≤ budget.

    `basic` lists an optimal basis, with row i counted as column `lp.width + i`.
    """
    # The rows' values become columns, so that matrix·z = 0. The very last column is the constant 1.
    matrix = sparse.hstack([lp.matrix, -sparse.eye_array(lp.height, lp.height + 1)], format="csr")
    lower, upper = np.concatenate([lp.lower, lp.row_lower, [1.0]]), np.concatenate([lp.upper, lp.row_upper, [1.0]])
    reduced = np.concatenate([lp.cost, np.zeros(lp.height + 1)]) - matrix.T @ row_duals
    rounding = tolerances.CANCELLATION * (np.abs(row_duals) @ abs(matrix) + np.abs(row_duals).max(initial=0.0))
    floor = least(reduced, lower, upper, rounding)
    knapsack = _Knapsack(lower, upper, reduced, rounding, floor, budget - floor.sum())
    new_lower, new_upper = lower.copy(), upper.copy()
    if not 0 <= knapsack.allowance < np.inf:
        return lp.lower, lp.upper

    def tighten(columns: Indices, expansions: sparse.csr_array) -> None:
        columns, expansions = columns[columns < lp.width], expansions[columns < lp.width]
        step = max(1, len(columns) * _ENTRIES_AT_ONCE // max(1, expansions.nnz))

        def tighten_from(first: int) -> None:
            own, rows = columns[first : first + step], expansions[first : first + step]
            new_lower[own] = np.maximum(new_lower[own], loosen(knapsack.least(rows)))
            new_upper[own] = np.minimum(new_upper[own], -loosen(knapsack.least(-rows)))

        with Workers(threads=None if step < len(columns) else 1) as pool:
            list(pool.map(tighten_from, range(0, len(columns), step)))

    tighten(np.arange(len(lower)), sparse.eye_array(len(lower), format="csr"))
    is_basic = np.isin(np.arange(len(lower)), basic)
    if (tableau := _tableau(matrix, is_basic, (lower == upper) & ~is_basic, lower, deadline)) is not None:
        tighten(*tableau)
    return new_lower[: lp.width], new_upper[: lp.width]


def _tableau(
    matrix: sparse.csr_array, basic: Mask, fixed: Mask, values: Vector, deadline: Deadline
) -> tuple[Indices, sparse.csr_array] | None:
    """The basic columns, and their rows of the tableau. The last column stands for all that are fixed.

    None if it is too dense or too inexact: these bounds are optional.
    """
    constants = np.zeros((matrix.shape[0], 1))
    constants[:, 0] = matrix @ np.where(fixed, values, 0.0)
    system = sparse.hstack([(matrix @ sparse.diags_array(1.0 * ~fixed))[:, :-1], constants], format="csr")
    if matrix.shape[0] <= settings.tableau_most_rows_by_lu:  # dense solves grow with the square, but begin at less
        columns = np.flatnonzero(basic[: -matrix.shape[0] - 1])
        with suppress(RuntimeError):
            return columns, tableau_rows(system, np.flatnonzero(basic), columns)
    for state in substitutions(system, np.zeros(matrix.shape[0], dtype=np.intp), np.where(basic, 0, -1)):
        if deadline.expired or state.matrix.nnz > settings.tableau_most_entries:
            return None
    if (rows := state.expressions(settings.tableau_most_entries)) is None:
        return None
    sample = np.random.default_rng(0).uniform(1, 2, system.shape[1])
    sample[state.columns] = rows @ sample
    is_exact = np.abs(system @ sample) <= tolerances.TABLEAU_ZERO * np.maximum(1.0, abs(system) @ np.abs(sample))
    return (state.columns, rows) if is_exact.all() else None


class _Knapsack:
    """The columns' ranges, with reduced·z at most `allowance` above its least value, the sum of `floor`."""

    def __init__(
        self, lower: Vector, upper: Vector, reduced: Vector, rounding: Vector, floor: Vector, allowance: float
    ) -> None:
        self._lower, self._upper, self._reduced, self._rounding, self._floor = (lower, upper, reduced, rounding, floor)
        self.allowance, self._spending = allowance, np.abs(reduced) * np.where(reduced != 0, upper - lower, 0.0)

    def least(self, expansions: sparse.csr_array) -> Vector:
        """A lower bound on each row of `expansions` times z."""
        count = expansions.shape[0]
        rows, columns = np.repeat(np.arange(count), np.diff(expansions.indptr)), expansions.indices.astype(np.intp)
        values, reduced = expansions.data, self._reduced[columns]
        weights = self._budget_weights(count, rows, columns, values)
        weight = weights[rows]
        rounding = tolerances.CANCELLATION * np.abs(values) + weight * self._rounding[columns]
        terms = least(values + weight * reduced, self._lower[columns], self._upper[columns], rounding)
        return np.bincount(rows, terms - weight * self._floor[columns], count) - weights * self.allowance

    def _budget_weights(self, count: int, rows: Indices, columns: Indices, values: Vector) -> Vector:
        """For each row, the gain per unit of budget of the move at which the budget runs out."""
        reduced = self._reduced[columns]
        moves = np.flatnonzero((values * reduced < 0) & (np.abs(reduced) > self._rounding[columns]))
        rows, gains, spending = rows[moves], -values[moves] / reduced[moves], self._spending[columns[moves]]
        # A move that exhausts the budget alone leaves only the better ones to be sorted.
        weights, is_enough = np.zeros(count), spending > self.allowance
        np.maximum.at(weights, rows[is_enough], gains[is_enough])
        order = np.flatnonzero(gains > weights[rows])
        order = order[np.argsort(-gains[order])]
        order = order[np.argsort(rows[order].astype(np.min_scalar_type(count)), kind="stable")]
        rows, gains, spent = rows[order], gains[order], np.cumsum(spending[order])
        spent -= np.concatenate([[0.0], spent])[np.searchsorted(rows, np.arange(count))][rows]
        np.maximum.at(weights, rows[spent > self.allowance], gains[spent > self.allowance])
        return weights * (1 + 1e-9)  # so that rounding cannot leave that move looking free
