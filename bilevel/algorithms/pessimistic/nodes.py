"""A set of the leader's decisions, with the ties that are known on all of it, and its optimistic relaxation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pyomo.core import Var

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import Column, Program, Row
from bilevel.algorithms.pessimistic.regions import CriticalRegion
from bilevel.modeling.problem import Problem


@dataclass(frozen=True)
class Node:
    bound: float = -math.inf
    rows: tuple[Row, ...] = ()
    """The sides of regions that hold, and the leader's constraints at known ties."""
    outside: tuple[tuple[Row, float], ...] = ()
    """The sides that are violated, each with the least violation that is searched."""
    objectives: tuple[Function, ...] = ()
    """The leader's objective at known ties."""

    def relaxation(self, problem: Problem, is_closure: bool = False) -> Problem:
        """An optimistic problem, with one more column for the largest of any `objectives`. A closure has no margins."""
        leader, rows = problem.leader, list(self.rows)
        rows += (Row(side.body, side.upper + (0.0 if is_closure else by), math.inf) for side, by in self.outside)
        if self.objectives:
            largest = Function.column(len(problem.columns))
            rows += (Row(each - largest, -math.inf, 0.0) for each in (leader.objective, *self.objectives))
            leader = replace(leader, columns=(*leader.columns, len(problem.columns)), objective=largest)
            columns, sources = (*problem.columns, Column()), (*problem.sources, Var(name="worst_objective"))
            problem = replace(problem, columns=columns, sources=sources, start=np.append(problem.start, math.nan))
        sources = (*leader.row_sources, *[leader.objective_source] * len(rows))
        return replace(problem, leader=replace(leader, rows=(*leader.rows, *rows), row_sources=sources))

    def holds(self, solution: Vector) -> bool:
        """False if a solver's tolerance has swallowed a margin."""
        return all(side.body.value(solution) > side.upper + by / 2 for side, by in self.outside)

    def split(self, problem: Problem, region: CriticalRegion, broken: Row | None, at: Vector) -> Iterator["Node"]:
        """A child beyond each side of the region, and one inside it.

        There, the region's tie must meet the constraint `broken` or, if that is None, it counts in the objective.
        """
        closure, rows = self.relaxation(problem, is_closure=True), self.rows
        box = implied_bounds(Program.assemble(closure.columns, closure.leader.rows, Function()))
        for side in region.sides:
            room, scale = function_range(side.body, *box)[1] - side.upper, _scale(side, set(problem.integers), at)
            if room > tolerances.ZERO * scale:
                margin = min(tolerances.JUMP * scale, tolerances.CLEARLY_NONZERO * room)
                yield replace(self, rows=rows, outside=(*self.outside, (side, margin)))
                rows += (side,)
        if broken is None:
            objective = problem.leader.objective.substitute(region.policy)
            yield replace(self, rows=rows, objectives=(*self.objectives, objective))
        else:
            yield replace(self, rows=(*rows, replace(broken, body=broken.body.substitute(region.policy))))


def _scale(side: Row, integers: set[int], at: Vector) -> float:
    """What a side's margin is relative to. A big-M must not let the margin pass over what the other terms can do."""
    scale = max(side.body.scale(at), abs(side.upper))
    steps = {key: a for key, a in side.body.terms.items() if key and integers.issuperset(key)}
    if not steps:
        return scale
    rest = side.body - Function(steps) - side.body.constant
    finest = min(*map(abs, steps.values()), rest.scale(at) if rest.terms else math.inf)
    return min(scale, finest * tolerances.CLEARLY_NONZERO / tolerances.JUMP)
