"""Leaves out the followers' nonlinear inequalities that are far from binding, until a point breaks them.

In a large model, most such rows never bind, and they are most of its optimality conditions. A point
that meets them anyway has zero multipliers there, and so meets the full conditions.
"""

import math
from dataclasses import replace

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Row
from bilevel.modeling.problem import Problem

_NEAR = 0.3  # of the way from a row's middle to its bound
_LEFT_OUT = Row(Function(), -math.inf, math.inf)


class LazyConstraints:
    def __init__(self, problem: Problem, point: Vector) -> None:
        self._problem = problem
        self._far = {
            dual: row
            for follower in problem.followers
            for dual, row in zip(follower.duals, follower.rows, strict=True)
            if row.lower < row.upper and not point[dual] and not row.body.is_linear and _room(row, point) > _NEAR
        }

    def __len__(self) -> int:
        return len(self._far)

    def without(self) -> Problem:
        """The problem, with each far row's place kept by an empty one."""
        followers = []
        for follower in self._problem.followers:
            rows = zip(follower.duals, follower.rows, strict=True)
            followers.append(replace(follower, rows=tuple(_LEFT_OUT if j in self._far else row for j, row in rows)))
        return replace(self._problem, followers=tuple(followers))

    def restore(self, point: Vector) -> bool:
        """If the point breaks a far row, take back all that it is near to. Says whether it did."""
        rooms = {dual: _room(row, point) for dual, row in self._far.items()}
        if broken := min(rooms.values(), default=1.0) <= 0:
            self._far = {dual: row for dual, row in self._far.items() if rooms[dual] > _NEAR}
        return broken


def _room(row: Row, point: Vector) -> float:
    """A row's slack, as a share of half its range or, if it has one bound, of that."""
    size = (row.upper - row.lower) / 2
    if math.isinf(size):
        size = min(abs(bound - row.body.constant) for bound in (row.lower, row.upper))
    try:
        level = row.body.value(point)
    except (ArithmeticError, ValueError):
        return 0.0
    return min(level - row.lower, row.upper - level) / size if 0 < size < math.inf else 0.0
