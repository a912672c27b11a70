"""Checks an answer without the reformulation that produced it.

It evaluates the user's own Pyomo constraints at the answer, solves each follower afresh at the
leader's decision, and checks that each reported dual is an optimal one. It shows that a point is
feasible for the bilevel problem. That the point is the *best* one is the bound's claim.
"""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pyomo.core import value

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.clock import Clock
from bilevel.modeling.problem import Level, Problem
from bilevel.modeling.reader import loaded
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Effort, Stop

_Errors = Iterator[tuple[float, Any]]


@dataclass(frozen=True)
class Check:
    """The largest relative error of one kind, and the component that has it."""

    name: str
    error: float
    where: str | None

    @property
    def passed(self) -> bool:
        return self.error <= tolerances.CERTIFICATE


@dataclass(frozen=True)
class Certificate:
    """What was checked at an answer. It is true if every check passed."""

    checks: tuple[Check, ...] = ()
    scope: Literal["global", "local"] = "global"
    """Whether the followers' answers were checked against their global or a local optimum."""

    @property
    def passed(self) -> bool:
        return bool(self.checks) and all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if not self.checks:
            return "no point to check"
        if self.passed:
            largest = max(check.error for check in self.checks)
            return f"passed, followers checked {self.scope}ly, largest error {largest:.0e}"
        failed = (check for check in self.checks if not check.passed)
        return "failed: " + "; ".join(f"{c.name} off by {c.error:.0e} at {c.where}" for c in failed)


def certify(problem: Problem, point: Vector, in_model: bool = True) -> Certificate:
    """Check a point. `in_model` is false for a problem that the engine has varied, which no Pyomo model matches."""
    try:
        with loaded(problem, point) if in_model else nullcontext():
            rows = _worst("constraints", _row_errors(problem, point, in_model))
            objectives = _worst("objectives", _objective_errors(problem, point) if in_model else iter(()))
        responses = [_Response(problem, follower, point) for follower in problem.followers]
    except (ArithmeticError, ValueError, TypeError) as error:  # TypeError: a root came out complex
        return Certificate((Check("evaluation", math.inf, str(error)),))
    return Certificate(
        (
            _worst("bounds and integrality", _variable_errors(problem, point)),
            rows,
            objectives,
            _worst("follower optimality", ((each.regret(), each.level.block) for each in responses)),
            _worst("duals", (error for each in responses for error in each.dual_errors())),
        )
    )


def _worst(name: str, errors: _Errors) -> Check:
    largest, culprit = 0.0, None
    for error, component in errors:
        if not error <= largest:
            largest, culprit = math.inf if math.isnan(error) else float(error), component
    return Check(name, largest, None if culprit is None else culprit.name)


class Yardstick:
    """Measures errors at one point, each against the largest term of its own function.

    Integers are exact, so their terms are first folded into the constant. Otherwise the M of
    M·(1 − z) would excuse any error in a row that z = 1 has switched on.
    """

    def __init__(self, problem: Problem, point: Vector) -> None:
        self._point = point
        self._integers = {column: Function.number(point.item(column)) for column in problem.integers}

    def scale(self, function: Function) -> float:
        rounding = tolerances.ROUNDING * max(map(abs, function.term_values(self._point)), default=0.0)
        return max(function.substitute(self._integers).scale(self._point), rounding / tolerances.CERTIFICATE)

    def cost_scale(self, cost: Function) -> float:
        folded = cost.substitute(self._integers)
        return abs(folded.constant) if folded.is_constant else folded.scale(self._point)

    def distance(self, row: Row, level: float, bound: float) -> float:
        """How far a row whose body has the value `level` is from one of its bounds."""
        if level == bound or math.isinf(bound):
            return abs(level - bound)
        return abs(level - bound) / self.scale(row.body - bound)

    def violation(self, row: Row, level: float | None = None) -> float:
        level = row.body.value(self._point) if level is None else level
        inside = row.lower <= level <= row.upper
        return 0.0 if inside else self.distance(row, level, row.lower if level < row.lower else row.upper)


def _variable_errors(problem: Problem, point: Vector) -> _Errors:
    for index in problem.variables:
        column, level = problem.columns[index], point.item(index)
        outside = max(column.lower - level, level - column.upper) / max(1.0, abs(level))
        yield max(outside, abs(level - round(level)) if column.integer else 0.0), problem.sources[index]


