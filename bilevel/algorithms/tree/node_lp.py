"""The LPs of a branch-and-bound tree.

A node holds one solved state for each independent block of the relaxation. A branch changes one
bound, and so one block; the states of the others carry over.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.components import split
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.settings import settings
from bilevel.algorithms.tree.sifting import Ranges, Sifting, Solved
from bilevel.deadline import Deadline
from bilevel.parallel.executor import Workers
from bilevel.solvers.block_lp import Start
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.safe_bounds import loosen
from bilevel.solvers.warm_lp import WarmLp

Restriction = tuple[int, float, float]
"""A column, and a range that it must lie in."""
Branches = tuple[Restriction, Restriction]


@dataclass(frozen=True, slots=True)
class State:
    """One block's LP under some restrictions. `value` is a valid bound on it even if it was not solved."""

    restrictions: tuple[Restriction, ...]
    value: float
    point: Vector | None = None
    basis: Any = None


Node = tuple[State, ...]


def lighten(node: Node) -> Node:
    """The node without its solutions, which `Relaxation.restore` finds again."""
    return tuple(State(state.restrictions, state.value) for state in node)


def _has_drifted(lp: Program, point: Vector) -> bool:
    """From another node's basis, on badly scaled data, HiGHS may call optimal a point that violates the rows."""
    levels = lp.matrix @ point
    return bool(np.maximum(lp.row_lower - levels, levels - lp.row_upper).max(initial=0.0) > tolerances.CERTIFICATE)


def _bounds_within(lp: Program, ranges: Ranges) -> tuple[Vector, Vector]:
    lower, upper = lp.lower.copy(), lp.upper.copy()
    for column, (low, high) in ranges.items():
        lower[column], upper[column] = low, high
    return lower, upper


class _NodeSolver:
    """One block's LP. A large one is solved by sifting for as long as that pays, and otherwise whole."""

    def __init__(self, lp: Program, tie_cost: Vector, deadline: Deadline) -> None:
        self._lp, self._warm = lp, WarmLp(lp)
        if tie_cost.any():
            self._warm.minimise(lp.cost + tie_cost, deadline, duals=False)
        if lp.width >= max(settings.primal_least_columns, settings.primal_least_aspect * lp.height):
            self._warm.begin_with_primal()
        self._optimum: tuple[Vector, Indices] | None = None
        self.sifting: Sifting | None = None
        self.root_basis: Any = None

    @property
    def is_slow(self) -> bool:
        """Whether a solve keeps HiGHS busy for long enough to share the work between threads."""
        if self.sifting is not None:
            return self.sifting.is_large
        return self._optimum is None and self._lp.width >= settings.thread_least_columns

    def minimise(self, ranges: Ranges, ceiling: float, deadline: Deadline, start: Any) -> Solved | None:
        """None if nothing was learnt. A basis comes with the solver that it belongs to."""
        solver, basis = start or (None, None)
        if ranges and (sifting := self._paying_sifting()):
            solved = sifting.minimise(ranges, ceiling, deadline, basis if solver is sifting else None)
            if solved is not None:
                return Solved(solved.value, solved.point, solved.basis and (sifting, solved.basis))
        lp, warm = self._lp, self._warm
        warm.set_bounds(*_bounds_within(lp, ranges))
        warm.give_up_above(ceiling)
        vertex = warm.minimise(lp.cost, deadline, start=basis if solver is warm else None, duals=False)
        if vertex.point is not None and _has_drifted(lp, vertex.point):
            warm.forget()
            vertex = warm.minimise(lp.cost, deadline, duals=False)
        if vertex.point is None:
            value = {Stop.INFEASIBLE: math.inf, Stop.CUTOFF: ceiling}.get(vertex.stop)
            return None if value is None else Solved(value)
        basis = warm.save_basis()
        if not ranges and self.root_basis is None:
            self.root_basis = basis
            if lp.width + lp.height >= settings.sifting_least_size and lp.matrix.nnz:
                self._optimum = vertex.point, warm.basic()
        return Solved(float(lp.cost @ vertex.point), vertex.point, (warm, basis))

    def _paying_sifting(self) -> Sifting | None:
        if self._optimum is not None:  # not before the first branch, as most trees end at the root
            optimum, self._optimum = self._optimum, None
            with suppress(RuntimeError):
                self.sifting = Sifting(self._lp, *optimum)
        if self.sifting is not None and not self.sifting.pays:
            self.sifting = None
        return self.sifting


