"""The followers' Karush–Kuhn–Tucker conditions. They are derived here and nowhere else.

With each limit written as slack ≥ 0 (or = 0), a follower's Lagrangian is its objective minus the
sum of multiplier × slack. The derivation differentiates symbolically and assumes no linearity; only
`require_linear` does, because for a linear follower these conditions are necessary and sufficient.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, isfinite
from typing import Any, Literal

import numpy as np

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Row
from bilevel.errors import BilevelError
from bilevel.modeling.problem import Kind, Level, Problem


@dataclass(frozen=True, slots=True)
class Limit:
    """One side of a follower's row or variable, with the column of its multiplier."""

    source: Any
    body: Function
    side: Literal["lower", "upper", "equal"]
    bound: float
    multiplier: int
    row: int | None
    """The row's place in its follower; None for a variable's bound."""

    @property
    def direction(self) -> int:
        return -1 if self.side == "upper" else 1

    @property
    def slack(self) -> Function:
        return (self.body - self.bound) * self.direction


@dataclass(frozen=True)
class FollowerConditions:
    level: Level
    stationarity: dict[int, Function]
    """For each of the follower's columns, the derivative of the Lagrangian, which must be zero."""
    limits: tuple[Limit, ...]

    @cached_property
    def pairs(self) -> tuple[Limit, ...]:
        """The inequalities: of each one's slack and multiplier, one must be zero."""
        return tuple(limit for limit in self.limits if limit.side != "equal")


@dataclass(frozen=True)
class Conditions:
    """The single-level system. Variables keep their columns; multipliers take the duals' places and more."""

    problem: Problem
    columns: tuple[Column, ...]
    leader: Level
    followers: tuple[FollowerConditions, ...]
    duals: dict[int, Function]
    """Each dual column of the problem, in terms of multipliers."""

    @cached_property
    def pairs(self) -> tuple[Limit, ...]:
        return tuple(pair for follower in self.followers for pair in follower.pairs)

    def to_problem(self, point: Vector) -> Vector:
        """The problem's point for a point of this system."""
        answer = np.array(point[: len(self.problem.columns)])
        for column, dual in self.duals.items():
            answer[column] = dual.value(point)
        return answer


def require_linear(problem: Problem) -> None:
    """Refuse a follower that the conditions do not describe exactly."""
    for follower in problem.followers:
        kind, culprit = problem.classify(follower)
        if kind is Kind.INTEGER:
            raise BilevelError(
                f"{culprit.name} is an integer, so KKT conditions do not describe the follower "
                f"{follower.block.name}. Followers must be continuous: relax it, fix it, or let the leader decide it."
            )
        if kind is not Kind.LINEAR:
            raise BilevelError(
                f"{culprit.name} is not linear in the variables of the follower {follower.block.name}, and only "
                "linear followers are supported. A convex cost can be written as linear segments."
            )


def derive(problem: Problem) -> Conditions:
    """The conditions of all followers together, which is their Nash equilibrium."""
    used = problem.leader.mentioned.union(*(follower.mentioned for follower in problem.followers))
    columns = list(problem.columns)
    duals: dict[int, Function] = {}
    limits = [_limits(problem, follower, used, columns, duals) for follower in problem.followers]
    followers = []
    for follower, own in zip(problem.followers, limits, strict=True):
        # A dual in a follower's own terms is data to it, like any other column that it does not own.
        level = follower.substitute(duals)
        if level is not follower:
            own = [each if each.row is None else replace(each, body=level.rows[each.row].body) for each in own]
        followers.append(FollowerConditions(level, _stationarity(level, own), tuple(own)))
    return Conditions(problem, tuple(columns), problem.leader.substitute(duals), tuple(followers), duals)


def _sides(bounded: Row | Column) -> list[tuple[Any, float]]:
    if bounded.lower == bounded.upper:
        return [("equal", bounded.lower)]
    return [side for side in (("lower", bounded.lower), ("upper", bounded.upper)) if isfinite(side[1])]


def _limits(
    problem: Problem, follower: Level, used: frozenset[int], columns: list[Column], duals: dict[int, Function]
) -> list[Limit]:
    """A follower's limits. Their multipliers are entered in `columns`, and its duals in `duals`."""
    limits: list[Limit] = []

    def add(source: Any, body: Function, sides: list[tuple[Any, float]], row: int | None) -> list[Limit]:
        first = len(limits)
        for place, (side, bound) in enumerate(sides):
            multiplier = Column(-inf if side == "equal" else 0.0, inf)
            if row is not None and place == 0:
                column = follower.duals[row]
                columns[column] = multiplier
            else:
                column = len(columns)
                columns.append(multiplier)
            limits.append(Limit(source, body, side, bound, column, row))
        return limits[first:]

    for place, (row, dual) in enumerate(zip(follower.rows, follower.duals, strict=True)):
        # Zero is a valid dual for a row that the follower cannot move; it needs more only if it is used.
        needed = dual in used or not follower.owned.isdisjoint(row.body.columns())
        columns[dual] = Column(0.0, 0.0)
        added = add(follower.row_sources[place], row.body, _sides(row) if needed else [], place)
        duals[dual] = Function({(limit.multiplier,): follower.sign * limit.direction for limit in added})
    for column in follower.columns:
        add(problem.sources[column], Function.column(column), _sides(problem.columns[column]), None)
    return limits


def _stationarity(follower: Level, limits: list[Limit]) -> dict[int, Function]:
    parts = defaultdict(list, {j: [slope] for j, slope in follower.objective.gradient(follower.owned).items()})
    for limit in limits:
        weight = Function.column(limit.multiplier, -limit.direction)
        for column, slope in limit.body.gradient(follower.owned).items():
            parts[column].append(slope * weight)
    return {column: Function.sum(parts[column]) for column in follower.columns}
