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
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.components import components
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices
from bilevel.algorithms.methods.complementarity_branching import tree_of
from bilevel.algorithms.methods.lagrangian.ascent import DualAscent
from bilevel.algorithms.methods.lagrangian.blocks import find_blocks, first_blocks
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
    most_violated: float | None = None
    """The size up to which its blocks are merged, once that is chosen."""
    prices: Prices | None = None


def run(search: Search, deadline: Deadline) -> None:
    decompose(search.compact, search.compact.mpec, lambda: search.shared(tree_of).forecast(deadline), deadline)


def run_if_independent(search: Search, deadline: Deadline) -> None:
    """Where the MPEC falls apart, nothing else is worth trying first."""
    program, pairs = search.compact.mpec.program, search.compact.mpec.pairs
    free = np.flatnonzero(program.lower < program.upper)
    joins = sparse.vstack([pairs.incidence(program.width), program.matrix], format="csr")
    if len(pairs) and np.bincount(components(joins[:, free])[0][: len(pairs)]).max() <= len(pairs) / 2:
        run(search, deadline)


def decompose(kkt: MpecState, mpec: Mpec, forecast: Callable[[], float], deadline: Deadline) -> None:
    """`mpec` has the state's points, and an objective that is no higher. `forecast` gives what a tree may reach."""
    ascent, lp, order = DualAscent(kkt, mpec), WarmLp(mpec.program.linear_relaxation()), itertools.count(0, -1)
    forecast = cache(forecast)
    open_nodes, closed_bound = [(-math.inf, next(order), _Node(mpec))], math.inf
    while open_nodes and not (deadline.expired or kkt.is_finished):
        bound, _, node = heapq.heappop(open_nodes)
        ascent.begin(bound, min([closed_bound, *(each[0] for each in open_nodes[:1])]))
        if (children := _refine(node, ascent, lp, forecast, deadline)) is None:
            return
        if not children:
            closed_bound = min(closed_bound, ascent.bound)
        for child in children:
            heapq.heappush(open_nodes, (ascent.bound, next(order), child))


def _refine(
    node: _Node, ascent: DualAscent, lp: WarmLp, forecast: Callable[[], float], deadline: Deadline
) -> list[_Node] | None:
    """Raise a node's bound, and give what takes its place. None if decomposition is of no further use."""
    mpec, program, most = node.mpec, node.mpec.program, node.most_violated
    lp.set_bounds(program.lower, program.upper)
    root = lp.minimise(program.cost, deadline)
    if root.stop is Stop.INFEASIBLE or root.point is not None:
        ascent.raise_bound(math.inf if root.point is None else program.objective(root.point))
    if ascent.is_closed:
        return []
    if root.point is None or root.row_duals is None:
        return None
    blocks, most = first_blocks(mpec, root.point) if most is None else (find_blocks(mpec, root.point, most), most)
    if len(blocks) < 2 and node.prices is None:
        return None
    relaxation = LagrangianRelaxation(mpec, blocks, root.point)
    linking, is_linked = relaxation.linking_columns, len(relaxation.bundle.centre) > 0
    rival = forecast() if len(blocks) <= settings.few_blocks and is_linked else -math.inf
    if rival >= ascent.most_hoped(program.objective(root.point)):
        return None
    prices = (node.prices and node.prices.merged_into(blocks)) or Prices.from_duals(mpec, blocks, root.row_duals)
    mean = ascent.maximise(relaxation, relaxation.multipliers(prices), rival, deadline)
    if ascent.is_closed or mean is None or ascent.bound < rival:
        return [] if ascent.is_closed else None
    prices = relaxation.prices(relaxation.bundle.centre)
    if len(linking) and program.integer[linking].all():
        return [_Node(half, most, prices) for half in _halves(mpec, linking, mean)]
    most *= 2
    while (count := len(find_blocks(mpec, root.point, most))) >= len(blocks) and most < len(mpec.pairs):
        most *= 2
    return [_Node(mpec, most, prices)] if 1 < count < len(blocks) else None


def _halves(mpec: Mpec, integers: Indices, mean: Vector) -> list[Mpec]:
    """Branch on the integer whose mean over the blocks is furthest from a whole number."""
    program, column = mpec.program, integers[np.abs(mean[integers] - np.round(mean[integers])).argmax()]
    below = min(math.floor(mean[column] + tolerances.MIP_FEASIBILITY), np.ceil(program.upper[column]) - 1)
    upper, lower = program.upper.copy(), program.lower.copy()
    upper[column], lower[column] = below, below + 1
    return [replace(mpec, program=half) for half in (replace(program, upper=upper), replace(program, lower=lower))]
