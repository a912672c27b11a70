"""The optimality conditions in the scaled matrix form that the algorithms work on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Indices, Mask, Program, Row
from bilevel.algebra.scaling import Scaling, balance
from bilevel.reformulations.kkt import Conditions


@dataclass(frozen=True)
class Pairs:
    """In pair k, either `column[k]` is at `bound[k]` or the column `multiplier[k]` is zero."""

    number: Indices
    """The pair's place in `Conditions.pairs`."""
    column: Indices
    bound: Vector
    direction: Vector
    """+1 for a lower bound, −1 for an upper."""
    multiplier: Indices
    weight: Vector
    """What a unit of scaled slack × multiplier is in its follower's objective, up to one factor a follower."""
    family: Indices
    """A number that the pairs of one indexed constraint or variable share."""

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, chosen: Mask | Indices) -> Pairs:
        return Pairs(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def incidence(self, width: int) -> sparse.csr_array:
        """A row for each pair, with a one in the column of each member."""
        identity = sparse.eye_array(width, format="csr")
        return identity[self.column] + identity[self.multiplier]

    def slacks(self, point: Vector) -> Vector:
        return self.direction * (point[self.column] - self.bound)

    def slack_range(self, program: Program) -> tuple[Vector, Vector]:
        ends = self.slacks(program.lower), self.slacks(program.upper)
        return np.minimum(*ends), np.maximum(*ends)

    def violations(self, point: Vector) -> Vector:
        return np.minimum(self.slacks(point), point[self.multiplier])

    def gaps(self, point: Vector) -> Vector:
        """Each pair's part of the duality gap."""
        return self.weight * self.slacks(point) * point[self.multiplier]

    def binding(self, point: Vector) -> Mask:
        """The piece nearest to a point: for each pair, whether its slack is the member to be zero."""
        return self.slacks(point) <= np.maximum(point[self.multiplier], 0.0)

    def biactive(self, point: Vector) -> Mask:
        """The pairs whose members are both zero at a local solver's point."""
        return np.maximum(self.slacks(point), point[self.multiplier]) <= tolerances.ACTIVE

    def decide(self, program: Program, binding: Mask) -> Program:
        """The program with slack zero where `binding`, and multiplier zero elsewhere."""
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, self.column[binding], self.bound[binding])
        np.minimum.at(upper, self.column[binding], self.bound[binding])
        upper[self.multiplier[~binding]] = 0.0
        return replace(program, lower=lower, upper=upper)


