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
        self._lp, self._start = lp, start or [(block, None) for block in split(lp)]
        self._warm: dict[int, WarmLp] = {}
        self._solved: dict[int, tuple[Vector, Vertex]] = {}
        """For each block, its last cost and optimum."""

    def minimise(self, cost: Vector, deadline: Deadline, within: Program | None = None) -> Vertex:
        """`within` has the bounds on the columns, if they are not the LP's own."""
        point, duals, bounded = np.zeros(self._lp.width), np.zeros(self._lp.height), within or self._lp
        for number, (block, basis) in enumerate(self._start):
            if number not in self._warm:
                self._warm[number] = WarmLp(block.program, basis)
            warm, own = self._warm[number], cost[block.columns]
            has_moved = warm.set_bounds(bounded.lower[block.columns], bounded.upper[block.columns])
            last_cost, vertex = self._solved.pop(number, (own, None))
            if vertex is None or has_moved or not np.array_equal(own, last_cost):
                vertex = warm.minimise(own, deadline)
            if vertex.point is None:
                return vertex
            self._solved[number] = own, vertex
            point[block.columns], duals[block.rows] = vertex.point, vertex.row_duals
        return Vertex(Stop.LIMIT) if deadline.expired else Vertex(Stop.OPTIMAL, point, duals)
