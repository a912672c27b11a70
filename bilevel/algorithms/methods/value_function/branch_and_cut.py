"""Branch and cut for linear problems with integer followers, on one warm LP.

The tree branches on integers, on the continuous followers' pairs, and on the options of value-function
cuts (after Xu and Wang, 2014). A branch imposes its option exactly, so there is no big-M.
"""

import heapq
import itertools
import math

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.cuts.pool import CutPool
from bilevel.algorithms.cuts.separator import Separator
from bilevel.algorithms.safeguards import flattened
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.algorithms.tree.node_lp import Restriction
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import Vertex, WarmLp

_METHOD = "branch and cut"

_Path = tuple[Restriction, ...]
_Taken = tuple[int, int, float]
"""The integer that was branched on, 0 for down or 1 for up, and how far it had to move."""
_Node = tuple[float, int, _Path, _Taken | None]
"""A bound, a tie-breaker that puts the newest first, the restrictions, and the last branch on an integer."""


class BranchAndCut:
    def __init__(self, kkt: MpecState, separator: Separator, floor: float, deadline: Deadline) -> None:
        """The objective is flattened at `floor`, and a bound counts only well above that."""
        self._kkt, self._separator, self._floor, self._deadline = kkt, separator, floor, deadline
        self._program = program = flattened(kkt.mpec.program, floor)
        self._pairs, self._integers = kkt.mpec.pairs, np.flatnonzero(program.integer)
        self._is_linking = np.isin(np.arange(program.width), separator.linking)
        self._links_whole = bool(program.integer[self._is_linking].all())
        self._pool = CutPool(program.width)
        self._pool.add(separator.cuts)
        self._lp = _NodeLp(program, self._pool, deadline)
        costs = program.cost[program.cost != 0]
        whole = len(costs) and program.integer[program.cost != 0].all() and (costs * 1024 % 1 == 0).all()
        self._step = math.gcd(*map(int, costs * 1024)) / 1024 if whole else 0.0
        """Of which the objective is a whole multiple, if there is such a number."""
        self._gains, self._trials = np.zeros((2, program.width)), np.zeros((2, program.width))
        self._open: list[_Node] = [(-math.inf, 0, (), None)]
        self._order = itertools.count(-1, -1)
        self._closed_bound = math.inf
        self._nodes = 0

    @property
    def is_done(self) -> bool:
        return not self._open or self._kkt.is_finished or self._kkt.best <= self._floor / 2 or self._deadline.expired

    def run(self, until_node: float = math.inf) -> None:
        """Dive from the node with the best bound, until the search is over or so many nodes are done in all."""
        kkt = self._kkt
        kkt.search.log.begin(_METHOD)
        while not self.is_done and self._nodes < until_node:
            node = heapq.heappop(self._open)
            while children := self._expand(node[0], node[2], node[3]):
                lowest = self._open[0][0] if self._open else math.inf
                node, dives = children[-1], self._nodes < until_node and not self._is_stopped
                dives = dives and (
                    node[0] <= lowest or node[0] - lowest <= settings.plunge_gap_share * (kkt.best - lowest)
                )
                for child in children[: len(children) - dives]:
                    heapq.heappush(self._open, child)
                if not dives:
                    break
            bound = min(self._rounded_up(self._open[0][0]) if self._open else math.inf, self._closed_bound)
            if bound > self._floor / 2:
                kkt.submit_bound(min(bound, kkt.best), _METHOD)

    @property
    def _is_stopped(self) -> bool:
        return self._kkt.is_finished or self._deadline.expired

    def _rounded_up(self, value: float) -> float:
        if not self._step or math.isinf(value):
            return value
        steps = (value - self._program.offset) / self._step
        return max(value, self._program.offset + self._step * math.ceil(steps - 1e-4 - tolerances.ZERO * abs(steps)))

    def _expand(self, value: float, path: _Path, taken: _Taken | None) -> list[_Node]:
        """The children of a node, with the one to search first at the end."""
        self._nodes += 1
        self._kkt.search.log.count_nodes()
        asked = np.empty(0)
        while self._rounded_up(value) < self._kkt.cutoff:
            vertex, before = self._lp.solve(path), value
            if vertex.point is None:
                value = math.inf if vertex.stop is Stop.INFEASIBLE else value
                break
            point, value = vertex.point, max(value, self._program.objective(vertex.point))
            if taken:
                self._gains[taken[1], taken[0]] += (value - before) / taken[2]
                self._trials[taken[1], taken[0]] += 1
                taken = None
            if self._rounded_up(value) >= self._kkt.cutoff:
                break
            distances = np.abs(point[self._integers] - np.round(point[self._integers]))
            fractional = self._integers[distances > tolerances.MIP_FEASIBILITY]
            verdict = self._pool.judge(point, *self._lp.ranges)
            settled = verdict and not verdict.branches
            if not settled and not np.array_equal(point, asked) and self._separates(point, fractional, bool(verdict)):
                asked, verdict = point, self._pool.judge(point, *self._lp.ranges)
                if self._rounded_up(value) >= self._kkt.cutoff:
                    break
            if verdict and verdict.repeats(path):  # the LP's tolerance let the point through, and would again
                verdict = None
            if verdict and verdict.forced:
                path += tuple(verdict.forced)
            elif verdict and (len(verdict.branches) <= settings.few_disjuncts or not self._undecided(fractional)):
                return [(value, next(self._order), (*path, *branch), None) for branch in verdict.branches]
            elif len(fractional):
                return self._on_integer(value, path, point, fractional)
            elif children := self._at_whole_point(value, path, point, self._integers[distances > 0]):
                return children
            else:
                break
        # Its bound stays on record, so a node that could not be solved prevents a proof.
        self._closed_bound = min(self._closed_bound, self._rounded_up(value))
        return []

    def _undecided(self, fractional: Indices) -> bool:
        """Whether an integer is still to be branched on before the followers are worth solving."""
        return bool(self._is_linking[fractional].any()) if self._links_whole else bool(len(fractional))

    def _separates(self, point: Vector, fractional: Indices, broken: bool) -> bool:
        """Look for new cuts. `broken` says that the point breaks an old one."""
        mpec, separator, cuts = self._kkt.mpec, self._separator, []
        decided = not self._undecided(fractional)
        if broken and not decided:
            return False
        point, kept = point[: mpec.program.width].copy(), point[fractional]
        point[self._integers] = np.round(point[self._integers])
        point[fractional] = kept
        answer = mpec.conditions.to_problem(point * mpec.scaling.columns)
        if decided and not (broken and (not self._links_whole or separator.knows(answer))):
            cuts = separator.separate(answer)
        if not broken and (cuts or not decided):
            cuts += separator.separate_quickly(answer)
        self._pool.add(cuts)
        return bool(cuts)

    def _on_integer(self, value: float, path: _Path, point: Vector, candidates: Indices) -> list[_Node]:
        """Branch on the integer whose branches have gained most so far."""
        if self._links_whole and self._is_linking[candidates].any():
            candidates = candidates[self._is_linking[candidates]]
        down = point[candidates] - np.floor(point[candidates])
        usual = (self._gains.sum() + 1e-6) / (self._trials.sum() + 1)
        rates = (self._gains[:, candidates] + usual) / (self._trials[:, candidates] + 1)
        best = int((rates[0] * down * rates[1] * (1 - down)).argmax())
        column, share = candidates.item(best), down.item(best)
        below = float(math.floor(point[column]))
        sides = [
            ((column, -math.inf, below), (column, 0, share)),
            ((column, below + 1, math.inf), (column, 1, 1 - share)),
        ]
        sides.sort(key=lambda side: -side[1][2])
        return [(value, next(self._order), (*path, side), taken if taken[2] > 1e-4 else None) for side, taken in sides]

    def _at_whole_point(self, value: float, path: _Path, point: Vector, inexact: Indices) -> list[_Node]:
        """Branch on a pair, or offer the point. If that does not close the node, what is inexact is made exact."""
        pairs = self._pairs
        violations = pairs.violations(point)
        if violations.max(initial=0.0) <= tolerances.ZERO:
            self._kkt.submit_point(point, _METHOD)
            if self._rounded_up(value) >= self._kkt.cutoff or self._kkt.best <= self._floor / 2:
                return []
            if len(inexact):
                return self._on_integer(value, path, point, inexact)
        if violations.max(initial=0.0) <= 0:
            return []
        pair = int(np.where(violations >= min(violations.max(), tolerances.ZERO), pairs.gaps(point), -1.0).argmax())
        bound = pairs.bound.item(pair)
        sides = (pairs.multiplier.item(pair), 0.0, 0.0), (pairs.column.item(pair), bound, bound)
        return [(value, next(self._order), (*path, side), None) for side in sides]


