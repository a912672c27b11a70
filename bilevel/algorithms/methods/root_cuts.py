"""Rounds of cuts that tighten the LP relaxation of a linear MPEC.

Each cut concerns one place in the model, such as an hour. So the gains of many cuts add up, where branching on their
pairs would multiply the size of the tree.

Cuts that are derived from earlier cuts soon become dense. So most are derived from the original LP, at the vertices
that are optimal when the earlier cuts are moved into its objective (relax-and-cut; Fischetti and Salvagnin, 2011).
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.algorithms.cuts.complementarity import Cuts, intersection_cuts
from bilevel.algorithms.methods.complementarity_branching import tree_of
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Pairs
from bilevel.solvers.warm_lp import WarmLp

_METHOD = "root cuts"
SEPARATORS: tuple[Callable[[Program, Indices, Vector, Pairs], Cuts], ...] = (intersection_cuts,)


def run(search: Search, deadline: Deadline) -> None:
    """The tree starts again with the cuts if they have done better than it has. They make each node slower."""
    kkt = search.compact
    search.log.begin(_METHOD)
    before, loop = kkt.bound, CutLoop(kkt, kkt.mpec.program)
    loop.run(deadline)
    is_kept = bool(loop.values) and loop.values[-1] > before
    count, fate = loop.lp.height - kkt.mpec.program.height, "kept" if is_kept else "dropped"
    search.log.line(f"Root cuts: {count:,} after {len(loop.values)} rounds, {fate}.")
    if is_kept:
        search.compact = kkt.with_relaxation(loop.lp)
        search.forget(tree_of)


class CutLoop:
    def __init__(self, kkt: MpecState, program: Program) -> None:
        self._kkt, self._original = kkt, program.linear_relaxation()
        self._warm, self._uncut = WarmLp(self._original), WarmLp(self._original)
        self._pool, self._lower = sparse.csr_array((0, program.width)), np.zeros(0)
        self._in_lp = self._idle_rounds = np.zeros(0, dtype=np.intp)
        self._random = np.random.default_rng(0)
        self.lp, self.values = self._original, list[float]()
        """The relaxation with the cuts that bind at its last optimum, and its value in each round."""

    def run(self, deadline: Deadline) -> None:
        kkt, original = self._kkt, self._original
        while not (kkt.is_finished or self._has_stalled()):
            optimum = self._warm.minimise(original.cost, deadline)
            if (point := optimum.point) is None or optimum.row_duals is None:
                return
            if not self.values:
                self._uncut = WarmLp(original, self._warm.save_basis())
            is_idle = self._slacks(point)[self._in_lp] > tolerances.CUT
            self.lp = self._with_cuts(self._in_lp[~is_idle])
            self.values.append(original.objective(point))
            kkt.submit_bound(min(self.values[-1], kkt.best), _METHOD)
            pairs = kkt.mpec.pairs[kkt.mpec.pairs.violations(point) > tolerances.ZERO]
            duals = optimum.row_duals[original.height :]
            # Where the duals are exact, the whole face around the point is optimal. Noise picks a vertex of it.
            duals *= self._random.uniform(*settings.cut_dual_noise, len(duals)) if len(self.values) % 2 else 0.99
            vertex = self._uncut.minimise(original.cost - duals @ self._pool[self._in_lp], deadline, duals=False).point
            if vertex is not None:
                self._separate(original, self._uncut, vertex, pairs)
            if len(self.values) > 2 and len(self.values) % 2 == 0:
                self._separate(self._with_cuts(self._in_lp), self._warm, point, pairs)
            self._exchange_cuts(point, is_idle, max(settings.cuts_least_per_round, settings.cuts_per_pair * len(pairs)))

    def _slacks(self, point: Vector) -> Vector:
        return self._pool @ point - self._lower

    def _with_cuts(self, cuts: Indices) -> Program:
        return self._original.with_rows(self._pool[cuts], self._lower[cuts], np.inf)

    def _separate(self, lp: Program, warm: WarmLp, point: Vector, pairs: Pairs) -> None:
        for separator in SEPARATORS:
            with suppress(RuntimeError):  # the basis is singular
                matrix, lower = separator(lp, warm.basic(), point, pairs)
                self._pool, self._lower = sparse.vstack([self._pool, matrix], "csr"), np.append(self._lower, lower)

    def _exchange_cuts(self, point: Vector, is_idle: Mask, count: int) -> None:
        """Cuts that have long been idle leave the LP, and the pool's most violated ones join it."""
        self._idle_rounds = np.where(is_idle, self._idle_rounds + 1, 0)
        is_old = self._idle_rounds >= settings.cut_age
        self._warm.drop_rows((self._original.height + np.flatnonzero(is_old)).tolist())
        slacks = self._slacks(point)
        violated = np.flatnonzero(slacks < -tolerances.CUT)
        cuts = self._pool[violated]
        depths = slacks[violated] / np.sqrt((cuts**2).sum(axis=1))
        new = violated[np.unique(depths.astype(np.float32), return_index=True)[1][:count]]  # equal depths: duplicates
        self._warm.add_rows(self._pool[new], self._lower[new], np.full(len(new), np.inf))
        self._in_lp = np.append(self._in_lp[~is_old], new)
        self._idle_rounds = np.append(self._idle_rounds[~is_old], np.zeros_like(new))

    def _has_stalled(self) -> bool:
        values, rounds = self.values, settings.cut_stall_rounds
        if len(values) <= rounds:
            return False
        open_gap = self._kkt.best - values[-1] if self._kkt.best < np.inf else values[-1] - values[0]
        return values[-1] - values[-1 - rounds] <= settings.cut_stall_share * open_gap
