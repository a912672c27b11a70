"""Interdiction, solved in the leader's variables alone (Fischetti, Ljubić, Monaci and Sinnl, 2019).

The leader minimises what the follower maximises, and its binaries block variables that the follower can do without.
Any response ŷ stays feasible when the blocked ones are dropped, so the follower gains at least Σ pⱼ·ŷⱼ·(1 − blockedⱼ).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.algorithms.methods.integer.high_point import HighPoint, HighPointHandler
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.exact_milp import solve_exactly
from bilevel.solvers.interface import Stop
from bilevel.solvers.scip_tree import ScipTree


@dataclass(frozen=True)
class Interdiction:
    """The follower's variables are its *items*. Item j is blocked where (`blocks`·z + `blocked_at_zero`)[j] > 0."""

    packing: Program
    """The follower's problem if nothing is blocked. Its costs are minus the leader's losses."""
    blocks: sparse.csr_array
    blocked_at_zero: Vector
    switch_counts: Indices
    """How many constraints can block each item."""


def recognise(relaxation: HighPoint) -> Interdiction | None:
    program, follower = relaxation.program, relaxation.follower
    own, linking, losses = follower.own, follower.linking, program.cost[follower.own]
    ratio = np.abs(losses).sum() / (np.abs(follower.program.cost).sum() or 1.0)
    is_opposed = ratio > 0 and np.allclose(losses, -ratio * follower.program.cost, tolerances.CANCELLATION, 0.0)
    are_binary = (program.lower[linking] == 0).all() and (program.upper[linking] == 1).all()
    if not is_opposed or not are_binary or program.matrix[: relaxation.leader_rows][:, own].count_nonzero():
        return None
    is_blocking = abs(follower.matrix[:, linking]).sum(axis=1) > 0
    uses, switches = (follower.matrix[is_blocking][:, columns] for columns in (own, linking))
    if not uses.nnz == switches.nnz == is_blocking.sum() > 0 or (uses.data <= 0).any():
        return None
    items, limits, weights = uses.indices, follower.limits[is_blocking], follower.matrix[~is_blocking][:, own]
    closed, opened = (np.minimum(limits, limits - switches.data), np.maximum(limits, limits - switches.data))
    if closed.any() or follower.program.lower[items].any() or (weights[:, items].data < 0).any():
        return None
    upper = follower.program.upper.copy()
    np.minimum.at(upper, items, opened / uses.data)
    upper = np.where(follower.program.integer, np.floor(upper + tolerances.FEASIBILITY), upper)
    rows = {"row_lower": np.full(weights.shape[0], -np.inf), "row_upper": follower.limits[~is_blocking]}
    packing = replace(follower.program, upper=upper, matrix=weights, cost=-losses, **rows)
    blocks = sparse.csr_array((np.sign(switches.data), (items, linking[switches.indices])), (len(own), program.width))
    blocked_at_zero = np.bincount(items, switches.data < 0, len(own)).astype(float)
    return Interdiction(packing, blocks, blocked_at_zero, np.bincount(items, minlength=len(own)))


