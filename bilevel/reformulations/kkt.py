"""The followers' Karush–Kuhn–Tucker conditions. They are derived here and nowhere else.

With each constraint and bound written as slack ≥ 0 (or = 0), a follower's Lagrangian is its objective minus the
sum of multiplier × slack. The Fritz John conditions give the objective a multiplier too, which may be
zero. `modeling/classification.py` says what either proves about a follower.

A norm ‖u‖ has no slope at zero. In the conic form it gets a length r ≥ 0 and a direction s, with u = r·s, ‖s‖ ≤ 1 and
r ⟂ 1 − ‖s‖². Its slope is then that of s·u. A multiplier λ times (1, s) is a point of the dual cone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import hypot, isfinite, nan, sqrt, ulp
from typing import Any, Literal

import numpy as np

from bilevel import tolerances
from bilevel.algebra.cones import norms_in, with_atoms
from bilevel.algebra.function import Atom, Function, Monomial, Vector, times
from bilevel.algebra.program import Column, Row
from bilevel.modeling.problem import Level, Problem

_FREE, _NONNEGATIVE, _ZERO = Column(), Column(0.0), Column(0.0, 0.0)


@dataclass(frozen=True, slots=True)
class ConstraintSide:
    """One side of a follower's constraint or variable, with the column of its multiplier."""

    source: Any
    body: Function
    side: Literal["lower", "upper", "equal"]
    bound: float
    multiplier: int
    row: int | None
    """The constraint's place in its follower; None for a variable's bound."""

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
class Norm:
    """The norm of a vector, in the conic form."""

    source: Any
    entries: list[Function]
    columns: range
    """Its length r, the slack 1 − ‖s‖², and then its direction s."""

    @property
    def length(self) -> Function:
        return Function.column(self.columns[0])

    @property
    def projection(self) -> Function:
        """s·u, which has the norm's value and its slopes."""
        return Function.sum(u * Function.column(s) for u, s in zip(self.entries, self.columns[2:], strict=True))

    @property
    def pair(self) -> ConstraintSide:
        return ConstraintSide(self.source, Function.column(self.columns[1]), "lower", 0.0, self.columns[0], None)

    @property
    def rows(self) -> list[Row]:
        slack, *direction = map(Function.column, self.columns[1:])
        ball = Row(Function.sum([slack, *(s * s for s in direction)]), 1.0, 1.0)
        return [ball, *(Row(u - self.length * s) for u, s in zip(self.entries, direction, strict=True))]

    def values_at(self, point: Vector) -> list[float]:
        entries = [entry.value(point) for entry in self.entries]
        length = hypot(*entries)
        return [length, float(not length), *(entry / (length or 1.0) for entry in entries)]


@dataclass(frozen=True)
class FollowerConditions:
    level: Level
    stationarity: dict[int, Function]
    """For each of the follower's columns, the derivative of the Lagrangian, which must be zero."""
    sides: tuple[ConstraintSide, ...]
    weight: int | None = None
    """In the Fritz John form, the column of the objective's multiplier."""
    norm: Function | None = None
    """In that form, what must be 1, so that the multipliers are not all zero."""
    norms: tuple[Norm, ...] = ()
    """In the conic form, where `level` has their lengths in their places."""

    @property
    def columns(self) -> list[int]:
        """Its variables and all its multipliers."""
        weights = [] if self.weight is None else [self.weight]
        conic = (j for norm in self.norms for j in norm.columns)
        return [*self.level.columns, *self.level.duals, *(side.multiplier for side in self.sides), *weights, *conic]

    @cached_property
    def pairs(self) -> tuple[ConstraintSide, ...]:
        """The inequalities: of each one's slack and multiplier, one must be zero."""
        return *(side for side in self.sides if side.side != "equal"), *(norm.pair for norm in self.norms)


@dataclass(frozen=True, slots=True)
class Identity:
    """A product that is zero wherever the conditions hold."""

    kind: Literal["stationarity", "complementarity", "equation"]
    source: Any
    """The variable, the constraint or variable of the pair, or the equation."""
    column: int
    """What multiplies the stationarity, slack or equation: the variable, or else a multiplier."""
    factor: Function
    """That stationarity, slack or equation."""

    @property
    def function(self) -> Function:
        return self.factor * Function.column(self.column)


