"""Bounds that hold whatever rounding an LP solver commits (after Neumaier and Shcherbina, 2004).

Any row multipliers y give a valid bound: cost·z = (cost − Aᵀy)·z + y·Az, and both parts have a
least value over the column and row ranges. A solver only *suggests* y; its objective is never used.
A coefficient that points toward an infinite range yields no bound, unless it is below the
rounding of the sum that produced it.
"""

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program


def least(coefficients: Vector, lower: Vector, upper: Vector, rounding: Vector | float) -> Vector:
    """The least value of each coefficient × variable over the variable's range."""
    end = np.where(coefficients > 0, lower, upper)
    return coefficients * np.where(np.isinf(end) & (np.abs(coefficients) <= rounding), 0.0, end)


def loosen(lower_bound: Vector | float) -> Vector:
    """A lower bound moved down by a margin that covers the rounding in adding it up."""
    return lower_bound - tolerances.BOUND_MARGIN * np.maximum(1.0, np.abs(lower_bound))


class SafeDualBound:
    """Proves lower bounds over one LP's feasible set."""

    def __init__(self, lp: Program) -> None:
        self._lp, self._transposed = lp, sparse.csr_array(lp.matrix.T)
        self._magnitudes = abs(self._transposed)

    def bound(self, cost: Vector, row_duals: Vector) -> float:
        lp = self._lp
        duals = np.where(np.isinf(np.where(row_duals > 0, lp.row_lower, lp.row_upper)), 0.0, row_duals)
        reduced = cost - self._transposed @ duals
        rounding = tolerances.CANCELLATION * (
            np.abs(cost) + self._magnitudes @ np.abs(duals) + np.abs(duals).max(initial=0.0)
        )
        columns, rows = (least(reduced, lp.lower, lp.upper, rounding), least(duals, lp.row_lower, lp.row_upper, 0.0))
        return float(columns.sum() + rows.sum())