def _row_errors(problem: Problem, point: Vector, in_model: bool) -> _Errors:
    yardstick = Yardstick(problem, point)
    for level in problem.levels:
        for row, source in zip(level.rows, level.row_sources, strict=True):
            yield yardstick.violation(row, value(source.body) if in_model else None), source


def _objective_errors(problem: Problem, point: Vector) -> _Errors:
    """Pyomo's value of each objective against the engine's."""
    for level in problem.levels:
        difference = level.sign * value(level.objective_source) - level.objective.value(point)
        yield abs(difference) / level.objective.scale(point), level.objective_source


class _Response:
    """A linear follower's LP with everything else held at the point, beside its reported answer."""

    def __init__(self, problem: Problem, level: Level, point: Vector) -> None:
        self.level, self._problem, self._point = level, problem, point
        places = {column: place for place, column in enumerate(level.columns)}
        held = {j: Function.number(point.item(j)) for j in level.mentioned - level.owned}

        def own(function: Function) -> Function:
            terms = function.substitute(held).terms
            return Function({tuple(places[j] for j in key): a for key, a in terms.items()})  # type: ignore[index]

        columns = [Column(problem.columns[j].lower, problem.columns[j].upper) for j in level.columns]
        rows = [replace(row, body=own(row.body)) for row in level.rows]
        self._lp = replace(Program.assemble(columns, rows, own(level.objective)), offset=0.0)
        self._answer = point[list(level.columns)]
        self._yardstick = Yardstick(problem, point)
        self._cost_scales = np.zeros(len(columns))
        for column, cost in level.objective.gradient(level.owned).items():
            self._cost_scales[places[column]] = self._yardstick.cost_scale(cost)
        costs = self._cost_scales[self._cost_scales > 0]
        self._least_cost = costs.min() if len(costs) else 1.0
        self._objective_scale = float(max(self._least_cost, self._cost_scales @ np.abs(self._answer)))

    def regret(self) -> float:
        """What the follower gains by solving its problem afresh, relative to its objective's terms."""
        lp, activity = self._lp, self._lp.matrix @ self._answer
        # The answer may break a row by rounding (checked above), which must not make the LP infeasible.
        lp = replace(
            lp,
            lower=np.minimum(lp.lower, self._answer),
            upper=np.maximum(lp.upper, self._answer),
            row_lower=np.minimum(lp.row_lower, activity),
            row_upper=np.maximum(lp.row_upper, activity),
        )
        # Likewise, a cost that is the remainder of a cancellation must not make it unbounded.
        remainder = np.abs(lp.cost) <= tolerances.CERTIFICATE * self._cost_scales
        open_ended = np.isinf(np.where(lp.cost > 0, lp.lower, lp.upper))
        for cost in (lp.cost, np.where(remainder & open_ended, 0.0, lp.cost)):
            scaled, scaling = balance(lp.with_cost(cost))
            fresh = Highs().solve(scaled, Effort(Clock()))
            if fresh.stop is Stop.OPTIMAL:
                return float(cost @ self._answer - fresh.bound * scaling.objective) / self._objective_scale
        return math.inf

    def dual_errors(self) -> _Errors:
        """Duals are optimal if only binding rows have one, and no variable would gain by moving."""
        lp, level = self._lp, self.level
        duals = level.sign * self._point[list(level.duals)]
        for place in np.flatnonzero(duals):
            row, multiplier = level.rows[place], duals[place]
            activity, bound = row.body.value(self._point), row.lower if multiplier > 0 else row.upper
            if self._yardstick.distance(row, activity, bound) > tolerances.CERTIFICATE:
                reach = abs(activity - bound) if math.isfinite(bound) else self._yardstick.scale(row.body)
                yield abs(multiplier) * reach / self._objective_scale, level.row_sources[place]
                duals[place] = 0.0
        reduced = lp.cost - lp.matrix.T @ duals
        scales = np.maximum(self._cost_scales + abs(lp.matrix.T) @ np.abs(duals), self._least_cost)
        room = np.where(reduced > 0, self._answer - lp.lower, lp.upper - self._answer)
        free_to_move = room > tolerances.CERTIFICATE * np.maximum(1.0, np.abs(self._answer))
        for place in np.flatnonzero(free_to_move & (reduced != 0)):
            yield abs(reduced[place]) / scales[place], self._problem.sources[level.columns[place]]
