"""Maximises a Lagrangian bound: solves the blocks on the workers, and moves the multipliers between the passes.

A block need not be solved to the end, as its tree's bound is valid at any time. The blocks get more nodes whenever
their open gaps cost more than better multipliers promise.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics.crossover import crossover
from bilevel.algorithms.heuristics.padm import Padm
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.methods.lagrangian.relaxation import LagrangianRelaxation
from bilevel.algorithms.part import PartResult
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec

_METHOD = "Lagrangian decomposition"


class DualAscent:
    def __init__(self, kkt: MpecState, mpec: Mpec) -> None:
        self._kkt, self._piece_search = kkt, PieceSearch(kkt, mpec=mpec)
        self._padm = Padm(kkt, self._piece_search, mpec)
        self._nodes, self._passes_without_gain = 1, 0
        self._solved: dict[int, tuple[Vector, PartResult]] = {}
        """For each block, its last cost and result."""
        self.begin(-math.inf, math.inf)

    def begin(self, bound: float, elsewhere: float) -> None:
        """Turn to a node with this bound. `elsewhere` is the bound on all others."""
        self.bound, self._elsewhere = bound, elsewhere

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._kkt.submit_bound(min(self.bound, self._elsewhere, self._kkt.best), _METHOD)

    @property
    def is_closed(self) -> bool:
        return self.bound >= self._kkt.cutoff

    def most_hoped(self, relaxed: float) -> float:
        """A bound that linked blocks seldom reach, where the LP relaxation has this value."""
        return relaxed + settings.tree_enough_share * (self._kkt.best - relaxed)

    def maximise(
        self, relaxation: LagrangianRelaxation, centre: Vector, rival: float, deadline: Deadline
    ) -> Vector | None:
        """The blocks' mean point, once the multipliers have converged or cannot beat the rival bound. Or else None."""
        kkt, bundle = self._kkt, relaxation.bundle
        kkt.search.log.begin(_METHOD)
        kkt.search.log.line(relaxation.describe())
        first_nodes = min(settings.block_first_nodes, settings.pass_first_nodes // len(relaxation.parts))
        self._nodes = max(self._nodes, first_nodes)
        self._solved, bundle.centre, trial, hope = {}, centre, centre, 0.0
        pass_seconds, last_seconds, is_cut_short = 0.0, settings.last_pass_share * deadline.remaining, False
        for _ in range(settings.bundle_most_passes):
            if deadline.expired or kkt.is_finished or deadline.remaining < pass_seconds / 2:
                break
            timer, is_last = Deadline(), deadline.remaining < max(2 * pass_seconds, is_cut_short and last_seconds)
            is_last |= not len(centre)
            if is_last and is_cut_short:
                trial = bundle.centre
                bundle.keep_feasible()
            self.raise_bound(bound := self._solve_blocks(relaxation, trial, is_last, deadline))
            if self.is_closed or not bundle.has_points or max(bound, bundle.bound) == -math.inf:
                break
            open_gap = self._open_gap if kkt.best < math.inf else abs(bound) or 1.0
            hope = max(hope / 2, bundle.learn(trial, bound, open_gap))
            trial, means = bundle.next_multipliers()
            has_converged = bundle.promise < settings.bundle_stall_share * open_gap
            self._repair(mean := relaxation.assembled(means), deadline, timer.elapsed, has_converged)
            unproved = bundle.estimate(bundle.centre, feasible=True) - bundle.bound
            if self.is_closed or bundle.bound + unproved + settings.bundle_hope * hope < max(rival, kkt.bound):
                return mean
            is_cut_short = unproved > settings.block_gap_share * open_gap and any(
                result.nodes >= self._nodes for _, result in self._solved.values()
            )
            pass_seconds = timer.elapsed
            if is_cut_short and unproved > settings.bundle_patience * bundle.promise:
                self._nodes, pass_seconds = 2 * self._nodes, 2 * pass_seconds
                trial = bundle.centre if has_converged else trial
                bundle.keep_feasible()
            elif has_converged:
                return mean
        return None

    @property
    def _open_gap(self) -> float:
        return self._kkt.best - max(self._kkt.bound, self.bound)

    def _repair(self, mean: Vector, deadline: Deadline, pass_seconds: float, is_settled: bool) -> None:
        """Look for a feasible point near the blocks' mean: after each failure less often, as the workers wait."""
        kkt, self._passes_without_gain = self._kkt, self._passes_without_gain + 1
        if self._passes_without_gain.bit_count() > 1 and not is_settled:
            return
        before, seconds = kkt.best, settings.heuristic_share * pass_seconds
        if (point := self._piece_search.polish(mean, deadline)) is not None:
            kkt.submit_point(point, _METHOD)
        if not kkt.is_finished:
            self._padm.improve(mean, deadline.part(at_most=seconds))
        if not kkt.is_finished and (best := kkt.point) is not None and len(best) == len(mean):
            point = crossover(kkt, best, mean, deadline.part(at_most=seconds))
            if kkt.mpec.program.objective(point) < kkt.cutoff:
                self._piece_search.submit_polished(point, "crossover", deadline)
        if kkt.best < before - kkt.allowance:
            self._passes_without_gain = 0

    def _solve_blocks(
        self, relaxation: LagrangianRelaxation, multipliers: Vector, is_last: bool, deadline: Deadline
    ) -> float:
        """Gives the bound. A block is not solved again if its cost is the same and its gap is closed."""
        bundle, kkt, incumbent, jobs = relaxation.bundle, self._kkt, self._kkt.point, {}
        if incumbent is not None and len(incumbent) < relaxation.blocks.columns.shape[1]:  # of an outer approximation
            incumbent = self._piece_search.vertex_of(kkt.mpec.pairs.binding(incumbent), deadline)
        rough = settings.block_gap_share / 3 * self._open_gap if kkt.best < math.inf and len(multipliers) else 0.0
        gap, nodes = max(kkt.allowance / 4, rough) / len(relaxation.parts), math.inf if is_last else self._nodes
        gaps = {block: last.objective - last.bound for block, (_, last) in self._solved.items()}
        # The hardest blocks come last, and so get the time that the others leave.
        for block, part in sorted(enumerate(relaxation.parts), key=lambda each: gaps.get(each[0], 0.0)):
            if incumbent is not None and part.holds(own := incumbent[part.columns]):
                bundle.add(block, own)
            cost = bundle.cost(block, multipliers)
            last_cost, last = self._solved.get(block, (cost, PartResult()))
            if last.objective - last.bound > gap or not np.array_equal(cost, last_cost):
                program, start = replace(part.program, cost=cost), bundle.best_feasible(block, multipliers)
                jobs[block] = replace(part, program=program, absolute_gap=gap, start=start, most_nodes=nodes)
        for block, result in zip(jobs, kkt.search.solve_parts(list(jobs.values()), deadline), strict=True):
            self._solved[block] = jobs[block].program.cost, result
            if result.point is not None and result.objective > -math.inf:
                bundle.add(block, result.point)
            if result.relaxed is not None:
                bundle.add(block, result.relaxed, is_feasible=False)
        bounds = [result.bound for _, result in self._solved.values()]
        total = math.inf if math.inf in bounds else sum(bounds)
        return bundle.offset + total - relaxation.links.support(multipliers)