class Relaxation:
    def __init__(self, lp: Program, deadline: Deadline, multipliers: Indices | None = None) -> None:
        """Of tied optima, the root takes one with small `multipliers`, lest they violate pairs for no gain."""
        tie_cost = np.zeros(lp.width)
        if multipliers is not None:
            tie_cost[multipliers] = tolerances.TIE_COST * (lp.cost[multipliers] == 0)
        self._lp, self._deadline, self._blocks = lp, deadline, split(lp)
        self._solvers = [_NodeSolver(block.program, tie_cost[block.columns], deadline) for block in self._blocks]
        self._limit = math.inf
        self._block_of, self._place = np.zeros((2, lp.width), dtype=np.intp)
        for number, block in enumerate(self._blocks):
            self._block_of[block.columns], self._place[block.columns] = number, np.arange(len(block.columns))
        unsolved = tuple(State((), -math.inf) for _ in self._blocks)
        with Workers(threads=None if sum(solver.is_slow for solver in self._solvers) > 1 else 1) as pool:
            self.root = tuple(pool.map(lambda number: self._solve(unsolved, number, ()), range(len(unsolved))))

    @property
    def start(self) -> Start:
        """For other solvers of the same LP."""
        return [(block, solver.root_basis) for block, solver in zip(self._blocks, self._solvers, strict=True)]

    def value(self, node: Node) -> float:
        values = [state.value for state in node]
        return math.inf if math.inf in values else self._lp.offset + sum(values)

    def give_up_above(self, value: float) -> None:
        """Cut short the LPs of nodes that are sure to lie above this value."""
        self._limit = value

    def children(self, node: Node, branches: Branches, pool: Workers) -> list[Node]:
        """Both children. They are solved side by side where each has a slow block to itself."""
        first, second = (self._block_of.item(restriction[0]) for restriction in branches)
        if first == second or not self._solvers[first].is_slow:
            return [self._child(node, restriction) for restriction in branches]
        aside = pool.submit(self._child, node, branches[0])
        here = self._child(node, branches[1])
        return [aside.result(), here]

    def _child(self, node: Node, restriction: Restriction) -> Node:
        number = self._block_of.item(restriction[0])
        state = self._solve(node, number, (*node[number].restrictions, restriction))
        return (*node[:number], state, *node[number + 1 :])

    def restore(self, node: Node) -> Node:
        return tuple(
            self._solve(node, number, state.restrictions) if state.point is None else state
            for number, state in enumerate(node)
        )

    def point(self, node: Node) -> Vector | None:
        """The node's optimum or, where it is unbounded, a point far out. None if the LP solver fails."""
        point = np.zeros(self._lp.width)
        for number, (block, state) in enumerate(zip(self._blocks, node, strict=True)):
            part = self._far_point(number, state) if state.point is None else state.point
            if part is None:
                return None
            point[block.columns] = part
        return point

    def _ranges(self, number: int, restrictions: tuple[Restriction, ...]) -> Ranges:
        lp, ranges = self._blocks[number].program, Ranges()
        for column, lower, upper in restrictions:
            place = self._place.item(column)
            before = ranges.get(place) or (lp.lower.item(place), lp.upper.item(place))
            ranges[place] = max(before[0], lower), min(before[1], upper)
        return ranges

    def _solve(self, parent: Node, number: int, restrictions: tuple[Restriction, ...]) -> State:
        ranges, before = self._ranges(number, restrictions), parent[number]
        if any(lower > upper for lower, upper in ranges.values()):
            return State(restrictions, math.inf)
        margin = self._limit - self.value(parent)
        ceiling = -float(loosen(-before.value - margin)) if math.isfinite(margin) else math.inf
        solved = self._solvers[number].minimise(ranges, ceiling, self._deadline, before.basis) or Solved(before.value)
        return State(restrictions, solved.value, solved.point, solved.basis)

    def _far_point(self, number: int, state: State) -> Vector | None:
        lp = self._blocks[number].program
        lower, upper = _bounds_within(lp, self._ranges(number, state.restrictions))
        far = tolerances.LARGEST_BIG_M  # only to see which pairs break out there: no bound rests on it
        boxed = replace(lp, lower=np.maximum(lower, -far), upper=np.minimum(upper, far))
        anywhere = replace(lp, lower=lower, upper=upper, cost=0 * lp.cost)
        points = (Highs().solve(program, Controls(self._deadline)).point for program in (boxed, anywhere))
        return next((point for point in points if point is not None), None)
