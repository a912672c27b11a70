"""The LPs of a branch-and-bound tree.

A node holds one solved state for each independent block of the relaxation. A branch changes one
bound, and so one block; the states of the others carry over.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.blocks import split
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.weak_duality import loosen
from bilevel.clock import Clock
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Effort, Stop
from bilevel.solvers.simplex import Simplex

Restriction = tuple[int, float, float]
"""A column, and a range that it must lie in."""
Branches = tuple[Restriction, Restriction]

_WORTH_A_THREAD = 1000  # columns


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


class Relaxation:
    def __init__(self, lp: Program, clock: Clock) -> None:
        self._lp, self._clock, self._blocks = lp, clock, split(lp)
        self._simplices = [Simplex(block.program) for block in self._blocks]
        self._applied: list[dict[int, tuple[float, float]]] = [{} for _ in self._blocks]
        self._ceilings = [math.inf] * len(self._blocks)
        self._block_of, self._place = np.zeros((2, lp.width), dtype=np.intp)
        for number, block in enumerate(self._blocks):
            self._block_of[block.columns], self._place[block.columns] = number, np.arange(len(block.columns))
        self.root = self.restore(tuple(State((), -math.inf) for _ in self._blocks))

    def value(self, node: Node) -> float:
        values = [state.value for state in node]
        return math.inf if math.inf in values else self._lp.offset + sum(values)

    def give_up_above(self, value: float) -> None:
        """Cut short the LPs of nodes that are sure to lie above this value."""
        if math.isfinite(margin := value - self.value(self.root)):
            self._ceilings = [-float(loosen(-state.value - margin)) for state in self.root]
            for simplex, ceiling in zip(self._simplices, self._ceilings, strict=True):
                simplex.give_up_above(ceiling)

    def children(self, node: Node, branches: Branches, pool: Executor) -> list[Node]:
        """Both children. They are solved side by side where each has a large block to itself."""
        first, second = (self._block_of.item(restriction[0]) for restriction in branches)
        if first == second or len(self._blocks[first].columns) < _WORTH_A_THREAD:
            return [self._child(node, restriction) for restriction in branches]
        aside = pool.submit(self._child, node, branches[0])
        here = self._child(node, branches[1])
        return [aside.result(), here]

    def _child(self, node: Node, restriction: Restriction) -> Node:
        number = self._block_of.item(restriction[0])
        state = self._solve(number, (*node[number].restrictions, restriction), node[number])
        return (*node[:number], state, *node[number + 1 :])

    def restore(self, node: Node) -> Node:
        return tuple(
            self._solve(number, state.restrictions, state) if state.point is None else state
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

    def _ranges(self, number: int, restrictions: tuple[Restriction, ...]) -> dict[int, tuple[float, float]]:
        lp, ranges = self._blocks[number].program, dict[int, tuple[float, float]]()
        for column, lower, upper in restrictions:
            place = self._place.item(column)
            before = ranges.get(place) or (lp.lower.item(place), lp.upper.item(place))
            ranges[place] = max(before[0], lower), min(before[1], upper)
        return ranges

    def _solve(self, number: int, restrictions: tuple[Restriction, ...], parent: State) -> State:
        lp, simplex = self._blocks[number].program, self._simplices[number]
        ranges, applied = self._ranges(number, restrictions), self._applied[number]
        if any(lower > upper for lower, upper in ranges.values()):
            return State(restrictions, math.inf)
        changes = {j: (lp.lower.item(j), lp.upper.item(j)) for j in applied.keys() - ranges.keys()}
        changes.update(ranges.items() - applied.items())
        if changes:
            lower, upper = map(np.array, zip(*changes.values(), strict=True))
            simplex.set_bounds(np.fromiter(changes, dtype=np.intp), lower, upper)
        self._applied[number] = ranges
        vertex = simplex.minimise(lp.cost, self._clock, start=parent.basis, duals=False)
        if vertex.point is not None:
            return State(restrictions, float(lp.cost @ vertex.point), vertex.point, simplex.save_basis())
        values = {Stop.INFEASIBLE: math.inf, Stop.CUTOFF: self._ceilings[number]}
        return State(restrictions, values.get(vertex.stop, parent.value))

    def _far_point(self, number: int, state: State) -> Vector | None:
        lp = self._blocks[number].program
        lower, upper = lp.lower.copy(), lp.upper.copy()
        for place, (low, high) in self._ranges(number, state.restrictions).items():
            lower[place], upper[place] = low, high
        far = tolerances.LARGEST_BIG_M  # only to see which pairs break out there: no bound rests on it
        boxed = replace(lp, lower=np.maximum(lower, -far), upper=np.minimum(upper, far))
        anywhere = replace(lp, lower=lower, upper=upper, cost=0 * lp.cost)
        points = (Highs().solve(program, Effort(self._clock)).point for program in (boxed, anywhere))
        return next((point for point in points if point is not None), None)
