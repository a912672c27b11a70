"""Large-neighbourhood search (Shaw, 1998) on a linear MPEC.

A move frees the pairs near a random one, and keeps the others as they are in the best point. PADM with random weights
finds another point there. A crossover then combines the best of both: it keeps each pair on which they agree, and
solves the rest as a small MPEC. Nearness is measured by a random walk on the MPEC's graph. A walk rarely leaves a
tightly knit block, so a neighbourhood is a few hours, scenarios or followers.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algorithms.heuristics.crossover import compared, crossover
from bilevel.algorithms.heuristics.heuristic import Heuristic, linear_kkt, turn
from bilevel.algorithms.heuristics.padm import Padm
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.heuristics.rounding import round_freely
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Pairs


class _NeighbourhoodSearch:
    def __init__(self, search: Search) -> None:
        self.kkt, self._random = _state_to_search(search), np.random.default_rng(0)
        self._program, self._pairs = program, pairs = self.kkt.mpec.program, self.kkt.mpec.pairs
        self._piece_search = PieceSearch(self.kkt)
        self._padm = Padm(self.kkt, self._piece_search)
        ends = np.column_stack([pairs.column, pairs.multiplier]).ravel()
        links = sparse.csr_array(
            (np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2)), (len(pairs), program.width)
        )
        edges = sparse.vstack([program.matrix != 0, links])
        self._edges = sparse.csr_array(edges @ sparse.diags_array(1.0 * (program.lower < program.upper)))
        graph = sparse.block_array([[None, self._edges.T], [self._edges, None]])
        self._components = connected_components(graph != 0, directed=False)[1][: program.width]
        """Each independent one takes the better of two points."""
        self._visits = np.zeros(program.width)
        self._relaxed: Vector | None = None
        self._stuck = np.empty(0, dtype=np.intp)
        """The integers that could not simply be rounded at some point."""

    def step(self, deadline: Deadline) -> None:
        """Move for a short while, and submit the best point."""
        kkt, objective, timer = self.kkt, self._program.objective, turn(self.kkt.search, deadline)
        if self._relaxed is None:
            self._relaxed = self._padm.relaxed(self._program, deadline)
        if self._relaxed is None:
            return
        if (best := kkt.point) is None:
            self._padm.improve(self._relaxed, deadline, NEIGHBOURHOOD_SEARCH.name)
            return
        while not timer.expired:
            best = self._moved(best, self._relaxed, deadline)
        if objective(best) < kkt.cutoff:
            self._piece_search.submit_polished(best, NEIGHBOURHOOD_SEARCH.name, deadline)

    def _neighbourhood(self, best: Vector, relaxed: Vector) -> tuple[Pairs, Mask]:
        """The pairs to keep, and how. It is centred on a little visited pair that the relaxation decides otherwise."""
        pairs, program = self._pairs, self._program
        differs, binding = compared(pairs, best, relaxed)
        seeds = pairs.multiplier[differs] if differs.any() else pairs.multiplier
        seed = seeds[np.argmin(self._visits[seeds] + self._random.random(len(seeds)))]
        rank = np.argsort(np.argsort(-self._nearness(seed)))
        size = program.width * self._log_uniform(*settings.neighbourhood_shares)
        self._visits[rank < size / 2] += 1
        is_far = np.maximum(rank[pairs.column], rank[pairs.multiplier]) >= size
        return pairs[is_far], binding[is_far]

    def _moved(self, best: Vector, relaxed: Vector, deadline: Deadline) -> Vector:
        """Integers that matter are held at the best point's values, or else are relaxed and then rounded at random."""
        timer, held = Deadline(), self._program
        far, binding = self._neighbourhood(best, relaxed)
        if self._random.random() < settings.neighbourhood_held_integers:
            held = held.holding(self._stuck, np.round(best[self._stuck]))
        other, near = None, self._alternated(far.decide(held, binding), best, deadline)
        for _ in range(settings.dive_rounds):
            if (
                near is None
                or (near := self._piece_search.descend(self._pairs.binding(near), deadline, held)[1]) is None
            ):
                break
            other, stuck = round_freely(self._program, near)
            if not len(stuck):
                is_better = np.bincount(self._components, self._program.cost * (other - best))[self._components] < 0
                best, other = np.where(is_better, (other, best), (best, other))
                break
            self._stuck = np.union1d(self._stuck, stuck)
            held = held.holding(stuck, np.floor(near[stuck] + self._random.random()))
        seconds = max(settings.turn_seconds, settings.crossover_time_factor * timer.elapsed)
        return best if other is None else crossover(self.kkt, best, other, deadline.part(at_most=seconds))

    def _alternated(self, bounds: Program, best: Vector, deadline: Deadline) -> Vector | None:
        """The relaxation's duality gap costs about as much as it promises to gain."""
        if (start := self._padm.relaxed(bounds, deadline)) is None:
            return None
        if (gain := self._program.objective(best) - self._program.objective(start)) <= self.kkt.allowance:
            return None
        weight = self._log_uniform(*settings.neighbourhood_weights) * gain / (abs(self._pairs.gaps(start)).sum() or 1.0)
        start = best if self._random.random() < settings.neighbourhood_warm_moves else start
        return self._padm.alternate(start, weight * self._random.lognormal(size=len(self._pairs)), deadline, bounds)

    def _nearness(self, seed: int) -> Vector:
        """For each column, the chance that a random walk from it ends at the seed."""
        edges = self._edges
        degrees, lengths = np.maximum(1.0, edges.sum(axis=0)), np.maximum(1.0, edges.sum(axis=1))
        chances = 1.0 * (np.arange(len(degrees)) == seed)
        for _ in range(settings.neighbourhood_walk):
            chances = (edges @ chances / lengths) @ edges / degrees
        return chances

    def _log_uniform(self, least: float, most: float) -> float:
        return float(least * (most / least) ** self._random.random())


def _state_to_search(search: Search) -> MpecState:
    """The compacted MPEC lacks the worse points through which a move may pass. So it must be much smaller to pay."""
    is_smaller = search.compact.mpec.program.width <= settings.neighbourhood_compaction * search.kkt.mpec.program.width
    return search.compact if is_smaller else search.kkt


def _step(search: Search, deadline: Deadline) -> None:
    """It begins again whenever presolve has replaced the MPEC by a smaller one."""
    if search.shared(_NeighbourhoodSearch).kkt.mpec is not _state_to_search(search).mpec:
        search.forget(_NeighbourhoodSearch)
    if len(search.compact.mpec.pairs):
        search.shared(_NeighbourhoodSearch).step(deadline)


NEIGHBOURHOOD_SEARCH = Heuristic("neighbourhood search", _step, linear_kkt, repeats=True)
