"""Checks a solution without the reformulation that produced it.

It evaluates the user's own Pyomo constraints at the solution, solves each follower afresh at the
leader's decision, and checks that each reported dual is an optimal one. It shows that a point is
feasible for the bilevel problem. That the point is the *best* one is the bound's claim.
"""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Literal

from pyomo.core import value

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.certificate.flat_optima import refined
from bilevel.certificate.lazy_constraints import LazyConstraints
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.garbage import collection_paused
from bilevel.modeling.problem import Problem
from bilevel.modeling.reader import loaded

_Errors = Iterator[tuple[float, Any]]
_MANY_LAZY_CONSTRAINTS = 200


@dataclass(frozen=True)
class Check:
    """The largest relative error of one kind, and the component that has it."""

    name: str
    error: float
    where: str | None
    tolerance: float = tolerances.CERTIFICATE

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance


@dataclass(frozen=True)
class Certificate:
    """What was checked at a solution. It is true if every check passed."""

    checks: tuple[Check, ...] = ()
    scope: Literal["global", "local"] = "global"
    """Whether the followers' responses were checked against their global or a local optimum."""

    @property
    def passed(self) -> bool:
        return bool(self.checks) and all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if not self.checks:
            return "no point to check"
        if self.passed:
            largest = max(check.error for check in self.checks if check.tolerance <= tolerances.CERTIFICATE)
            if self.checks[-1].name == "complementarity":
                return f"passed, largest error {largest:.0e}"
            loose = [check.error for check in self.checks if check.error > tolerances.CERTIFICATE]
            within = f" to within {100 * max(loose):.{2 if max(loose) < 0.9 else 4}g} %" if loose else ""
            return f"passed, followers checked {self.scope}ly{within}, largest error {largest:.0e}"
        failed = (check for check in self.checks if not check.passed)
        return "failed: " + "; ".join(f"{c.name} off by {c.error:.0e} at {c.where}" for c in failed)


def certify(problem: Problem, point: Vector, in_model: bool = True, deadline: Deadline | None = None) -> Certificate:
    """Check a point. `in_model` is false for a problem that the engine has varied, which no Pyomo model matches.

    The deadline only shortens the search for a nonconvex follower's global optimum.
    """
    try:
        evaluated = check_evaluation(problem, point, in_model)
        # An optimum that holds without the lazy constraints holds with them, and is quicker to confirm.
        lazy = LazyConstraints(problem, point)
        for form in (lazy.without(), problem) if len(lazy) > _MANY_LAZY_CONSTRAINTS else (problem,):
            optimising = (follower for follower in form.followers if not follower.is_complementarity)
            responses = [LowerLevelProblem(problem, follower, point, deadline or Deadline()) for follower in optimising]
            gains = ((each.optimality_gap(quick=form is not problem), each.level.block) for each in responses)
            optimality = _worst("follower optimality", gains)
            if optimality.passed:
                break
        if optimality.passed and not (lent := _worst(optimality.name, _gains_from_flatness(problem, point))).passed:
            optimality = lent
    except (ArithmeticError, ValueError, TypeError) as error:  # TypeError: a root came out complex
        return Certificate((Check("evaluation", math.inf, str(error)),))
    if problem.followers and not responses:
        return Certificate(evaluated)
    return Certificate(
        (*evaluated, optimality, _worst("duals", (error for each in responses for error in each.dual_errors()))),
        "global" if all(each.checked_globally for each in responses) else "local",
    )


@collection_paused()
def check_evaluation(problem: Problem, point: Vector, in_model: bool = True) -> tuple[Check, ...]:
    """The checks that need no solver. Raises where an expression is undefined at the point."""
    with loaded(problem, point) if in_model else nullcontext():
        rows = _worst("constraints", _row_errors(problem, point, in_model))
        objectives = _worst("objectives", _objective_errors(problem, point) if in_model else iter(()))
        pairs = _worst("complementarity", _complementarity_errors(problem, point, in_model))
    checks = _worst("bounds and integrality", _variable_errors(problem, point)), rows, objectives
    return checks if problem.complementarity is None else (*checks, pairs)


def _worst(name: str, errors: _Errors) -> Check:
    largest, culprit = 0.0, None
    for error, component in errors:
        if not error <= largest:
            largest, culprit = math.inf if math.isnan(error) else float(error), component
    return Check(name, largest, None if culprit is None else culprit.name)


def _value(expression: Any, source: Any) -> float:
    """The value of an expression. With `exception=False`, Pyomo logs no error of its own."""
    level: float | None = value(expression, exception=False)
    if level is None:
        raise ValueError(f"{source.name}, which is undefined there")
    return level


def _variable_errors(problem: Problem, point: Vector) -> _Errors:
    for index in problem.variables:
        column, level = problem.columns[index], point.item(index)
        outside = max(column.lower - level, level - column.upper) / max(1.0, abs(level))
        yield max(outside, abs(level - round(level)) if column.integer else 0.0), problem.sources[index]


def _row_errors(problem: Problem, point: Vector, in_model: bool) -> _Errors:
    residual = ScaledResidual(problem, point)
    for level in problem.levels:
        complements = {place for _, place in level.pairs}
        for place, (row, source) in enumerate(zip(level.rows, level.row_sources, strict=True)):
            if place not in complements:
                yield residual.violation(row, _value(source.body, source) if in_model else None), source


def _complementarity_errors(problem: Problem, point: Vector, in_model: bool) -> _Errors:
    """The natural residual: the lesser of the complement's size, and the distance to the bound that its sign asks for.

    Each is scaled by its own terms. The dual that stands for the complement plays no part.
    """
    residual = ScaledResidual(problem, point)
    for level in problem.followers:
        for first, second in level.pairs:
            bounded, equation, dual = level.rows[first], level.rows[second], level.duals[first]
            source, activity = level.row_sources[second], bounded.body.value(point)
            miss = (_value(source.body, source) if in_model else equation.body.value(point)) - equation.lower
            size = miss + point.item(dual)
            if distance := residual.distance(bounded, activity, bounded.lower if size > 0 else bounded.upper):
                yield min(abs(size) / residual.scale(equation.body + Function.column(dual)), distance), source


def _gains_from_flatness(problem: Problem, point: Vector) -> _Errors:
    """What the leader would lose, in its objective and constraints, if flat followers were solved exactly."""
    if (exact := refined(problem, point)) is not point:
        leader, residual = problem.leader, ScaledResidual(problem, exact)
        claimed = leader.objective.value(point)
        yield (leader.objective.value(exact) - claimed) / max(1.0, abs(claimed)), leader.objective_source
        yield from zip(map(residual.violation, leader.rows), leader.row_sources, strict=True)


def _objective_errors(problem: Problem, point: Vector) -> _Errors:
    """Compare Pyomo's value of each objective with the engine's."""
    for level in problem.levels:
        own, scale = _value(level.objective_source, level.objective_source), level.objective.scale(point)
        if level is problem.leader and not level.objective.is_linear:  # multiplied out, its terms may dwarf the result
            scale = min(scale, tolerances.REPORTED_OBJECTIVE * max(1.0, abs(own)))
        yield abs(level.sign * own - level.objective.value(point)) / scale, level.objective_source
