"""A quick incumbent by penalty alternating directions (Kleinert and Schmidt, 2021).

The duality gap, the sum of slack × multiplier, is added to the objective with a weight. With the
multipliers held it is linear in the slacks, and the other way round, so two warm LPs take turns.
The weight grows until the gap closes. Nothing is proved here.

A quadratic follower's multipliers move with its slacks, and the turns can stall. Ipopt then minimises
the gap itself, which is convex over the relaxation of a monotone game such as Cournot's.
"""

from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Program
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.state import Search
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.block_lp import BlockLp, Start
from bilevel.solvers.interface import Controls
from bilevel.solvers.ipopt import Ipopt

# A run begins with a weight at which the start's gap costs this share of its objective.
_FIRST_WEIGHTS, _LATER_WEIGHTS = (0.03, 0.3), (0.1,)
_GROWTH = 2.0
_MOST_WEIGHTS = 40
_MOST_TURNS = 5
_IPOPT_SECONDS = 30.0


class Padm:
    def __init__(
        self, search: Search, polisher: PieceSearch, mpec: Mpec | None = None, start: Start | None = None
    ) -> None:
        self._search, self._polisher, self._pairs = search, polisher, search.mpec.pairs
        self._program = (mpec or search.mpec).program
        self._relaxation = self._program.linear_relaxation()
        self._for_slacks, self._for_multipliers = (BlockLp(self._relaxation, start) for _ in range(2))
        self._may_stall = len(self._pairs) > 0 and any(fact.kind is Kind.QUADRATIC for fact in search.classes)

    def improve(self, start: Vector, deadline: Deadline) -> None:
        """Run from a point of the relaxation, and offer the best outcome."""
        program, pairs = self._program, self._pairs
        gap = np.abs(pairs.gaps(start)).sum()
        size = abs(self._relaxation.objective(start)) or np.abs(self._relaxation.cost).max(initial=0) or 1.0
        found, seen = [], set()
        for factor in _LATER_WEIGHTS if self._search.incumbent else _FIRST_WEIGHTS:
            point = self._alternate(start, factor * size / (gap or 1.0), deadline)
            if point is not None and (piece := pairs.binding(point).tobytes()) not in seen:
                seen.add(piece)
                if (polished := self._polisher.polish(point, deadline)) is not None:
                    found.append(polished)
                    if self._search.incumbent is None and deadline.remaining < deadline.elapsed:
                        break
        for point in sorted(found, key=program.objective):
            if self._search.offer(point):
                break
        if self._may_stall and self._search.incumbent is None:
            self._may_stall = False
            self._close_gap(start, deadline.part(at_most=_IPOPT_SECONDS))

    def _close_gap(self, start: Vector, deadline: Deadline) -> None:
        pairs, units = self._pairs, self._search.mpec.scaling.columns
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
        if point is not None and (polished := self._polisher.polish(point, deadline)) is not None:
            self._search.offer(polished)

    def _alternate(self, start: Vector, weight: float, deadline: Deadline) -> Vector | None:
        pairs, cost = self._pairs, self._relaxation.cost
        multipliers = start[pairs.multiplier]
        for _ in range(_MOST_WEIGHTS):
            last_gap, moved = np.inf, False
            for _ in range(_MOST_TURNS):
                penalty = weight * pairs.weight * pairs.direction * multipliers
                primal = self._step(self._for_slacks, cost + np.bincount(pairs.column, penalty, len(cost)), deadline)
                if primal is None:
                    break
                slacks = np.maximum(pairs.slacks(primal), 0.0)
                penalty = weight * pairs.weight * slacks
                dual = self._step(
                    self._for_multipliers, cost + np.bincount(pairs.multiplier, penalty, len(cost)), deadline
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
            if deadline.expired:
                break
            weight *= _GROWTH if moved else _GROWTH**3
        return None

    @staticmethod
    def _step(simplex: BlockLp, cost: Vector, deadline: Deadline) -> Vector | None:
        largest = np.abs(cost).max(initial=0.0)
        return simplex.minimise(cost / max(1.0, largest / tolerances.LARGEST_BIG_M), deadline).point
