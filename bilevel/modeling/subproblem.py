"""A part of a problem as a problem of its own, with everything else fixed at a point. No Pyomo model is involved."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Column, Program, Row
from bilevel.modeling.problem import Level, Problem
from bilevel.modeling.reader import to_rounding


@dataclass(frozen=True)
class Subproblem:
    problem: Problem
    places: list[int]
    """The whole problem's column for each of the problem's last columns."""
    base: Vector

    @staticmethod
    def of(whole: Problem, leader: Level, followers: tuple[Level, ...], point: Vector) -> "Subproblem":
        """What the reader gives once every variable that these levels do not own is fixed.

        Raises ArithmeticError or ValueError where an expression is undefined at the point.
        """
        levels = leader, *followers
        places = [j for level in followers for j in level.duals] + sorted(j for each in levels for j in each.columns)
        numbers = {column: place for place, column in enumerate(places)}
        held = {j: Function.number(point.item(j)) for level in levels for j in level.mentioned if j not in numbers}
        first, *others = (level.substitute(held) for level in levels)
        remainders = _remainders(first.objective, leader.objective, held)
        first = replace(first, objective=_without_endless(first.objective, remainders, whole, (first, *others)))
        own, *rest = (_renumbered(level, numbers) for level in (first, *others))
        columns, sources = (tuple(each[j] for j in places) for each in (whole.columns, whole.sources))
        own = replace(own, block=whole.leader.block, duals=range(0))  # the user's names are looked up in the model
        problem = Problem(columns, sources, own, tuple(rest), point[places])
        return Subproblem(problem, places, point)

    def as_follower(self, block: Any) -> "Subproblem":
        """A part without followers, as the follower `block` under a leader that wants the same."""
        own, count = self.problem.leader, len(self.problem.leader.rows)
        follower = replace(_renumbered(own, {j: j + count for j in own.columns}), block=block, duals=range(count))
        leader = replace(follower, block=own.block, columns=(), rows=(), row_sources=(), duals=range(0))
        columns, sources = (Column(),) * count + self.problem.columns, own.row_sources + self.problem.sources
        start = np.append(np.full(count, math.nan), self.problem.start)
        return replace(self, problem=Problem(columns, sources, leader, (follower,), start))

    def in_whole(self, solution: Vector) -> Vector:
        """The whole problem's point for a solution of this part."""
        point = self.base.copy()
        point[self.places] = solution[len(solution) - len(self.places) :]
        return point


def _remainders(objective: Function, stated: Function, held: dict[int, Function]) -> dict[int, float]:
    """The costs that cancel but for rounding once the others are held, of columns that no other term has."""
    sizes = {j: Function.number(abs(value.constant)) for j, value in held.items()}
    plain = {key: abs(a) for key, a in stated.terms.items() if not any(isinstance(f, Atom) for f in key)}
    gross, curved = Function(plain).substitute(sizes).terms, objective.nonlinear_part().columns()
    return {
        j: cost
        for j, cost in objective.linear_terms()
        if j not in curved and abs(cost) <= tolerances.FEASIBILITY * gross.get((j,), 0.0)
    }


def _without_endless(objective: Function, costs: dict[int, float], whole: Problem, levels: Iterable[Level]) -> Function:
    """A price that equals a cost but for rounding must not let an unbounded quantity gain without limit."""
    if not costs:
        return objective
    rows = [row for level in levels for row in level.rows if row.body.is_linear]
    lower, upper = implied_bounds(Program.assemble(whole.columns, rows, Function()))
    lost = {(j,) for j, cost in costs.items() if math.isinf(lower[j] if cost > 0 else upper[j])}
    return Function({key: value for key, value in objective.terms.items() if key not in lost})


def _renumbered(level: Level, numbers: dict[int, int]) -> Level:
    atoms: dict[Atom, Atom] = {}
    return replace(
        level,
        columns=tuple(numbers[j] for j in level.columns),
        objective=level.objective.renumbered(numbers, atoms),
        rows=tuple(to_rounding(Row(row.body.renumbered(numbers, atoms), row.lower, row.upper)) for row in level.rows),
    )
