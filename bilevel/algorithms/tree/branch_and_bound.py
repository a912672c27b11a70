"""Branch and bound on the complementarity pairs themselves (after Bard and Moore, 1990).

One child sets a pair's slack to zero and the other its multiplier, exactly, so there is no big-M
and no tolerance to exploit. Any point that violates no pair is bilevel feasible.
"""

import heapq
import itertools
import math

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics.padm import Padm
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.heuristics.rounding import round_freely
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import Stall, settings
from bilevel.algorithms.tree.node_lp import Branches, Node, Relaxation, lighten
from bilevel.algorithms.tree.pseudocosts import Pseudocosts
from bilevel.deadline import Deadline
from bilevel.parallel.executor import Workers
from bilevel.reformulations.mpec import Mpec

_METHOD = "branch and bound"


class BranchAndBound:
    """The search tree of a linear MPEC. The leader's integers are branched on in the same tree."""

    def __init__(self, kkt: MpecState, deadline: Deadline, below: Mpec | None = None, breaks_ties: bool = True) -> None:
        """`below` stands in for the state's own MPEC: it has the same points, and an objective that is no higher.

        With `breaks_ties`, the root is the tied optimum with the smallest multipliers. That pays only in a proof.
        """
        kkt.search.log.begin(_METHOD)
        mpec, self._deadline = below or kkt.mpec, deadline
        self._kkt, self._program, self._pairs = kkt, mpec.program, mpec.pairs
        self._relaxation = Relaxation(
            kkt.lp or self._program.linear_relaxation(), deadline, self._pairs.multiplier if breaks_ties else None
        )
        self.start = start = None if kkt.lp else self._relaxation.start
        """The root's bases, unless its LP has cuts."""
        self._piece_search = PieceSearch(kkt, mpec=mpec, start=start)
        self.underrated: list[Vector] = []
        """The feasible points that are better than the cutoff only by `below`'s objective."""
        self._pseudocosts = Pseudocosts(self._pairs)
        needs_points = len(self._pairs) > settings.padm_least_pairs and not kkt.lp  # heuristics run beside cuts
        self._padm = Padm(kkt, self._piece_search, mpec, start) if needs_points else None
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count(0, -1)  # of equal nodes the newest goes first, which dives
        self._closed_bound = math.inf
        self._bounds: list[float] = []
        """The bound at each node that has been opened."""
        self.integers_matter = True
        """Whether an integer could not be rounded at the last look. Looking is too slow for every node."""
        self._add(self._relaxation.root)

    @property
    def exhausted(self) -> bool:
        return not self._open or self._open[0][0] >= self._kkt.cutoff

    @property
    def lowest_point(self) -> Vector | None:
        """The optimum of the open node with the lowest bound, if it is at hand."""
        node = self._open[0][2] if self._open else None
        return self._relaxation.point(node) if node and all(state.point is not None for state in node) else None

    def has_stalled(self, stall: Stall) -> bool:
        """Whether the last doubling of the nodes has closed little of the gap, or they are already many."""
        if len(self._bounds) < settings.stall_least_nodes:
            return False
        now, before = self._bounds[-1], self._bounds[len(self._bounds) // 2]
        is_slow = before == -math.inf or now - before < stall.share * (self._kkt.best - before)
        return is_slow or len(self._bounds) >= stall.most_nodes

    def forecast(self, deadline: Deadline) -> float:
        """Search for a short while, and extrapolate the bound to the deadline from the last doubling of nodes."""
        self.run(probe := deadline.part(settings.forecast_share), 2 * settings.stall_least_nodes)
        if len(self._bounds) < 2:
            return -math.inf
        now, before = self._bounds[-1], self._bounds[len(self._bounds) // 2]
        doublings = min(math.log2(1 + deadline.remaining / probe.elapsed), settings.forecast_doublings)
        return now + doublings * (now - before) if math.isfinite(before) else now

    def run(self, deadline: Deadline, until_node: float = math.inf, until: Stall | None = None) -> None:
        """Search, best bound first, until the search is over or so many nodes have been opened in all."""
        kkt = self._kkt
        kkt.search.log.begin(_METHOD)
        with Workers(threads=1) as pool:
            while True:
                lowest = self._open[0][0] if self._open else math.inf
                kkt.submit_bound(min(lowest, self._closed_bound, kkt.best), _METHOD)
                is_enough = len(self._bounds) >= until_node or (until is not None and self.has_stalled(until))
                if self.exhausted or kkt.is_finished or deadline.expired or is_enough:
                    return
                self._relaxation.give_up_above(kkt.best)
                self._expand(self._relaxation.restore(heapq.heappop(self._open)[2]), pool)
                self._bounds.append(lowest)
                kkt.search.log.count_nodes()

    def _add(self, node: Node) -> None:
        value = self._relaxation.value(node)
        if value >= self._kkt.cutoff:
            self._close(value)
            return
        crowded = len(self._open) * self._program.width > settings.stored_node_entries
        heapq.heappush(self._open, (value, next(self._order), lighten(node) if crowded else node))

    def _close(self, value: float) -> None:
        """Give a node up. Its bound stays on record, so one that could not be solved prevents a proof."""
        self._closed_bound = min(self._closed_bound, value)

    def _expand(self, node: Node, pool: Workers) -> None:
        kkt, relaxation = self._kkt, self._relaxation
        value = relaxation.value(node)
        point = relaxation.point(node) if value < kkt.cutoff else None
        branches, pair = (None, None) if point is None else self._branches(node, value, point)
        if point is None or branches is None or value >= kkt.cutoff:
            self._close(value)
            return
        children = relaxation.children(node, branches, pool)
        if pair is not None and value > -math.inf:
            gains = [min(relaxation.value(child), kkt.best) - value for child in children]
            self._pseudocosts.learn(pair, point, np.array(gains))
        for child in children:
            self._add(child)

    def _branches(self, node: Node, value: float, point: Vector) -> tuple[Branches | None, int | None]:
        """How to split a node, and the violated pair that this decides, if it is one."""
        violated = self._pairs.violations(point) > tolerances.ZERO
        periodic = len(self._bounds) % settings.nodes_per_heuristic == 0
        if periodic and self._padm and violated.any():
            self._padm.improve(point, self._deadline)
        rounded = point
        if periodic or self.integers_matter or not violated.any():
            rounded, stuck = round_freely(self._program, point)
            distances = np.abs(point[stuck] - np.round(point[stuck]))
            self.integers_matter = bool(distances.max(initial=0.0) > tolerances.MIP_FEASIBILITY)
            if self.integers_matter:
                return _integer_branches(stuck.item(distances.argmax()), point), None
        if violated.any():
            pair = self._pseudocosts.best(point, violated)
            return self._pair_branches(pair), pair
        self._take(value, point, rounded)
        if value < self._kkt.cutoff and self._program is not self._kkt.mpec.program:
            self.underrated.append(point)
        return self._remaining_branches(node, point), None

    def _take(self, value: float, point: Vector, rounded: Vector) -> None:
        """Submit the point of a node that violates nothing beyond the tolerances."""
        kkt = self._kkt
        exact = value > -math.inf and self._pairs.violations(point).max(initial=0.0) <= 0
        if exact and kkt.submit_point(rounded, _METHOD):
            return
        binding = self._pairs.binding(point)
        vertex = self._piece_search.vertex_of(binding, self._deadline) if value > -math.inf else None
        if vertex is not None and kkt.submit_point(vertex, _METHOD):
            return
        if (piece := self._piece_search.solve_piece(binding, self._deadline)) is not None:
            kkt.submit_point(piece, _METHOD)

    def _remaining_branches(self, node: Node, point: Vector) -> Branches | None:
        """Should its own point not close a node, what holds only to a tolerance is made to hold exactly."""
        decided = {restriction for state in node for restriction in state.restrictions}
        inexact = np.flatnonzero(self._program.integer & (point != np.round(point))).tolist()
        violations = self._pairs.violations(point)
        order = np.argsort(-violations, kind="stable")
        unbounded = self._relaxation.value(node) == -math.inf
        candidates = itertools.chain(
            (_integer_branches(column, point) for column in inexact),
            map(self._pair_branches, (order if unbounded else order[violations[order] > 0]).tolist()),
        )
        return next((branches for branches in candidates if decided.isdisjoint(branches)), None)

    def _pair_branches(self, pair: int) -> Branches:
        bound = self._pairs.bound.item(pair)
        return (self._pairs.multiplier.item(pair), 0.0, 0.0), (self._pairs.column.item(pair), bound, bound)


def _integer_branches(column: int, point: Vector) -> Branches:
    """The branch toward the nearer whole number comes last, and so is searched first."""
    below = float(math.floor(point[column]))
    down, up = (column, -math.inf, below), (column, below + 1, math.inf)
    return (down, up) if point[column] - below > 0.5 else (up, down)
