"""A bilevel model as the engine sees it: a snapshot over numbered columns, with every level minimising."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from math import isfinite
from typing import Any

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Row
from bilevel.modeling.auxiliary import ComplementarityFollower, is_auxiliary


class Kind(IntEnum):
    """What a follower is in its own variables, easiest first."""

    LINEAR = 0
    QUADRATIC = 1
    NONLINEAR = 2
    INTEGER = 3


@dataclass(frozen=True)
class Level:
    """One decision maker. It minimises `objective`; the user's objective is `sign` times that."""

    block: Any
    columns: tuple[int, ...]
    objective: Function
    sign: int
    objective_source: Any
    rows: tuple[Row, ...]
    row_sources: tuple[Any, ...]
    duals: range = range(0)
    """For a follower, the column of each constraint's dual, which has the user's sign."""
    asserted_convex: bool = False
    auxiliary: tuple[Any, ...] = ()
    """The blocks that stand for its SOS constraints and the like. Nothing else keeps them alive."""

    @cached_property
    def owned(self) -> frozenset[int]:
        return frozenset(self.columns)

    @cached_property
    def mentioned(self) -> frozenset[int]:
        """Every column in this level's objective and constraints."""
        return frozenset(self.objective.columns().union(*(row.body.columns() for row in self.rows)))

    @property
    def is_complementarity(self) -> bool:
        """Whether it is no decision maker, but stands for a family of the user's complementarity conditions."""
        return isinstance(self.block, ComplementarityFollower)

    @property
    def pairs(self) -> Iterator[tuple[int, int]]:
        """For each such condition, the places of its bounded expression and of its complement among the rows."""
        count = len(self.block.bounds) if self.is_complementarity else 0
        return ((place, count + place) for place in range(count))

    @property
    def functions(self) -> list[tuple[Any, Function]]:
        """The objective and the body of each constraint, each after its Pyomo component."""
        bodies = (row.body for row in self.rows)
        return [(self.objective_source, self.objective), *zip(self.row_sources, bodies, strict=True)]

    def reported(self, minimised: float) -> float | None:
        """A figure in this level's own sense, or None for an infinite one."""
        return self.sign * float(minimised) + 0.0 if isfinite(minimised) else None

    def substitute(self, replacements: dict[int, Function]) -> Level:
        if self.mentioned.isdisjoint(replacements):
            return self
        rows = tuple(replace(row, body=row.body.substitute(replacements)) for row in self.rows)
        return replace(self, objective=self.objective.substitute(replacements), rows=rows)


@dataclass(frozen=True)
class Problem:
    """A point of the problem is a vector with one entry a column: the followers' duals, then the variables."""

    columns: tuple[Column, ...]
    sources: tuple[Any, ...]
    """For each column, its Pyomo variable, or the constraint whose dual it is."""
    leader: Level
    followers: tuple[Level, ...]
    start: Vector
    """The values that the model held, for local methods to begin from; NaN where there was none."""
    prices: Mapping[int, Function] = field(default_factory=dict)
    """What the prices that the model uses stand for, by the `id` of their placeholders."""

    @property
    def levels(self) -> tuple[Level, ...]:
        return self.leader, *self.followers

    @property
    def complementarity(self) -> Any:
        """The user's first `Complementarity` outside all players, or None."""
        return next((each.block.family[0] for each in self.followers if each.is_complementarity), None)

    @property
    def is_mcp(self) -> bool:
        """Whether the user has stated complementarity conditions, and no objective."""
        return is_auxiliary(self.leader.objective_source)

    @property
    def rows(self) -> list[Row]:
        """The constraints of all levels."""
        return [row for level in self.levels for row in level.rows]

    @property
    def variables(self) -> range:
        return range(sum(len(follower.rows) for follower in self.followers), len(self.columns))

    @cached_property
    def integers(self) -> tuple[int, ...]:
        return tuple(index for index, column in enumerate(self.columns) if column.integer)

    @cached_property
    def size(self) -> int:
        """About how many pairs and nonlinear constraints the followers' optimality conditions have."""
        rows = [row for follower in self.followers for row in follower.rows]
        bounded: list[Row | Column] = [*rows, *(self.columns[j] for each in self.followers for j in each.columns)]
        sides = sum(isfinite(each.lower) + isfinite(each.upper) for each in bounded if each.lower < each.upper)
        nonlinear = sum(len(each.objective.nonlinear_part().columns() & each.owned) for each in self.followers)
        return sides + nonlinear + sum(not row.body.is_linear for row in rows)

    @property
    def has_crossed_bounds(self) -> bool:
        bounded: list[Row | Column] = [*self.columns, *self.rows]
        return any(each.lower > each.upper for each in bounded)

    def content(self) -> object:
        """A value that is equal for two readings of a model that has not changed in between."""
        levels = [
            (level.columns, level.sign, level.objective.terms, [(r.body.terms, r.lower, r.upper) for r in level.rows])
            for level in self.levels
        ]
        return self.columns, [id(source) for source in self.sources if not is_auxiliary(source)], levels

    def with_leader(self, objective: Function, keep: Callable[[Row], bool]) -> Problem:
        """The same followers, under a leader with another objective and only some of its constraints."""
        kept = [place for place, row in enumerate(self.leader.rows) if keep(row)]
        rows, sources = (tuple(each[place] for place in kept) for each in (self.leader.rows, self.leader.row_sources))
        return replace(self, leader=replace(self.leader, objective=objective, rows=rows, row_sources=sources))

    def classify(self, follower: Level) -> tuple[Kind, Any]:
        """A follower's kind, and the Pyomo component that makes it so (None if linear)."""
        for column in follower.columns:
            if self.columns[column].integer:
                return Kind.INTEGER, self.sources[column]
        for row, source in zip(follower.rows, follower.row_sources, strict=True):
            if not row.body.is_linear and row.body.degree(follower.owned) > 1:
                return Kind.NONLINEAR, source
        degree = follower.objective.nonlinear_part().degree(follower.owned)
        if degree > 1:
            return Kind.QUADRATIC if degree == 2 else Kind.NONLINEAR, follower.objective_source
        return Kind.LINEAR, None
