"""Lazy constraints: the followers' nonlinear inequalities that are far from active are left out until violated.

In a large model most such constraints are never active, yet they make up most of the optimality conditions.
A point that satisfies them anyway has zero multipliers for them, and so satisfies the full conditions.
"""

import math
from dataclasses import replace

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Row
from bilevel.modeling.problem import Problem

_NEAR = 0.3  # of the way from a constraint's middle to its bound
_LEFT_OUT = Row(Function(), -math.inf, math.inf)


class LazyConstraints:
    def __init__(self, problem: Problem, point: Vector) -> None:
        self._problem = problem
        self._omitted = {
            dual: row
            for follower in problem.followers
            for dual, row in zip(follower.duals, follower.rows, strict=True)
            if row.lower < row.upper
            and not point[dual]
            and not row.body.is_linear
            and _relative_slack(row, point) > _NEAR
        }

    def __len__(self) -> int:
        return len(self._omitted)

    def without(self) -> Problem:
        """The problem with an empty constraint in place of each lazy one, so that the duals keep their columns."""
        followers = []
        for follower in self._problem.followers:
            rows = zip(follower.duals, follower.rows, strict=True)
            followers.append(replace(follower, rows=tuple(_LEFT_OUT if j in self._omitted else row for j, row in rows)))
        return replace(self._problem, followers=tuple(followers))

    def restore(self, point: Vector) -> bool:
        """If the point violates a lazy constraint, restore all that are nearly active there, and return True."""
        slacks = {dual: _relative_slack(row, point) for dual, row in self._omitted.items()}
        if broken := min(slacks.values(), default=1.0) <= 0:
            self._omitted = {dual: row for dual, row in self._omitted.items() if slacks[dual] > _NEAR}
        return broken


def _relative_slack(row: Row, point: Vector) -> float:
    """A constraint's slack, as a share of half its range or, if it has only one bound, of that bound."""
    size = (row.upper - row.lower) / 2
    if math.isinf(size):
        size = min(abs(bound - row.body.constant) for bound in (row.lower, row.upper))
    try:
        level = row.body.value(point)
    except (ArithmeticError, ValueError):
        return 0.0
    return min(level - row.lower, row.upper - level) / size if 0 < size < math.inf else 0.0
