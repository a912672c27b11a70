"""The followers' Karush–Kuhn–Tucker conditions. They are derived here and nowhere else.

With each limit written as slack ≥ 0 (or = 0), a follower's Lagrangian is its objective minus the
sum of multiplier × slack. The Fritz John conditions give the objective a multiplier too, which may be
zero. `modeling/regularity.py` says what either proves about a follower.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite, nan, sqrt, ulp
from typing import Any, Literal

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Monomial, Vector, times
from bilevel.algebra.program import Column, Row
from bilevel.modeling.problem import Level, Problem

_FREE, _NONNEGATIVE, _ZERO = Column(), Column(0.0), Column(0.0, 0.0)


@dataclass(frozen=True, slots=True)
class ConstraintSide:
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
    def slack_at_zero(self) -> float:
        constant = self.body.constant - self.bound
        return self.direction * constant if abs(constant) >= 4 * ulp(self.bound) else 0.0

    @property
    def slack(self) -> Function:
        sign = self.direction
        terms = {key: sign * value for key, value in self.body.terms.items() if key}
        if constant := self.slack_at_zero:
            terms[()] = constant
        return Function(terms)

    @property
    def name(self) -> str:
        return self.named(self.source.name)

    def named(self, source: str) -> str:
        return source if self.side == "equal" else f"{source}:{self.side}"

    def part_of(self, signed: float) -> float:
        """This side's multiplier, where the lower side's less the upper side's is `signed`."""
        return signed if self.side == "equal" else max(0.0, self.direction * signed)


@dataclass(frozen=True)
class FollowerConditions:
    level: Level
    stationarity: dict[int, Function]
    """For each of the follower's columns, the derivative of the Lagrangian, which must be zero."""
    limits: tuple[ConstraintSide, ...]
    weight: int | None = None
    """In the Fritz John form, the column of the objective's multiplier."""
    norm: Function | None = None
    """In that form, what must be 1, so that the multipliers are not all zero."""

    @cached_property
    def pairs(self) -> tuple[ConstraintSide, ...]:
        """The inequalities: of each one's slack and multiplier, one must be zero."""
        return tuple(limit for limit in self.limits if limit.side != "equal")


@dataclass(frozen=True, slots=True)
class Identity:
    """A product that is zero wherever the conditions hold."""

    kind: Literal["stationarity", "complementarity", "equation"]
    source: Any
    """The variable, the limit's row or variable, or the equation."""
    column: int
    """What multiplies the stationarity, slack or equation: the variable, or else a multiplier."""
    function: Function


@dataclass(frozen=True)
class Cancellation:
    """An objective (minimised) or row of the leader's: after = before + the sum of weight × identity."""

    source: Any
    before: Function
    after: Function
    steps: tuple[tuple[Identity, float], ...]


@dataclass(frozen=True)
class Conditions:
    """The single-level system. Variables keep their columns; multipliers take the duals' places and more."""

    problem: Problem
    columns: tuple[Column, ...]
    leader: Level
    followers: tuple[FollowerConditions, ...]
    duals: dict[int, Function]
    """Each dual column of the problem, in terms of multipliers."""
    cancellations: tuple[Cancellation, ...] = ()

    @cached_property
    def pairs(self) -> tuple[ConstraintSide, ...]:
        return tuple(pair for follower in self.followers for pair in follower.pairs)

    def to_problem(self, point: Vector) -> Vector:
        """The problem's point for a point of this system. Duals that do not exist are NaN."""
        answer = np.array(point[: len(self.problem.columns)])
        for column, dual in self.duals.items():
            answer[column] = dual.value(point) if dual.terms else 0.0
        for follower, whole in zip(self.followers, self.problem.followers, strict=False):
            if len(follower.level.columns) < len(whole.columns):
                answer[whole.duals] = nan
            elif follower.weight is not None:
                share = point[follower.weight] / self.columns[follower.weight].upper
                answer[follower.level.duals] /= point[follower.weight] if share > tolerances.ZERO else nan
        return answer

    def from_problem(self, answer: Vector) -> Vector:
        """The point of this system that is nearest to one of the problem."""
        answer, point = np.nan_to_num(answer), np.zeros(len(self.columns))
        point[self.problem.variables] = answer[self.problem.variables]
        for follower in self.followers:
            level, rows = follower.level, [limit for limit in follower.limits if limit.row is not None]
            for limit in rows:
                point[limit.multiplier] = limit.part_of(level.sign * answer.item(level.duals[limit.row or 0]))
            if follower.weight is not None:
                point[follower.weight] = 1.0
        for follower in self.followers:
            bounds = [limit for limit in follower.limits if limit.row is None]
            parts = [limit.part_of(follower.stationarity[min(limit.body.columns())].value(point)) for limit in bounds]
            point[[limit.multiplier for limit in bounds]] = parts
            if follower.norm is not None and follower.weight is not None:
                square = follower.norm.nonlinear_part().value(point)
                linear = follower.norm.value(point) - square
                multipliers = [follower.weight, *(limit.multiplier for limit in follower.limits)]
                point[multipliers] *= 2 / (linear + sqrt(linear**2 + 4 * square))
        return point


