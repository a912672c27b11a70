"""An LP kept warm block by block, for heuristics whose steps leave some blocks as they were."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bilevel.algebra.components import Block, split
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import Vertex, WarmLp

Start = Sequence[tuple[Block, Any]]
"""The blocks of an LP, each with a feasible basis or None."""


class BlockLp:
    def __init__(self, lp: Program, start: Start | None = None) -> None:
        self._lp = lp
        self._parts = [_Part(*each) for each in start or [(block, None) for block in split(lp)]]

    def minimise(self, cost: Vector, deadline: Deadline, within: Program | None = None) -> Vertex:
        """`within` has the bounds on the columns, if they are not the LP's own."""
        point, duals, bounded = np.zeros(self._lp.width), np.zeros(self._lp.height), within or self._lp
        for part in self._parts:
            columns = part.block.columns
            vertex = part.minimise(cost[columns], np.stack([bounded.lower[columns], bounded.upper[columns]]), deadline)
            if vertex.point is None:
                return vertex
            point[columns], duals[part.block.rows] = vertex.point, vertex.row_duals
        return Vertex(Stop.LIMIT) if deadline.expired else Vertex(Stop.OPTIMAL, point, duals)


class _Part:
    def __init__(self, block: Block, basis: Any) -> None:
        self.block, self._basis = block, basis
        self._simplex: WarmLp | None = None
        self._cost, self._bounds = block.program.cost, np.stack([block.program.lower, block.program.upper])
        self._last = Vertex(Stop.FAILED)

    def minimise(self, cost: Vector, bounds: Vector, deadline: Deadline) -> Vertex:
        if self._simplex is None:
            self._simplex = WarmLp(self.block.program, self._basis)
        if len(moved := np.flatnonzero((bounds != self._bounds).any(axis=0))):
            self._simplex.set_bounds(moved, *bounds[:, moved])
        if len(moved) or self._last.point is None or not np.array_equal(cost, self._cost):
            self._cost, self._bounds, self._last = cost, bounds, self._simplex.minimise(cost, deadline)
        return self._last
