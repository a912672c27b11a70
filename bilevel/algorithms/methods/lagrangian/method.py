"""Lagrangian decomposition (Guignard and Kim, 1987): a bound that adds up over blocks, where a tree would multiply.

Each block is solved on its own, with multipliers on the linking rows and on its copies of the linking columns. For any
multipliers, the blocks' bounds add up to a bound on the whole. The first ones are the LP relaxation's duals, so the
first bound is no weaker than that. Independent components are the case without links, in which the bound is exact.

Once the multipliers have converged, the search branches on a linking integer on which the blocks disagree (Carøe and
Schultz, 1999), until the blocks are independent. Where there is none, it merges the blocks into larger ones.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices
from bilevel.algorithms.methods.lagrangian.ascent import METHOD, DualAscent
from bilevel.algorithms.methods.lagrangian.blocks import find_blocks
from bilevel.algorithms.methods.lagrangian.relaxation import LagrangianRelaxation, Prices
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import WarmLp


@dataclass(frozen=True)
class _Node:
    mpec: Mpec
    most_violated: float
    """The size up to which its blocks are merged."""
    prices: Prices | None = None


def run(search: Search, deadline: Deadline) -> None:
    decompose(search.compact, search.compact.mpec, deadline)


def decompose(kkt: MpecState, mpec: Mpec, deadline: Deadline) -> None:
    """`mpec` has the state's points, and an objective that is no higher."""
    kkt.search.log.begin(METHOD)
    ascent, lp, order = DualAscent(kkt, mpec), WarmLp(mpec.program.linear_relaxation()), itertools.count(0, -1)
    open_nodes, closed_bound = [(-math.inf, next(order), _Node(mpec, settings.block_violated_pairs))], math.inf
    while open_nodes and not (deadline.expired or kkt.is_finished):
        bound, _, node = heapq.heappop(open_nodes)
        ascent.begin(bound, min([closed_bound, *(each[0] for each in open_nodes[:1])]))
        if (children := _refine(node, ascent, lp, deadline)) is None:
            return
        if not children:
            closed_bound = min(closed_bound, ascent.bound)
        for child in children:
            heapq.heappush(open_nodes, (ascent.bound, next(order), child))


def _refine(node: _Node, ascent: DualAscent, lp: WarmLp, deadline: Deadline) -> list[_Node] | None:
    """Raise a node's bound, and give what takes its place. None if decomposition is of no further use."""
    mpec, program = node.mpec, node.mpec.program
    lp.set_bounds(program.lower, program.upper)
    root = lp.minimise(program.cost, deadline)
    if root.stop is Stop.INFEASIBLE or root.point is not None:
        ascent.raise_bound(math.inf if root.point is None else program.objective(root.point))
    if ascent.is_closed:
        return []
    if root.point is None or root.row_duals is None:
        return None
    blocks = find_blocks(mpec, root.point, node.most_violated)
    if len(blocks) < 2 and node.prices is None:
        return None
    relaxation = LagrangianRelaxation(mpec, blocks, root.point)
    prices = node.prices.merged_into(blocks) if node.prices else Prices.from_duals(mpec, blocks, root.row_duals)
    converged = ascent.maximise(relaxation, relaxation.multipliers(prices), deadline)
    if ascent.is_closed or converged is None:
        return [] if ascent.is_closed else None
    prices, linking = relaxation.prices(converged[0]), relaxation.linking_columns
    if len(linking) and program.integer[linking].all():
        return [_Node(half, node.most_violated, prices) for half in _halves(mpec, linking, converged[1])]
    most = 2 * node.most_violated
    while (count := len(find_blocks(mpec, root.point, most))) >= len(blocks) and most < len(mpec.pairs):
        most *= 2
    return [_Node(mpec, most, prices)] if 1 < count < len(blocks) else None


def _halves(mpec: Mpec, integers: Indices, mean: Vector) -> list[Mpec]:
    """Branch on the integer whose mean over the blocks is furthest from a whole number."""
    program, column = mpec.program, integers[np.abs(mean[integers] - np.round(mean[integers])).argmax()]
    below = min(math.floor(mean[column] + tolerances.MIP_FEASIBILITY), program.upper[column] - 1)
    upper, lower = program.upper.copy(), program.lower.copy()
    upper[column], lower[column] = below, below + 1
    return [replace(mpec, program=half) for half in (replace(program, upper=upper), replace(program, lower=lower))]