@dataclass(frozen=True)
class Cancellation:
    """An objective (minimised) or constraint of the leader's: after = before + the sum of weight × identity."""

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
    products: dict[int, Function] = field(default_factory=dict)
    """The columns that stand for products of others."""

    @property
    def levels(self) -> tuple[Level, ...]:
        return self.leader, *(follower.level for follower in self.followers)

    @cached_property
    def pairs(self) -> tuple[ConstraintSide, ...]:
        return tuple(pair for follower in self.followers for pair in follower.pairs)

    def to_problem(self, point: Vector) -> Vector:
        """The problem's point for a point of this system. Duals that do not exist are NaN."""
        solution = np.array(point[: len(self.problem.columns)])
        for column, dual in self.duals.items():
            solution[column] = dual.value(point) if dual.terms else 0.0
        for follower, whole in zip(self.followers, self.problem.followers, strict=False):
            if len(follower.level.columns) < len(whole.columns):
                solution[whole.duals] = nan
            elif follower.weight is not None:
                share = point[follower.weight] / self.columns[follower.weight].upper
                solution[follower.level.duals] /= point[follower.weight] if share > tolerances.ZERO else nan
        return solution

    def from_problem(self, solution: Vector) -> Vector:
        """The point of this system that is nearest to one of the problem."""
        solution, point = np.nan_to_num(solution), np.zeros(len(self.columns))
        point[self.problem.variables] = solution[self.problem.variables]
        for follower in self.followers:
            level, rows = follower.level, [side for side in follower.sides if side.row is not None]
            for side in rows:
                point[side.multiplier] = side.part_of(level.sign * solution.item(level.duals[side.row or 0]))
            if follower.weight is not None:
                point[follower.weight] = 1.0
            for norm in follower.norms:
                point[norm.columns] = norm.values_at(point)
        for follower in self.followers:
            bounds = [side for side in follower.sides if side.row is None]
            parts = [side.part_of(follower.stationarity[min(side.body.columns())].value(point)) for side in bounds]
            point[[side.multiplier for side in bounds]] = parts
            if follower.norm is not None and follower.weight is not None:
                square = follower.norm.nonlinear_part().value(point)
                linear = follower.norm.value(point) - square
                multipliers = [follower.weight, *(side.multiplier for side in follower.sides)]
                point[multipliers] *= 2 / (linear + sqrt(linear**2 + 4 * square))
        point[list(self.products)] = [product.value(point) for product in self.products.values()]
        return point


def derive(
    problem: Problem, fritz_john: bool = False, parts: Sequence[Level] | None = None, conic: bool = False
) -> Conditions:
    """The conditions of all followers together, which is their Nash equilibrium.

    With `fritz_john`, those conditions stand in for KKT wherever multipliers may not exist. A follower
    whose duals the model uses keeps KKT: a point without them is no point of the model.
    `parts` are the followers with only some of their columns each. The others are then data, and the
    conditions are only necessary. With `conic`, they hold where a norm is zero too.
    """
    parts = problem.followers if parts is None else parts
    used = problem.leader.mentioned.union(*(follower.mentioned for follower in problem.followers))
    columns = list(problem.columns)
    duals: dict[int, Function] = {}
    sides = [_constraint_sides(problem, follower, used, columns, duals) for follower in parts]
    changed = {j: dual for j, dual in duals.items() if dual.terms != {(j,): 1.0}}
    followers = []
    for follower, own in zip(parts, sides, strict=True):
        # A dual in a follower's own terms is data to it, like any other column that it does not own.
        level = follower.substitute(changed)
        own = own if level is follower else _restated(own, level)
        weight, norm = None, None
        if fritz_john and used.isdisjoint(level.duals):
            weight, norm = _fritz_john_normalisation(level, own, columns)
        if norms := _norms(level, columns) if conic else {}:
            sloped = _with_atoms(level, {atom: each.projection for atom, each in norms.items()})
            stationarity = _stationarity(sloped, _restated(own, sloped), weight)
            level = _with_atoms(level, {atom: each.length for atom, each in norms.items()})
            own = _restated(own, level)
        else:
            stationarity = _stationarity(level, own, weight)
        followers.append(FollowerConditions(level, stationarity, tuple(own), weight, norm, tuple(norms.values())))
    return Conditions(problem, tuple(columns), problem.leader.substitute(duals), tuple(followers), duals)


def _norms(follower: Level, columns: list[Column]) -> dict[Atom, Norm]:
    """Their columns are added to `columns`."""
    found: dict[Atom, Norm] = {}
    for source, function in follower.functions:
        for atom, entries in ({} if function.is_linear else norms_in([function], follower.owned)).items():
            if atom not in found:
                found[atom] = Norm(source, entries, range(len(columns), len(columns) + 2 + len(entries)))
                columns += [_NONNEGATIVE, Column(0.0, 1.0), *[Column(-1.0, 1.0)] * len(entries)]
    return found


