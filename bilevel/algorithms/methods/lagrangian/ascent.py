"""Maximises a Lagrangian bound: solves the blocks on the workers, and moves the multipliers between the passes.

A block need not be solved to the end, as its tree's bound is valid at any time. The blocks get more nodes whenever
their open gaps cost more than better multipliers promise.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics.padm import Padm
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.methods.lagrangian.relaxation import LagrangianRelaxation
from bilevel.algorithms.part import PartResult
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec

METHOD = "Lagrangian decomposition"


class DualAscent:
    def __init__(self, kkt: MpecState, mpec: Mpec) -> None:
        self._kkt, self._piece_search = kkt, PieceSearch(kkt, mpec=mpec)
        self._padm = Padm(kkt, self._piece_search, mpec)
        self._nodes, self._passes_without_gain = settings.block_first_nodes, 0
        self._solved: dict[int, tuple[Vector, PartResult]] = {}
        """For each block, its last cost and result."""
        self.begin(-math.inf, math.inf)

    def begin(self, bound: float, elsewhere: float) -> None:
        """Turn to a node with this bound. `elsewhere` is the bound on all others."""
        self.bound, self._elsewhere = bound, elsewhere

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._kkt.submit_bound(min(self.bound, self._elsewhere, self._kkt.best), METHOD)

    @property
    def is_closed(self) -> bool:
        return self.bound >= self._kkt.cutoff

    def maximise(
        self, relaxation: LagrangianRelaxation, centre: Vector, deadline: Deadline
    ) -> tuple[Vector, Vector] | None:
        """The best multipliers, and the blocks' mean point at them. None unless they converge."""
        kkt, bundle = self._kkt, relaxation.bundle
        kkt.search.log.line(relaxation.describe())
        step, trial, promise, at_centre, pass_seconds, self._solved = math.nan, centre, math.inf, -math.inf, 0.0, {}
        for _ in range(settings.bundle_most_passes):
            if deadline.expired or kkt.is_finished or deadline.remaining < pass_seconds / 2:
                break
            timer, is_last = Deadline(), deadline.remaining < 2 * pass_seconds
            bound = self._solve_blocks(relaxation, trial, math.inf if is_last else self._nodes, deadline)
            self.raise_bound(bound)
            if self.is_closed or not bundle.has_points or bound == at_centre == -math.inf:
                break
            open_gap = self._open_gap if kkt.best < math.inf else abs(bound) or 1.0
            if math.isnan(step):
                step = bundle.first_step(centre, open_gap)
            elif trial is not centre:
                step *= 2 if bound - at_centre > promise / 2 else 0.5 if bound - at_centre < -promise / 2 else 1
            if bound > at_centre or trial is centre:
                centre, at_centre = trial, bound
            trial, means = bundle.next_multipliers(centre, step)
            promise, mean = relaxation.offset + bundle.estimate(trial) - at_centre, relaxation.assembled(means)
            has_converged = promise < settings.bundle_stall_share * open_gap
            self._repair(mean, deadline, timer.elapsed, has_converged)
            pass_seconds = timer.elapsed
            unproved = relaxation.offset + bundle.estimate(centre, feasible=True) - at_centre
            if self.is_closed or at_centre + unproved + 2 * promise < kkt.bound:  # other methods are ahead
                return centre, mean
            is_cut_short = any(result.nodes >= self._nodes for _, result in self._solved.values())
            if is_cut_short and unproved > max(settings.bundle_patience * promise, settings.block_gap_share * open_gap):
                self._nodes, pass_seconds, trial = 2 * self._nodes, 2 * pass_seconds, centre if has_converged else trial
                bundle.keep_feasible()
            elif has_converged:
                return centre, mean
        return None

    @property
    def _open_gap(self) -> float:
        return self._kkt.best - max(self._kkt.bound, self.bound)

    def _repair(self, mean: Vector, deadline: Deadline, pass_seconds: float, is_settled: bool) -> None:
        """Look for a feasible point near the blocks' mean: after each failure less often, as the workers wait."""
        kkt, self._passes_without_gain = self._kkt, self._passes_without_gain + 1
        if self._passes_without_gain.bit_count() > 1 and not is_settled:
            return
        before = kkt.best
        if (point := self._piece_search.polish(mean, deadline)) is not None:
            kkt.submit_point(point, METHOD)
        if not kkt.is_finished:
            self._padm.improve(mean, deadline.part(at_most=settings.heuristic_share * pass_seconds))
        if kkt.best < before - kkt.allowance:
            self._passes_without_gain = 0

    def _solve_blocks(
        self, relaxation: LagrangianRelaxation, multipliers: Vector, nodes: float, deadline: Deadline
    ) -> float:
        """Gives the bound. A block is not solved again if its cost is the same and its gap is closed."""
        bundle, kkt, incumbent, jobs = relaxation.bundle, self._kkt, self._kkt.point, {}
        rough = settings.block_gap_share / 3 * self._open_gap if kkt.best < math.inf and len(multipliers) else 0.0
        gap = max(kkt.allowance / 4, rough) / len(relaxation.parts)
        for block, part in enumerate(relaxation.parts):
            if (
                incumbent is not None
                and part.columns[-1] < len(incumbent)
                and part.holds(own := incumbent[part.columns])
            ):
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
        return relaxation.offset + total - relaxation.links.support(multipliers)
