"""A single-level minimisation in matrix form: what solvers take, and what algorithms rewrite."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel.algebra.function import Function, Vector

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Column:
    lower: float = -np.inf
    upper: float = np.inf
    integer: bool = False


@dataclass(frozen=True, slots=True)
class Row:
    """lower ≤ body ≤ upper."""

    body: Function
    lower: float = 0.0
    upper: float = 0.0

    def met_at(self, level: float) -> Row:
        """The row with its bounds moved by as much as this value of its body misses them."""
        miss = level - min(max(level, self.lower), self.upper)
        return Row(self.body, self.lower + miss, self.upper + miss)


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost·z + nonlinear_cost(z), within column and row bounds.

    Row i is `matrix[i]·z`, plus `nonlinear_rows[i](z)` where there is one. Of the two columns
    in each row of `sos1`, at most one may be nonzero.
    """

    lower: Vector
    upper: Vector
    integer: Mask
    matrix: sparse.csr_array
    row_lower: Vector
    row_upper: Vector
    cost: Vector
    offset: float = 0.0
    nonlinear_cost: Function = field(default_factory=Function)
    nonlinear_rows: dict[int, Function] = field(default_factory=dict)
    sos1: Indices = field(default_factory=lambda: np.empty((0, 2), dtype=np.intp))

    @staticmethod
    def assemble(columns: Sequence[Column], rows: Sequence[Row], objective: Function) -> Program:
        starts, indices, values, nonlinear = [0], [], [], {}
        for number, row in enumerate(rows):
            for column, value in row.body.linear_terms():
                indices.append(column)
                values.append(value)
            starts.append(len(indices))
            if not row.body.is_linear:
                nonlinear[number] = row.body.nonlinear_part()
        cost = np.zeros(len(columns))
        for column, value in objective.linear_terms():
            cost[column] = value
        return Program(
            lower=np.array([column.lower for column in columns], dtype=float),
            upper=np.array([column.upper for column in columns], dtype=float),
            integer=np.array([column.integer for column in columns], dtype=bool),
            matrix=sparse.csr_array((values, indices, starts), shape=(len(rows), len(columns)), dtype=float),
            row_lower=np.array([row.lower - row.body.constant for row in rows], dtype=float),
            row_upper=np.array([row.upper - row.body.constant for row in rows], dtype=float),
            cost=cost,
            offset=objective.constant,
            nonlinear_cost=objective.nonlinear_part(),
            nonlinear_rows=nonlinear,
        )

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    @property
    def is_linear(self) -> bool:
        return not self.nonlinear_rows and not self.nonlinear_cost.terms

    @property
    def has_crossed_bounds(self) -> bool:
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    def objective(self, point: Vector) -> float:
        """Infinite where it is undefined or overflows."""
        try:
            return self.offset + float(self.cost @ point) + self.nonlinear_cost.value(point)
        except (ArithmeticError, ValueError):
            return np.inf

    def with_cost(self, cost: Vector) -> Program:
        return replace(self, cost=cost, offset=0.0, nonlinear_cost=Function())

    def with_columns(self, lower: Vector, upper: Vector, integer: bool = False) -> Program:
        """Append columns that no row or cost mentions yet."""
        count = len(lower)
        parts = self.matrix.data, self.matrix.indices, self.matrix.indptr
        return replace(
            self,
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, np.full(count, integer)]),
            matrix=sparse.csr_array(parts, shape=(self.height, self.width + count)),
            cost=np.concatenate([self.cost, np.zeros(count)]),
        )

    def with_rows(self, matrix: Any, lower: Vector | float, upper: Vector | float) -> Program:
        """Append linear rows."""
        count = matrix.shape[0]
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(matrix)], format="csr"),
            row_lower=np.concatenate([self.row_lower, np.broadcast_to(lower, count)]),
            row_upper=np.concatenate([self.row_upper, np.broadcast_to(upper, count)]),
        )

    def rows_of(self, *terms: tuple[Indices, Vector | float]) -> sparse.csr_array:
        """A matrix for `with_rows`, whose row k is the sum of `values[k] * z[columns[k]]` over the terms."""
        count = len(terms[0][0])
        values = np.concatenate([np.broadcast_to(values, count) for _, values in terms])
        places = np.tile(np.arange(count), len(terms)), np.concatenate([columns for columns, _ in terms])
        return sparse.csr_array((values, places), shape=(count, self.width), dtype=float)

    def linear_relaxation(self) -> Program:
        """The LP left without integrality, SOS1 and nonlinear rows. A nonlinear objective becomes zero."""
        kept = np.setdiff1d(np.arange(self.height), np.fromiter(self.nonlinear_rows, dtype=np.intp))
        linear = not self.nonlinear_cost.terms
        return Program(
            self.lower,
            self.upper,
            np.zeros(self.width, dtype=bool),
            self.matrix[kept],
            self.row_lower[kept],
            self.row_upper[kept],
            self.cost if linear else np.zeros(self.width),
            self.offset if linear else 0.0,
        )
