"""The penalty alternating direction method (PADM) of Kleinert and Schmidt (2021), a primal heuristic.

The duality gap, the sum of slack × multiplier, is added to the objective with a weight. With the multipliers fixed it
is linear in the slacks, and the other way round, so two warm LPs alternate. The weight grows until the gap closes.

A quadratic follower's multipliers move with its slacks, so the iteration can stall. Ipopt then minimises the gap
itself, which is convex over the relaxation of a monotone game such as Cournot's.
"""

from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Program
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.block_lp import BlockLp, Start
from bilevel.solvers.interface import Controls
from bilevel.solvers.ipopt import Ipopt


class Padm:
    def __init__(
        self, kkt: MpecState, piece_search: PieceSearch, mpec: Mpec | None = None, start: Start | None = None
    ) -> None:
        self._kkt, self._piece_search, self._pairs = kkt, piece_search, kkt.mpec.pairs
        self._program = (mpec or kkt.mpec).program
        self._relaxation = self._program.linear_relaxation()
        self._for_slacks, self._for_multipliers = (BlockLp(self._relaxation, start) for _ in range(2))
        self._may_stall = len(self._pairs) > 0 and any(
            each.kind is Kind.QUADRATIC for each in kkt.search.structure.followers
        )

    def improve(self, start: Vector, deadline: Deadline, source: str = "PADM") -> None:
        """Run from a point of the relaxation, and submit the best point found."""
        program, pairs = self._program, self._pairs
        gap = np.abs(pairs.gaps(start)).sum()
        size = abs(self._relaxation.objective(start)) or np.abs(self._relaxation.cost).max(initial=0) or 1.0
        found, seen, has_point = [], set(), self._kkt.search.has_found_point
        for factor in settings.padm_later_weights if has_point else settings.padm_first_weights:
            point = self.alternate(start, factor * size / (gap or 1.0), deadline)
            if point is not None and (piece := pairs.binding(point).tobytes()) not in seen:
                seen.add(piece)
                if (polished := self._piece_search.polish(point, deadline)) is not None:
                    found.append(polished)
                    if not has_point and deadline.remaining < deadline.elapsed:
                        break
        for point in sorted(found, key=program.objective):
            if self._kkt.submit_point(point, source):
                break
        if self._may_stall and not self._kkt.search.has_found_point:
            self._may_stall = False
            self._close_gap(start, deadline.part(at_most=settings.padm_ipopt_seconds))

    def relaxed(self, bounds: Program, deadline: Deadline) -> Vector | None:
        """The optimum of the relaxation within these bounds on the columns."""
        return self._for_slacks.minimise(self._relaxation.cost, deadline, bounds).point

    def _close_gap(self, start: Vector, deadline: Deadline) -> None:
        pairs, units = self._pairs, self._kkt.mpec.scaling.columns
        weights = units[pairs.column] * units[pairs.multiplier]  # one unit for all followers keeps a game monotone
        weights *= pairs.direction / np.median(weights)
        gap = Function.sum(
            (Function.column(pairs.column.item(k)) - pairs.bound.item(k))
            * Function.column(pairs.multiplier.item(k), weight)
            for k, weight in enumerate(weights.tolist())
        )
        parts = Program.assemble([Column()] * self._relaxation.width, [], gap)
        program = replace(self._relaxation, cost=parts.cost, offset=0.0, nonlinear_cost=parts.nonlinear_cost)
        point = Ipopt().solve(program, Controls(deadline, start=start)).point
        if point is not None and (polished := self._piece_search.polish(point, deadline)) is not None:
            self._kkt.submit_point(polished, "PADM")

    def alternate(
        self, start: Vector, weight: float | Vector, deadline: Deadline, within: Program | None = None
    ) -> Vector | None:
        """A point that is nearly complementary. Each pair may have a weight of its own."""
        pairs, cost = self._pairs, self._relaxation.cost
        multipliers, last_gap, idle = start[pairs.multiplier], np.inf, 0
        for _ in range(settings.padm_most_weights):
            first_gap, moved = last_gap, False
            for _ in range(settings.padm_most_iterations):
                penalty = weight * pairs.weight * pairs.direction * multipliers
                primal = self._step(
                    self._for_slacks, cost + np.bincount(pairs.column, penalty, len(cost)), deadline, within
                )
                if primal is None:
                    break
                slacks = np.maximum(pairs.slacks(primal), 0.0)
                penalty = weight * pairs.weight * slacks
                dual = self._step(
                    self._for_multipliers, cost + np.bincount(pairs.multiplier, penalty, len(cost)), deadline, within
                )
                if dual is None:
                    break
                multipliers, moved = np.maximum(dual[pairs.multiplier], 0.0), True
                if np.minimum(slacks, multipliers).max(initial=0.0) <= tolerances.ZERO:
                    primal[pairs.multiplier] = multipliers
                    return primal
                gap = float(pairs.weight @ (slacks * multipliers))
                if gap >= last_gap * (1 - tolerances.CERTIFICATE):
                    break
                last_gap = gap
            idle = 0 if last_gap < first_gap else idle + 1
            if deadline.expired or idle > settings.padm_most_idle:
                break
            weight = weight * settings.padm_growth ** (max(1, idle) if moved else 3)
        return None

    @staticmethod
    def _step(simplex: BlockLp, cost: Vector, deadline: Deadline, within: Program | None) -> Vector | None:
        largest = np.abs(cost).max(initial=0.0)
        return simplex.minimise(cost / max(1.0, largest / tolerances.LARGEST_BIG_M), deadline, within).point