class _NodeLp:
    """The relaxation, with a row for each sum that a recent node restricted."""

    def __init__(self, program: Program, pool: CutPool, deadline: Deadline) -> None:
        self._program, self._pool, self._deadline = program, pool, deadline
        self._simplex = WarmLp(program.linear_relaxation())
        self._box = np.stack(implied_bounds(program))
        self._box = np.where(program.integer, _inward(self._box), self._box)
        self._rows: dict[int, int] = {}
        self._row_bounds: dict[int, tuple[float, float]] = {}
        self.ranges: tuple[Vector, Vector, list[Restriction]] = program.lower, program.upper, []
        """At the last node: the columns' implied bounds, and the restrictions on sums."""

    def solve(self, path: _Path) -> Vertex:
        program, bounds = self._program, np.stack([self._program.lower, self._program.upper])
        ranges: dict[int, tuple[float, float]] = {}
        for form, low, high in path:
            if form in ranges:
                low, high = max(low, ranges[form][0]), min(high, ranges[form][1])
            ranges[form] = low, high
        sums = {form: ranges.pop(form) for form in list(ranges) if form >= program.width}
        if ranges:
            columns, ends = list(ranges), np.array(list(ranges.values())).T
            ends = np.where(program.integer[columns], _inward(ends), ends)
            bounds[:, columns] = np.maximum(bounds[0, columns], ends[0]), np.minimum(bounds[1, columns], ends[1])
        crossed = any(low > high + tolerances.FEASIBILITY for low, high in sums.values())
        if crossed or (bounds[0] > bounds[1] + tolerances.FEASIBILITY).any():
            return Vertex(Stop.INFEASIBLE)
        bounds[0] = bounds.min(axis=0)
        self._simplex.set_bounds(*bounds)
        self._restrict({form: (min(ends), ends[1]) for form, ends in sums.items()})
        on_sums = [(form, *ends) for form, ends in sums.items()]
        self.ranges = np.maximum(bounds[0], self._box[0]), np.minimum(bounds[1], self._box[1]), on_sums
        vertex = self._simplex.minimise(program.cost, self._deadline, duals=False)
        return vertex if vertex.point is None else Vertex(vertex.stop, np.clip(vertex.point, *bounds))

    def _restrict(self, sums: dict[int, tuple[float, float]]) -> None:
        simplex, first, matrix = self._simplex, self._program.height, self._pool.sums
        if len(self._rows) > 2 * len(sums) + settings.spare_cut_rows:
            simplex.drop_rows([row for form, row in self._rows.items() if form not in sums])
            self._rows = {form: first + k for k, form in enumerate(form for form in self._rows if form in sums)}
        for form in self._row_bounds.keys() - sums.keys():
            if form in self._rows:
                simplex.set_row_bounds(self._rows[form], -math.inf, math.inf)
        for form, ends in sums.items():
            if form not in self._rows:
                place = form - self._program.width
                entries = slice(matrix.indptr[place], matrix.indptr[place + 1])
                simplex.add_row(matrix.indices[entries], matrix.data[entries], *ends)
                self._rows[form] = first + len(self._rows)
            elif self._row_bounds.get(form) != ends:
                simplex.set_row_bounds(self._rows[form], *ends)
        self._row_bounds = sums


def _inward(ends: Vector) -> Vector:
    """The whole numbers within lower and upper bounds."""
    return np.stack([np.ceil(ends[0] - tolerances.MIP_FEASIBILITY), np.floor(ends[1] + tolerances.MIP_FEASIBILITY)])
