"""A single-level minimisation in matrix form: what solvers take, and what algorithms rewrite."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Column:
    lower: float = -np.inf
    upper: float = np.inf
    integer: bool = False


BINARY = Column(0, 1, integer=True)


@dataclass(frozen=True, slots=True)
class Row:
    """lower ≤ body ≤ upper."""

    body: Function
    lower: float = 0.0
    upper: float = 0.0

    @property
    def is_free(self) -> bool:
        return self.lower == -np.inf and self.upper == np.inf

    def met_at(self, level: float) -> Row:
        """The row with its bounds moved by as much as this value of its body misses them."""
        miss = level - min(max(level, self.lower), self.upper)
        return Row(self.body, self.lower + miss, self.upper + miss)


class Need(Enum):
    """What a program may ask of a solver, beyond an LP."""

    NONLINEAR = "nonlinear terms"
    SOS1 = "SOS1 constraints"
    INDICATOR = "indicator constraints"
    COMPLEMENTARITY = "complementarity constraints"
    INTEGER = "integer variables"


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost·z + nonlinear_cost(z), within column and row bounds.

    Row i is `matrix[i]·z`, plus `nonlinear_rows[i](z)` where there is one. Of the two columns
    in each row of `sos1` or of `complements`, at most one may be nonzero. A row of `indicators` is a
    binary and two nonnegative columns: the first is zero where it is 1, and the second where it is 0.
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
    complements: Indices = field(default_factory=lambda: np.empty((0, 2), dtype=np.intp))
    indicators: Indices = field(default_factory=lambda: np.empty((0, 3), dtype=np.intp))

    @staticmethod
    def assemble(columns: Sequence[Column], rows: Sequence[Row], objective: Function) -> Program:
        starts, indices, values, nonlinear = [0], [], [], {}
        for number, row in enumerate(rows):
            for monomial, value in row.body.terms.items():
                if len(monomial) == 1 and type(monomial[0]) is int:
                    indices.append(monomial[0])
                    values.append(value)
                elif monomial and number not in nonlinear:
                    nonlinear[number] = row.body.nonlinear_part()
            starts.append(len(indices))
        constants = np.array([row.body.constant for row in rows], dtype=float)
        cost = np.zeros(len(columns))
        for column, value in objective.linear_terms():
            cost[column] = value
        return Program(
            lower=np.array([column.lower for column in columns], dtype=float),
            upper=np.array([column.upper for column in columns], dtype=float),
            integer=np.array([column.integer for column in columns], dtype=bool),
            matrix=sparse.csr_array((values, indices, starts), shape=(len(rows), len(columns)), dtype=float),
            row_lower=np.array([row.lower for row in rows], dtype=float) - constants,
            row_upper=np.array([row.upper for row in rows], dtype=float) - constants,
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
    def nonlinear_parts(self) -> tuple[Function, ...]:
        """Of the objective, and of each row that has one."""
        return self.nonlinear_cost, *self.nonlinear_rows.values()

    @property
    def needs(self) -> list[Need]:
        counts = not self.is_linear, len(self.sos1), len(self.indicators), len(self.complements), self.integer.any()
        return [need for need, count in zip(Need, counts, strict=True) if count]

    def cost_function(self) -> Function:
        """The objective without its offset."""
        return Function({(j,): cost for j, cost in enumerate(self.cost.tolist()) if cost}) + self.nonlinear_cost

    def rows(self) -> Iterator[Row]:
        starts, columns, values = (
            part.tolist() for part in (self.matrix.indptr, self.matrix.indices, self.matrix.data)
        )
        for i, (lower, upper) in enumerate(zip(self.row_lower.tolist(), self.row_upper.tolist(), strict=True)):
            body = Function({(columns[k],): values[k] for k in range(starts[i], starts[i + 1]) if values[k]})
            yield Row(body + self.nonlinear_rows[i] if i in self.nonlinear_rows else body, lower, upper)

    @property
    def forced_size(self) -> float:
        """How far from zero the bounds keep some column or row. A loose bound does not count."""
        limits = np.concatenate([self.lower, self.row_lower, -self.upper, -self.row_upper])
        return float(limits.max(initial=0.0))

    @property
    def has_big_m(self) -> bool:
        """Whether an integer's coefficient is so large that a solver's tolerance on it buys slack."""
        return bool(np.abs(self.matrix[:, self.integer].data).max(initial=0.0) > tolerances.LARGEST_BIG_M)

    @property
    def has_crossed_bounds(self) -> bool:
        return bool((self.lower > self.upper).any() or (self.row_lower > self.row_upper).any())

    def linear_violation(self, point: Vector) -> float:
        """The most by which a point violates a bound or a row of a MILP."""
        activity = self.matrix @ point
        excesses = self.row_lower - activity, activity - self.row_upper, self.lower - point, point - self.upper
        return float(np.concatenate(excesses).max(initial=0.0))

    def objective(self, point: Vector) -> float:
        """Infinite where it is undefined or overflows."""
        try:
            return self.offset + float(self.cost @ point) + self.nonlinear_cost.value(point)
        except (ArithmeticError, ValueError):
            return np.inf

    def activity(self, point: Vector) -> Vector:
        """The value of each row's body."""
        levels: Vector = self.matrix @ point
        for row, function in self.nonlinear_rows.items():
            levels[row] += function.value(point)
        return levels

    def tangent(self, point: Vector) -> Program:
        """The program with each function replaced by its tangent. Raises as `Function.value` does."""
        if self.is_linear:
            return self

        def linear(function: Function) -> Function:
            slopes = function.slopes(point)
            constant = function.value(point) - sum(slope * point.item(j) for j, slope in slopes.items())
            return Function({(j,): slope for j, slope in slopes.items() if slope}) + constant

        return self.rewritten(linear)

    def rewritten(self, rewrite: Callable[[Function], Function]) -> Program:
        """The program with each nonlinear part replaced by what `rewrite` makes of it."""
        rows = [
            Row(rewrite(self.nonlinear_rows[i]) if i in self.nonlinear_rows else Function()) for i in range(self.height)
        ]
        new = Program.assemble([Column()] * self.width, rows, rewrite(self.nonlinear_cost))
        return replace(
            self,
            matrix=self.matrix + new.matrix,
            row_lower=self.row_lower + new.row_lower,
            row_upper=self.row_upper + new.row_upper,
            cost=self.cost + new.cost,
            offset=self.offset + new.offset,
            nonlinear_cost=new.nonlinear_cost,
            nonlinear_rows=new.nonlinear_rows,
        )

    def holding(self, columns: Indices, values: Vector) -> Program:
        """The program with these columns fixed."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def part(self, rows: Indices, columns: Indices) -> Program:
        """These rows and columns of a MILP."""
        parts = self.lower[columns], self.upper[columns], self.integer[columns], self.matrix[rows][:, columns]
        return Program(*parts, self.row_lower[rows], self.row_upper[rows], self.cost[columns], self.offset)

    def with_cost(self, cost: Vector) -> Program:
        return replace(self, cost=cost, offset=0.0, nonlinear_cost=Function())

    def with_columns(self, lower: Vector, upper: Vector, integer: Mask | bool = False) -> Program:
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

    def only_rows(self, rows: Indices) -> Program:
        """A linear program with these of its rows."""
        return replace(self, matrix=self.matrix[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows])

    def linear_relaxation(self) -> Program:
        """The LP left without integrality, pairs and nonlinear rows. A nonlinear objective becomes zero."""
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
