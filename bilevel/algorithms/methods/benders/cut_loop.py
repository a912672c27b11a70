"""Benders' method on the followers as LPs: with their integers relaxed, which bounds the problem, or held.

Two things make the cuts strong. Each LP is solved a little toward the middle of the leader's bounds, since on a bound
its duals tie and most of them give useless slopes. And the first rounds relax the leader's integers too, and step only
half way to the master's answer, which damps the swings of plain cutting planes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.master import Master, Restriction
from bilevel.algorithms.methods.benders.subproblems import Bits, Relaxed
from bilevel.algorithms.methods.benders.two_stage import Split
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop


@dataclass(frozen=True, eq=False)
class Least:
    """The best decision found for the LPs, and what is proved of all that were allowed."""

    decision: Vector | None
    value: float
    bound: float


class Relaxation:
    def __init__(self, split: Split, dispatcher: Dispatcher, held: Sequence[Vector] | None = None) -> None:
        self._split, self._dispatcher = split, dispatcher
        self._held: Sequence[Vector | None] = held or [None] * len(split.members)
        self.master = Master(split)
        leader = split.leader
        bounded = np.isfinite(leader.upper - leader.lower)
        self._middle = (np.where(bounded, leader.lower, 0.0) + np.where(bounded, leader.upper, 0.0)) / 2
        self._pull = settings.core_point_step * bounded
        self._linking = np.unique(np.concatenate([member.links for member in split.members]))
        self._visits: dict[bytes, int] = {}
        self._bases: list[tuple[Vector, list[Bits]]] = []
        self.unbounded: str | None = None
        """The name of a follower whose LP is, and so has no optimum at any decision."""

    def values(self, decisions: Sequence[Vector], deadline: Deadline) -> list[float]:
        """A lower bound on each that is its value but for the nudge. They stop short if the time runs out."""
        self._visit([each for each in decisions if self._label(each) not in self._visits], deadline)
        return [self.master.estimate(decision) for decision in decisions]

    def screen(self, decisions: Sequence[Vector], deadline: Deadline) -> None:
        """Make the estimates exact. Without the nudge that takes under half the time, from a basis that had it."""
        if not self._bases:
            self._visit(decisions[:1], deadline)
        self._visit([each for each in decisions if self._visits.get(self._label(each), 0) < 2], deadline, nudged=False)

    def warm_up(self, deadline: Deadline, gap: float, tell: Callable[[float], None]) -> None:
        """Gather cuts around the optimum with the leader's integers relaxed. `tell` gets each bound."""
        best, value, bound = None, math.inf, -math.inf
        for _ in range(settings.benders_lp_rounds):
            found = self.master.minimise(deadline, 0.0, whole=False)
            tell(bound := max(bound, found.bound))
            if found.point is None or found.stop is not Stop.OPTIMAL or is_closed(value, bound, gap):
                break
            trial = found.point if best is None else (best + found.point) / 2
            if (found_value := self.values([trial], deadline)[0]) < value:
                best, value = trial, found_value

    def minimise(
        self,
        deadline: Deadline,
        gap: float,
        restrictions: Sequence[Restriction] = (),
        tell: Callable[[float], None] = lambda _: None,
    ) -> Least:
        tried, bound, value = list[Vector](), -math.inf, math.inf
        for _ in range(settings.benders_rounds):
            found = self.master.minimise(deadline, gap / 2, True, restrictions)
            tell(bound := max(bound, found.bound))
            if found.point is None or self.unbounded or is_closed(value, bound, gap):
                break
            tried.append(found.point)
            if found.stop is not Stop.OPTIMAL or self._visits.get(self._label(found.point), 0) > 1:
                break
            self._visit([found.point], deadline)
            if is_closed(value := min(map(self.master.estimate, tried)), bound, gap):
                break
        best = min(tried, key=self.master.estimate, default=None)
        value = math.inf if best is None else self.master.estimate(best)
        return Least(best if value < math.inf else None, value, bound)

    def _label(self, decision: Vector) -> bytes:
        return (np.round(decision[self._linking], tolerances.DECISION_DECIMALS) + 0.0).tobytes()

    def _visit(self, decisions: Sequence[Vector], deadline: Deadline, nudged: bool = True) -> None:
        """Add the cuts at each. A second visit is at the decision itself, in case the nudge has hidden something."""
        distinct = {self._label(each): each for each in decisions}
        visits = {label: 1 if nudged and label not in self._visits else 2 for label in distinct}
        points = [x + self._pull * (self._middle - x) * (visits[label] == 1) for label, x in distinct.items()]
        members, jobs = self._split.members, list[Relaxed]()
        for point in points:
            linked = point[self._linking]
            nearest = min(self._bases, key=lambda each: np.abs(each[0] - linked).sum(), default=None)
            bases = nearest[1] if nearest else [None] * len(members)
            jobs += map(
                Relaxed, (each.part for each in members), (point[each.links] for each in members), self._held, bases
            )
        answers = self._dispatcher.run(jobs, deadline)
        for place, (label, point) in enumerate(zip(distinct, points, strict=True)):
            own = answers[place * len(members) : (place + 1) * len(members)]
            if all(answer.stop is not Stop.LIMIT for answer in own):
                self._visits[label] = visits[label]
            if all(answer.stop is Stop.OPTIMAL for answer in own):
                self._bases.append((point[self._linking], [answer.basis for answer in own]))
            for number, (member, answer) in enumerate(zip(members, own, strict=True)):
                links = point[member.links]
                if math.isfinite(answer.value):
                    self.master.add(number, links, answer.value, answer.slopes, answer.stop is Stop.OPTIMAL)
                elif answer.stop is Stop.INFEASIBLE:  # whatever the leader does
                    self.master.add(number, links, 1.0, 0 * links, feasible=False)
                elif answer.stop is Stop.UNBOUNDED:
                    self.unbounded = member.level.block.name


def is_closed(value: float, bound: float, gap: float) -> bool:
    return math.isfinite(value) and value - bound <= gap * max(1.0, abs(value))
