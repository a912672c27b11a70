"""The Benders loop on the followers as LPs: with their integers relaxed, which bounds the problem, or fixed.

Two standard devices strengthen the cuts. Each LP is solved at a point moved slightly toward a core point, the middle of
the leader's bounds, because on a bound its duals are degenerate and most of them give weak cuts. And the first rounds
relax the leader's integers too, and step only half way to the master's solution (in-out stabilisation).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.master import Master
from bilevel.algorithms.methods.benders.subproblems import Bits, LpJob
from bilevel.algorithms.methods.benders.two_stage import TwoStage
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop

BoundListener = Callable[[float], None]


class CutLoop:
    def __init__(self, stages: TwoStage, dispatcher: Dispatcher, fixed: Sequence[Vector] | None = None) -> None:
        self._stages, self._dispatcher = stages, dispatcher
        self._fixed: Sequence[Vector | None] = fixed or [None] * len(stages.scenarios)
        self.master = Master(stages)
        leader = stages.leader
        bounded = np.isfinite(leader.upper - leader.lower)
        self._core_point = (np.where(bounded, leader.lower, 0.0) + np.where(bounded, leader.upper, 0.0)) / 2
        self._core_step = settings.core_point_step * bounded
        self._linking = np.unique(np.concatenate([scenario.links for scenario in stages.scenarios]))
        self._visits: dict[bytes, int] = {}
        self._bases: list[tuple[Vector, list[Bits]]] = []
        self.unbounded: str | None = None
        """The name of a follower whose LP is unbounded, and which therefore has no optimum at any decision."""

    def value(self, decision: Vector, deadline: Deadline) -> float:
        """A lower bound on the decision's value, which is exact but for the step toward the core point."""
        if self._key(decision) not in self._visits:
            self._visit([decision], deadline)
        return self.master.estimate(decision)

    def screen(self, decisions: Sequence[Vector], deadline: Deadline) -> None:
        """Make the master's estimates exact at these decisions. One solve near the core point gives a good basis."""
        if not self._bases:
            self._visit(decisions[:1], deadline)
        inexact = [each for each in decisions if self._visits.get(self._key(each), 0) < 2]
        self._visit(inexact, deadline, toward_core=False)

    def warm_up(self, deadline: Deadline, gap: float, on_bound: BoundListener = lambda _: None) -> None:
        """Generate cuts around the optimum with the leader's integers relaxed."""
        best, value, bound = None, math.inf, -math.inf
        for _ in range(settings.benders_lp_rounds):
            found = self.master.minimise(deadline, 0.0, with_integers=False)
            on_bound(bound := max(bound, found.bound))
            if found.point is None or found.stop is not Stop.OPTIMAL or _has_converged(value, bound, gap):
                break
            midpoint = found.point if best is None else (best + found.point) / 2
            if (found_value := self.value(midpoint, deadline)) < value:
                best, value = midpoint, found_value

    def minimise(
        self, deadline: Deadline, gap: float, on_bound: BoundListener = lambda _: None, excluded: Sequence[Vector] = ()
    ) -> tuple[Vector | None, float]:
        """The best decision found for the LPs, and a bound. Both leave out the binaries of the excluded decisions."""
        tried, bound, value = list[Vector](), -math.inf, math.inf
        for _ in range(settings.benders_rounds):
            found = self.master.minimise(deadline, gap / 2, with_integers=True, excluded=excluded)
            on_bound(bound := max(bound, found.bound))
            if found.point is None or self.unbounded or _has_converged(value, bound, gap):
                break
            tried.append(found.point)
            if found.stop is not Stop.OPTIMAL or self._visits.get(self._key(found.point), 0) > 1:
                break
            self._visit([found.point], deadline)
            if _has_converged(value := min(map(self.master.estimate, tried)), bound, gap):
                break
        best = min(tried, key=self.master.estimate, default=None)
        return None if best is None or self.master.estimate(best) == math.inf else best, bound

    def _key(self, decision: Vector) -> bytes:
        return (np.round(decision[self._linking], tolerances.DECISION_DECIMALS) + 0.0).tobytes()

    def _visit(self, decisions: Sequence[Vector], deadline: Deadline, toward_core: bool = True) -> None:
        """Add the cuts at each. The first visit is moved toward the core point, and a second one is exact."""
        distinct = {self._key(each): each for each in decisions}
        visits = {key: 1 if toward_core and key not in self._visits else 2 for key in distinct}
        points = [x + self._core_step * (self._core_point - x) * (visits[key] == 1) for key, x in distinct.items()]
        scenarios, jobs = self._stages.scenarios, list[LpJob]()
        for point in points:
            linked = point[self._linking]
            nearest = min(self._bases, key=lambda each: np.abs(each[0] - linked).sum(), default=None)
            bases = nearest[1] if nearest else [None] * len(scenarios)
            for scenario, fixed, basis in zip(scenarios, self._fixed, bases, strict=True):
                jobs.append(LpJob(scenario.recourse, point[scenario.links], fixed, basis))
        results = self._dispatcher.run(jobs, deadline)
        for place, (key, point) in enumerate(zip(distinct, points, strict=True)):
            own = results[place * len(scenarios) : (place + 1) * len(scenarios)]
            if all(result.stop is not Stop.LIMIT for result in own):
                self._visits[key] = visits[key]
            if all(result.stop is Stop.OPTIMAL for result in own):
                self._bases.append((point[self._linking], [result.basis for result in own]))
            for number, (scenario, result) in enumerate(zip(scenarios, own, strict=True)):
                links = point[scenario.links]
                if math.isfinite(result.value):
                    self.master.add(number, links, result.value, result.slopes, result.stop is Stop.OPTIMAL)
                elif result.stop is Stop.INFEASIBLE:  # whatever the leader does
                    self.master.add(number, links, 1.0, 0 * links, feasible=False)
                elif result.stop is Stop.UNBOUNDED:
                    self.unbounded = scenario.level.block.name


def _has_converged(value: float, bound: float, gap: float) -> bool:
    return math.isfinite(value) and value - bound <= gap * max(1.0, abs(value))