class InterdictionCuts(HighPointHandler):
    def __init__(self, search: Search, relaxation: HighPoint, game: Interdiction, deadline: Deadline) -> None:
        super().__init__(search, relaxation, "interdiction cuts", deadline)
        self._game, self._own, self._profits = game, relaxation.follower.own, -game.packing.cost
        self._others = np.setdiff1d(np.arange(relaxation.program.width), self._own)
        self._blocks = game.blocks[:, self._others]
        self._switches = sparse.csr_array(self._blocks.T)
        packing, has_one_switch = game.packing, game.switch_counts == 1
        simple = np.flatnonzero(packing.integer & (packing.upper == 1) & has_one_switch & (self._profits > 0))
        self._simple = simple[: math.isqrt(settings.dominance_entries // (1 + packing.height + relaxation.leader_rows))]
        """Binary items with one switch each, for which cuts are lifted."""
        self._weights = packing.matrix[:, self._simple].toarray().T
        self._is_lighter = _at_most(self._weights)
        whole = packing.height == 1 and (self._weights % 1 == 0).all() and len(self._simple) == packing.width
        self._is_knapsack = whole and 0 <= packing.row_upper[0] * packing.width <= settings.knapsack_table_entries

    def run(self) -> None:
        program, packing = self._relaxation.program, self._game.packing
        least = self._best_response(self._profits, self._game.switch_counts > 0)
        if least is None:
            return
        rows = np.flatnonzero(abs(program.matrix[:, self._own]).sum(axis=1) == 0)
        master = self._with_dominance(program.part(rows, self._others))
        is_whole = bool(packing.integer.all() and (self._profits % 1 == 0).all())
        master = master.with_columns(np.array([self._profits @ least]), np.array([np.inf]), is_whole)
        master.cost[-1] = 1.0
        ScipTree(master, self, self._deadline, range(master.width - 1)).search()
        self.submit()

    def _with_dominance(self, master: Program) -> Program:
        """Of two items, the leader first blocks one that is as light, as profitable and as cheap to block."""
        blocks = self._blocks[self._simple]
        alone = np.flatnonzero(abs(blocks) @ abs(self._blocks).sum(axis=0) == 1)  # whose switch blocks nothing else
        items, blocks = self._simple[alone], blocks[alone]
        sides = [master.matrix[np.isfinite(master.row_upper)], -master.matrix[np.isfinite(master.row_lower)]]
        prices = (blocks @ sparse.vstack([*sides, master.cost[None, :]]).T).toarray()
        precedes = _at_most(np.column_stack([self._weights[alone], -self._profits[items], prices]))
        precedes &= ~np.tril(precedes.T)  # equal items are blocked in their order
        first, second = np.nonzero(precedes & ((precedes * 1.0) @ precedes == 0))
        constants = self._game.blocked_at_zero[items]
        return master.with_rows(blocks[first] - blocks[second], constants[second] - constants[first], np.inf)

    def consider(self, point: Vector) -> None:
        self._respond(point)

    def separate(self, tree: ScipTree) -> None:
        if tree.depth and (tree.rounds or not self._is_knapsack):
            return
        point = tree.point
        blocked = self._blocks @ point[:-1] + self._game.blocked_at_zero
        profits = self._profits - np.maximum(self._profits, 0.0) * blocked
        response = self._best_response(profits, blocked >= 1)
        if response is not None and (cut := self._cut(response, point)):
            tree.add_cut(*cut)

    def enforce(self, tree: ScipTree) -> None:
        point = tree.point
        if (response := self._respond(point)) is not None and (cut := self._cut(response, point)):
            tree.add_constraint(enumerate(cut[0].tolist()), cut[1])

    def _respond(self, point: Vector) -> Vector | None:
        program = self._relaxation.program
        whole = np.zeros(program.width)
        whole[self._others] = np.where(program.integer[self._others], np.round(point[:-1]), point[:-1])
        response = self._best_response(self._profits, self._game.blocks @ whole + self._game.blocked_at_zero > 0)
        if response is not None:
            whole[self._own] = response
            self._offer(whole)
        return response

    def _best_response(self, profits: Vector, is_blocked: Mask) -> Vector | None:
        packing = self._game.packing
        if self._is_knapsack:
            return _knapsack(profits * ~is_blocked, self._weights[:, 0].astype(np.intp), int(packing.row_upper[0]))
        problem = replace(packing, cost=-profits, upper=np.where(is_blocked, 0.0, packing.upper))
        found = solve_exactly(problem, self._deadline)
        return found.point if found.stop is Stop.OPTIMAL else None

    def _cut(self, response: Vector, point: Vector) -> tuple[Vector, float] | None:
        """The lifted cut of a response, if the point violates it."""
        packing, response = self._game.packing, response.copy()
        room = packing.row_upper - packing.matrix @ response
        for k in np.flatnonzero((response[self._simple] == 0) & (self._weights <= room).all(axis=1)):
            if (self._weights[k] <= room).all():  # a maximal response gives a stronger cut
                response[self._simple[k]], room = 1.0, room - self._weights[k]
        gain, slopes = float(self._profits @ response), np.maximum(self._profits, 0.0) * response
        blocked = self._blocks @ point[:-1] + self._game.blocked_at_zero
        for taken, left in self._exchanges(response, blocked):
            extra = self._profits[left] - self._profits[taken]
            if extra * (1 - blocked[left]) > self._profits[left] * (blocked[taken] - blocked[left]):
                gain, slopes[left] = gain + extra, extra
            else:
                slopes[[taken, left]] += self._profits[left] * np.array([-1.0, 1.0])
        if gain - slopes @ blocked - point[-1] <= tolerances.CUT * max(1.0, abs(gain)):
            return None
        return np.append(self._switches @ slopes, 1.0), gain - float(slopes @ self._game.blocked_at_zero)

    def _exchanges(self, response: Vector, blocked: Vector) -> list[Indices]:
        """Disjoint pairs of an item of the response and one that fits in its place, which lift the cut most.

        The follower exchanges them if the second is more profitable, or if only the first is blocked.
        """
        taken, left = (np.flatnonzero(response[self._simple] == level) for level in (1, 0))
        profits, blocked = self._profits[self._simple], blocked[self._simple]
        better = (profits[left] - profits[taken, None]) * (1 - blocked[left])
        gains = np.maximum(better, profits[left] * (blocked[taken, None] - blocked[left]))
        gains, pairs = gains * self._is_lighter[left][:, taken].T, []
        while gains.max(initial=0.0) > tolerances.CUT:
            row, column = divmod(int(gains.argmax()), len(left))
            pairs.append(self._simple[[taken[row], left[column]]])
            gains[row] = gains[:, column] = 0.0
        return pairs


def _at_most(rows: Vector) -> Mask:
    """Entry (i, j) says whether row i is nowhere above row j."""
    return np.array([(row <= rows).all(axis=1) for row in rows], dtype=bool).reshape(len(rows), len(rows))


def _knapsack(profits: Vector, weights: Indices, capacity: int) -> Vector:
    """The best choice of items, by dynamic programming over the capacity."""
    best, choices, chosen = np.zeros(capacity + 1), [], np.zeros(len(profits))
    for item in np.flatnonzero((profits > 0) & (weights <= capacity)).tolist():
        weight = weights.item(item)
        with_item = best[: capacity + 1 - weight] + profits.item(item)
        choices.append((item, weight, with_item > best[weight:]))
        np.maximum(best[weight:], with_item, out=best[weight:])
    for item, weight, is_taken in reversed(choices):
        if capacity >= weight and is_taken[capacity - weight]:
            chosen[item], capacity = 1.0, capacity - weight
    return chosen