def _with_atoms(level: Level, replacements: dict[Atom, Function]) -> Level:
    rows = tuple(replace(row, body=with_atoms(row.body, replacements)) for row in level.rows)
    return replace(level, objective=with_atoms(level.objective, replacements), rows=rows)


def _restated(sides: list[ConstraintSide], level: Level) -> list[ConstraintSide]:
    return [each if each.row is None else replace(each, body=level.rows[each.row].body) for each in sides]


def _fritz_john_normalisation(
    follower: Level, sides: list[ConstraintSide], columns: list[Column]
) -> tuple[int | None, Function | None]:
    """The objective's multiplier and the norm, if there are nonlinear constraints. Bounds are entered in `columns`.

    Linear constraints need no place in the norm, as they always have multipliers. Each part of the norm is
    weighted by the size of its function, so that none is lost in a tolerance.
    """

    def size(function: Function) -> float:
        return max(
            (abs(a) for key, a in function.terms.items() if Function({key: a}).degree(follower.owned)), default=1.0
        )

    nonlinear = [side for side in sides if side.row is not None and side.body.degree(follower.owned) > 1]
    if not nonlinear:
        return None, None
    columns.append(Column(0.0, 1 / size(follower.objective)))
    parts = [Function.column(len(columns) - 1, size(follower.objective))]
    for side in nonlinear:
        part, most = Function.column(side.multiplier, size(side.body)), 1 / size(side.body)
        columns[side.multiplier] = Column(-most if side.side == "equal" else 0.0, most)
        parts.append(part * part if side.side == "equal" else part)
    return len(columns) - 1, Function.sum(parts)


def sides_of(bounded: Row | Column) -> dict[Any, float]:
    """The finite bounds, by their side: "equal", or "lower" and then "upper"."""
    if bounded.lower == bounded.upper:
        return {"equal": bounded.lower}
    return {side: bound for side, bound in (("lower", bounded.lower), ("upper", bounded.upper)) if isfinite(bound)}


def _constraint_sides(
    problem: Problem, follower: Level, used: frozenset[int], columns: list[Column], duals: dict[int, Function]
) -> list[ConstraintSide]:
    """The sides of a follower's constraints and bounds. Adds their multipliers to `columns`, and fills `duals`."""
    sides: list[ConstraintSide] = []

    def add(source: Any, body: Function, ends: dict[Any, float], row: int | None) -> list[ConstraintSide]:
        first = len(sides)
        for place, (kind, bound) in enumerate(ends.items()):
            multiplier = _FREE if kind == "equal" else _NONNEGATIVE
            if row is not None and place == 0:
                column = follower.duals[row]
                columns[column] = multiplier
            else:
                column = len(columns)
                columns.append(multiplier)
            sides.append(ConstraintSide(source, body, kind, bound, column, row))
        return sides[first:]

    for place, (row, dual) in enumerate(zip(follower.rows, follower.duals, strict=True)):
        # Zero is a valid dual for a constraint that the follower cannot move; it needs more only if it is used.
        needed = dual in used or not follower.owned.isdisjoint(row.body.columns())
        columns[dual] = _ZERO
        added = add(follower.row_sources[place], row.body, sides_of(row) if needed else {}, place)
        duals[dual] = Function({(side.multiplier,): follower.sign * side.direction for side in added})
    for column in follower.columns:
        add(problem.sources[column], Function.column(column), sides_of(problem.columns[column]), None)
    return sides


def _stationarity(follower: Level, sides: list[ConstraintSide], weight: int | None) -> dict[int, Function]:
    objective = follower.objective if weight is None else follower.objective * Function.column(weight)
    terms: dict[int, list[tuple[Monomial, float]]] = {column: [] for column in follower.columns}
    for column, slope in objective.gradient(follower.owned).items():
        terms[column] += slope.terms.items()
    for side in sides:
        multiplier, sign = (side.multiplier,), -side.direction
        for column, value in side.body.linear_terms():
            if column in terms:
                terms[column].append((multiplier, sign * value))
        if not side.body.is_linear:
            for column, slope in side.body.nonlinear_part().gradient(follower.owned).items():
                terms[column] += ((times(key, multiplier), sign * value) for key, value in slope.terms.items())
    return {column: Function.collect(parts) for column, parts in terms.items()}
