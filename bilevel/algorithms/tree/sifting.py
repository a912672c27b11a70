"""Sifting: solves a node's LP through a restricted LP, to which violated rows and attractive columns are added.

A node's LP differs from the root's in a few bounds, so most variables keep their status. The restricted LP is the part
of the root's simplex tableau with the nonbasic columns that have had to move, and the rows of the basic columns that
have reached a bound.

It only suggests a solution. Its point and multipliers are carried back through the root's basis, and the bound is
taken by weak duality on the whole LP's own matrix. The rows and columns that fail there join the restricted LP.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import WarmLp

Ranges = dict[int, tuple[float, float]]
"""The columns whose bounds are not the LP's own."""


@dataclass(frozen=True, slots=True)
class Solved:
    """`value` is a valid bound. There is a point only if that is the optimum."""

    value: float
    point: Vector | None = None
    basis: Any = None


class Sifting:
    """Rows count as columns here, after the LP's own. The restricted LP is in steps away from the root's optimum."""

    def __init__(self, lp: Program, optimum: Vector, basic: Indices) -> None:
        """Raises RuntimeError if the basis is singular to working precision."""
        self._width, self._basic = lp.width, basic
        self._matrix = sparse.hstack([lp.matrix, -sparse.eye_array(lp.height)], format="csc")  # matrix·z = 0
        self._transposed = self._matrix.T
        self._factors = splu(self._matrix[:, basic], relax=1, panel_size=1)  # a basis has no dense parts
        self._cost = np.concatenate([lp.cost, np.zeros(lp.height)])
        self._own = np.stack([np.concatenate([lp.lower, lp.row_lower]), np.concatenate([lp.upper, lp.row_upper])])
        self._bounds, self._applied = self._own.copy(), Ranges()
        self._place_in_basis = np.full(len(self._cost), -1)
        self._place_in_basis[basic] = np.arange(len(basic))
        levels = np.concatenate([optimum, lp.matrix @ optimum])
        nearest = np.where(levels - self._own[0] <= self._own[1] - levels, *self._own)
        self._root = self._completed(np.where(np.isfinite(nearest), nearest, levels))
        self._reduced = self._priced(self._cost, np.zeros(0, dtype=np.intp), np.zeros(0))
        self._columns = self._rows = np.zeros(0, dtype=np.intp)
        self._place = np.full(len(self._cost), -1)
        """Of each member among the restricted LP's columns, or its rows."""
        self._restricted = WarmLp.empty()
        self._entries = self._solves = self._failures = 0
        self._admit(np.flatnonzero(self._place_in_basis < 0)[:1])  # HiGHS solves nothing without a column

    @property
    def pays(self) -> bool:
        failing = self._failures > max(settings.sifting_failures, settings.sifting_failure_share * self._solves)
        return not failing and self._entries <= settings.sifting_most_fill * self._matrix.nnz

    @property
    def is_large(self) -> bool:
        return self._entries >= settings.thread_least_entries

    def minimise(self, ranges: Ranges, ceiling: float, deadline: Deadline, start: Any = None) -> Solved | None:
        """Stops at a bound that reaches `ceiling`. None if the whole LP has to decide."""
        self._solves += 1
        self._restrict(ranges)
        if start is not None:
            basis, basic, shape = start
            start = basis if shape == self._restricted.shape else self._restricted.extended(basic, shape)
        for _ in range(settings.sifting_rounds):
            solved, wanted = self._round(ceiling, deadline, start)
            if solved is not None:
                return solved
            wanted, start = wanted[self._place[wanted] < 0], None
            if not len(wanted):
                break
            self._admit(wanted[: settings.sifting_additions])
        self._failures += 1
        return None

    def _round(self, ceiling: float, deadline: Deadline, start: Any) -> tuple[Solved | None, Indices]:
        """The solution, or else the columns that stand in its way, the worst first."""
        nothing, (lower, upper) = self._rows[:0], self._bounds
        vertex = self._restricted.minimise(self._reduced[self._columns], deadline, start)
        if vertex.stop is Stop.INFEASIBLE and (ray := self._restricted.ray()) is not None:
            reduced = self._priced(0 * self._cost, self._rows, ray / np.abs(ray).max())
            ends = self._ends(reduced, self._root, tolerances.CANCELLATION * np.abs(reduced).max())
            if reduced @ ends > tolerances.FEASIBILITY + tolerances.CANCELLATION * np.abs(reduced) @ np.abs(ends):
                return Solved(math.inf), nothing
            return None, _worst_first(np.abs(reduced) * (ends != self._root))
        if vertex.point is None or vertex.row_duals is None:
            return None, nothing
        point = self._root.copy()
        point[self._columns] += vertex.point
        point = self._completed(point)
        reduced = self._priced(self._cost, self._rows, vertex.row_duals)
        ends = self._ends(reduced, point, tolerances.FEASIBILITY)
        if (bound := float(reduced @ ends)) >= ceiling:
            return Solved(bound), nothing
        inside = np.minimum(np.maximum(point, lower), upper)
        errors = np.abs(point - inside) + np.abs(reduced) * (np.abs(ends - point) > tolerances.FEASIBILITY)
        if not errors.max() <= tolerances.FEASIBILITY:
            return None, _worst_first(errors * (errors > tolerances.FEASIBILITY))
        if not abs(self._cost @ point - bound) <= tolerances.FEASIBILITY * max(1.0, abs(bound)):
            return None, nothing
        return Solved(
            bound,
            inside[: self._width],
            (self._restricted.save_basis(), self._restricted.basic(), self._restricted.shape),
        ), nothing

    def _ends(self, reduced: Vector, point: Vector, negligible: float) -> Vector:
        """Where each column makes its reduced cost least. One without any stays at the point."""
        return np.where(reduced > negligible, self._bounds[0], np.where(reduced < -negligible, self._bounds[1], point))

    def _completed(self, point: Vector) -> Vector:
        """The point, with its basic columns set to what the others make them."""
        point[self._basic] = 0.0
        point[self._basic] = self._factors.solve(-(self._matrix @ point))
        return point

    def _priced(self, cost: Vector, rows: Indices, duals: Vector) -> Vector:
        """All reduced costs, where these basic columns have the given ones and the other basic columns none."""
        basic_cost = cost[self._basic]
        basic_cost[self._place_in_basis[rows]] -= duals
        reduced: Vector = cost - self._transposed @ self._factors.solve(basic_cost, "T")
        return reduced

    def _restrict(self, ranges: Ranges) -> None:
        changes = {j: (self._own.item(0, j), self._own.item(1, j)) for j in self._applied.keys() - ranges.keys()}
        changes.update(ranges.items() - self._applied.items())
        self._applied = ranges
        if new := [j for j in changes if self._place.item(j) < 0]:
            self._admit(np.array(new, dtype=np.intp))
        for column, (lower, upper) in changes.items():
            self._bounds[:, column], level = (lower, upper), self._root.item(column)
            change = (
                self._restricted.set_row_bounds
                if self._place_in_basis.item(column) >= 0
                else self._restricted.set_range
            )
            change(self._place.item(column), lower - level, upper - level)

    def _admit(self, joining: Indices) -> None:
        is_basic = self._place_in_basis[joining] >= 0
        if len(columns := joining[~is_basic]):
            tableau = -self._factors.solve(self._matrix[:, columns].toarray())[self._place_in_basis[self._rows]]
            steps = self._bounds[:, columns] - self._root[columns]
            self._restricted.add_columns(self._sparse(tableau.T), self._reduced[columns], *steps)
            self._place[columns] = len(self._columns) + np.arange(len(columns))
            self._columns = np.append(self._columns, columns)
        if len(rows := joining[is_basic]):
            units = np.zeros((len(self._basic), len(rows)), order="F")
            units[self._place_in_basis[rows], np.arange(len(rows))] = 1.0
            tableau = -(self._transposed @ self._factors.solve(units, "T"))[self._columns]
            self._restricted.add_rows(self._sparse(tableau.T), *(self._bounds[:, rows] - self._root[rows]))
            self._place[rows] = len(self._rows) + np.arange(len(rows))
            self._rows = np.append(self._rows, rows)

    def _sparse(self, tableau: Vector) -> sparse.csr_array:
        rows, columns = np.nonzero(np.abs(tableau) > tolerances.TABLEAU_ZERO)
        starts = rows.searchsorted(np.arange(len(tableau) + 1))
        kept = sparse.csr_array((tableau[rows, columns], columns, starts), shape=tableau.shape)
        self._entries += kept.nnz
        return kept


def _worst_first(errors: Vector) -> Indices:
    wrong = np.flatnonzero(errors)
    return wrong[np.argsort(-errors[wrong], kind="stable")]