def derive(problem: Problem, fritz_john: bool = False, parts: Sequence[Level] | None = None) -> Conditions:
    """The conditions of all followers together, which is their Nash equilibrium.

    With `fritz_john`, those conditions stand in for KKT wherever multipliers may not exist. A follower
    whose duals the model uses keeps KKT: a point without them is no point of the model.
    `parts` are the followers with only some of their columns each. The others are then data, and the
    conditions are only necessary.
    """
    parts = problem.followers if parts is None else parts
    used = problem.leader.mentioned.union(*(follower.mentioned for follower in problem.followers))
    columns = list(problem.columns)
    duals: dict[int, Function] = {}
    limits = [_limits(problem, follower, used, columns, duals) for follower in parts]
    followers = []
    for follower, own in zip(parts, limits, strict=True):
        # A dual in a follower's own terms is data to it, like any other column that it does not own.
        level = follower.substitute(duals)
        if level is not follower:
            own = [each if each.row is None else replace(each, body=level.rows[each.row].body) for each in own]
        weight, norm = _weigh(level, own, columns) if fritz_john and used.isdisjoint(level.duals) else (None, None)
        followers.append(FollowerConditions(level, _stationarity(level, own, weight), tuple(own), weight, norm))
    return Conditions(problem, tuple(columns), problem.leader.substitute(duals), tuple(followers), duals)


def _weigh(follower: Level, limits: list[ConstraintSide], columns: list[Column]) -> tuple[int | None, Function | None]:
    """The objective's multiplier and the norm, if there are nonlinear rows. Bounds are entered in `columns`.

    Linear limits need no place in the norm, as they always have multipliers. Each part of the norm is
    weighted by the size of its function, so that none is lost in a tolerance.
    """

    def size(function: Function) -> float:
        return max(
            (abs(a) for key, a in function.terms.items() if Function({key: a}).degree(follower.owned)), default=1.0
        )

    curved = [limit for limit in limits if limit.row is not None and limit.body.degree(follower.owned) > 1]
    if not curved:
        return None, None
    columns.append(Column(0.0, 1 / size(follower.objective)))
    parts = [Function.column(len(columns) - 1, size(follower.objective))]
    for limit in curved:
        part, most = Function.column(limit.multiplier, size(limit.body)), 1 / size(limit.body)
        columns[limit.multiplier] = Column(-most if limit.side == "equal" else 0.0, most)
        parts.append(part * part if limit.side == "equal" else part)
    return len(columns) - 1, Function.sum(parts)


def _sides(bounded: Row | Column) -> list[tuple[Any, float]]:
    if bounded.lower == bounded.upper:
        return [("equal", bounded.lower)]
    return [side for side in (("lower", bounded.lower), ("upper", bounded.upper)) if isfinite(side[1])]


def _limits(
    problem: Problem, follower: Level, used: frozenset[int], columns: list[Column], duals: dict[int, Function]
) -> list[ConstraintSide]:
    """A follower's limits. Their multipliers are entered in `columns`, and its duals in `duals`."""
    limits: list[ConstraintSide] = []

    def add(source: Any, body: Function, sides: list[tuple[Any, float]], row: int | None) -> list[ConstraintSide]:
        first = len(limits)
        for place, (side, bound) in enumerate(sides):
            multiplier = _FREE if side == "equal" else _NONNEGATIVE
            if row is not None and place == 0:
                column = follower.duals[row]
                columns[column] = multiplier
            else:
                column = len(columns)
                columns.append(multiplier)
            limits.append(ConstraintSide(source, body, side, bound, column, row))
        return limits[first:]

    for place, (row, dual) in enumerate(zip(follower.rows, follower.duals, strict=True)):
        # Zero is a valid dual for a row that the follower cannot move; it needs more only if it is used.
        needed = dual in used or not follower.owned.isdisjoint(row.body.columns())
        columns[dual] = _ZERO
        added = add(follower.row_sources[place], row.body, _sides(row) if needed else [], place)
        duals[dual] = Function({(limit.multiplier,): follower.sign * limit.direction for limit in added})
    for column in follower.columns:
        add(problem.sources[column], Function.column(column), _sides(problem.columns[column]), None)
    return limits


def _stationarity(follower: Level, limits: list[ConstraintSide], weight: int | None) -> dict[int, Function]:
    objective = follower.objective if weight is None else follower.objective * Function.column(weight)
    terms: dict[int, list[tuple[Monomial, float]]] = {column: [] for column in follower.columns}
    for column, slope in objective.gradient(follower.owned).items():
        terms[column] += slope.terms.items()
    for limit in limits:
        multiplier, sign = (limit.multiplier,), -limit.direction
        for column, value in limit.body.linear_terms():
            if column in terms:
                terms[column].append((multiplier, sign * value))
        if not limit.body.is_linear:
            for column, slope in limit.body.nonlinear_part().gradient(follower.owned).items():
                terms[column] += ((times(key, multiplier), sign * value) for key, value in slope.terms.items())
    return {column: Function.collect(parts) for column, parts in terms.items()}