@dataclass(frozen=True)
class Mpec:
    """A program with complementarity pairs. Without them, it is the *relaxation*."""

    conditions: Conditions
    program: Program
    pairs: Pairs
    scaling: Scaling
    column_levels: Indices
    """For each column, the place in `Problem.levels` of the level that it came from: 0 is the leader."""
    row_levels: Indices

    @staticmethod
    def of(conditions: Conditions) -> Mpec:
        """Each inequality of a follower gets a column for its value, so that every pair is about a bound."""
        columns, rows = list(conditions.columns), list(conditions.leader.rows)
        paired: list[int] = []
        column_levels, row_levels = [0] * len(columns), [0] * len(rows)
        for level, follower in enumerate(conditions.followers, 1):
            values: dict[int, int] = {}
            for limit in follower.pairs:
                if limit.row is None:
                    paired += limit.body.columns()
                    continue
                if limit.row not in values:
                    row, values[limit.row] = follower.level.rows[limit.row], len(columns)
                    terms = {key: value for key, value in row.body.terms.items() if key}
                    rows.append(Row(Function({**terms, (len(columns),): -1.0})))
                    columns.append(Column(row.lower - row.body.constant, row.upper - row.body.constant))
                paired.append(values[limit.row])
            rows += (row for place, row in enumerate(follower.level.rows) if place not in values and not row.is_free)
            rows += map(Row, follower.stationarity.values())
            rows += (row for norm in follower.norms for row in norm.rows)
            rows += [] if follower.norm is None else [Row(follower.norm, 1.0, 1.0)]
            column_levels += [level] * (len(columns) - len(column_levels))
            row_levels += [level] * (len(rows) - len(row_levels))
            for own_column in follower.columns:
                column_levels[own_column] = level
        program, scaling = balance(Program.assemble(columns, rows, conditions.leader.objective))
        column = np.array(paired, dtype=np.intp)
        multiplier = np.array([limit.multiplier for limit in conditions.pairs], dtype=np.intp)
        direction = np.array([limit.direction for limit in conditions.pairs], dtype=float)
        bound = np.where(direction > 0, program.lower[column], program.upper[column])
        weight = scaling.columns[column] * scaling.columns[multiplier]
        for own in np.split(weight, np.cumsum([len(follower.pairs) for follower in conditions.followers])):
            own /= np.median(own) if len(own) else 1.0
        names = [side.source.parent_component().local_name for side in conditions.pairs]
        family = np.unique(names, return_inverse=True)[1]
        pairs = Pairs(np.arange(len(column)), column, bound, direction, multiplier, weight, family)
        return Mpec(conditions, program, pairs, scaling, *(np.array(x, np.intp) for x in (column_levels, row_levels)))

    def to_problem(self, point: Vector) -> Vector:
        """The problem's point for a scaled one, with integers rounded."""
        point = point[: self.program.width]
        point = np.where(self.program.integer, np.round(point), point)
        point[(np.abs(point) < tolerances.NOISE) & ~self._beside_pole] = 0.0
        return self.conditions.to_problem(point * self.scaling.columns)

    @cached_property
    def _beside_pole(self) -> Mask:
        """The columns inside a logarithm or a divisor, where a tiny value is no rounding of zero."""
        functions = self.program.nonlinear_parts
        inside = [j for function in functions for atom in function.atoms() if atom.has_pole for j in atom.columns]
        return np.isin(np.arange(self.program.width), inside)

    def start_at(self, answer: Vector) -> Vector:
        """Where a local method begins for a point of the problem: within the bounds, or at zero if it has no slope."""
        try:
            return np.clip(self.from_problem(answer), self.program.lower, self.program.upper)
        except (ArithmeticError, ValueError):
            return np.zeros(self.program.width)

    def from_problem(self, answer: Vector) -> Vector:
        """The scaled point that is nearest to one of the problem."""
        point = self.conditions.from_problem(answer)
        bodies = {id(limit.source): limit.body for limit in self.conditions.pairs if limit.row is not None}
        return np.append(point, [body.value(point) - body.constant for body in bodies.values()]) / self.scaling.columns

    def reduced(
        self, program: Program, pairs: Pairs, columns: Indices, rows: Indices, postsolve: Callable[[Vector], Vector]
    ) -> ReducedMpec:
        """The MPEC that presolve has made of this one. `columns` and `rows` say which of these it has kept."""
        scaling = Scaling(self.scaling.columns[columns], self.scaling.objective, self.scaling.rows[rows])
        levels = self.column_levels[columns], self.row_levels[rows]
        return ReducedMpec(self.conditions, program, pairs, scaling, *levels, self, columns, postsolve)


@dataclass(frozen=True)
class ReducedMpec(Mpec):
    """A linear MPEC with only some of another's columns. Their numbers are no longer those of `conditions`."""

    parent: Mpec
    columns: Indices
    """Where its columns are in the parent."""
    postsolve: Callable[[Vector], Vector]
    """Gives the parent's point for one of its own."""

    def to_problem(self, point: Vector) -> Vector:
        point, whole = self.postsolve(point[: self.program.width]), self.parent.program
        return self.parent.to_problem(np.clip(point, whole.lower, whole.upper))

    def from_problem(self, answer: Vector) -> Vector:
        return self.parent.from_problem(answer)[self.columns]
