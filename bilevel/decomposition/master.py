"""The leader's program, with one more column for each follower that cuts hold below its value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.algebra.scaling import Scaling, balance
from bilevel.clock import Clock
from bilevel.decomposition.linear import solve_linear, tidied
from bilevel.decomposition.split import Split
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Effort, Outcome, Stop

_FLAT = 1e-9  # of a cut's size: a slope that adds no more over its column's whole range is rounding
_FAR = 1e4  # scaled, what stands in for that range where there is no end to it
_VIOLATED = 1e-7  # scaled, how far a follower must be from feasible to count as infeasible
_TYPICAL_VALUE = 1e3  # what the followers' values and the largest cost are scaled toward


@dataclass(frozen=True, eq=False)
class Restriction:
    """lower ≤ weights · decision ≤ upper."""

    weights: Vector
    lower: float = -math.inf
    upper: float = math.inf


class Master:
    def __init__(self, split: Split) -> None:
        self._split = split
        self._scaled, self._scaling = balance(split.leader)
        self._cuts = [np.empty((0, 1 + len(member.links))) for member in split.members]
        """For each follower, rows of a level and slopes. Its value is at least level + slopes · its links."""
        self._fences = list(self._cuts)
        """The same for what must be at most zero, for the follower to be feasible."""

    def add(self, number: int, links: Vector, value: float, slopes: Vector, feasible: bool) -> None:
        """The tangent, at these values of its links, of a follower's value or of its distance from feasibility."""
        leader, places = self._split.leader, self._split.members[number].links
        # A slope that is mere rounding would spoil the master's numerics. It counts at its least instead.
        least = np.where(slopes > 0, leader.lower[places], leader.upper[places])
        span, effects = (leader.upper - leader.lower)[places], np.abs(slopes) * self._scaling.columns[places]
        size = max(abs(value), effects.max(initial=0.0), 0.0 if feasible else 1.0)
        reach = np.where(np.isfinite(span), span, _FAR * self._scaling.columns[places])
        flat = np.abs(slopes) * reach <= _FLAT * size
        loss = slopes[flat] @ np.where(np.isfinite(least), least - links, 0.0)[flat]
        slopes = np.where(flat, 0.0, slopes)
        if feasible or value + loss > _VIOLATED:
            cuts = self._cuts if feasible else self._fences
            cuts[number] = np.vstack([cuts[number], [value + loss - slopes @ links, *slopes]])

    def estimate(self, decision: Vector) -> float:
        """What the cuts so far prove of a decision's value."""
        total = self._split.leader.objective(decision)
        for member, cuts, fences in zip(self._split.members, self._cuts, self._fences, strict=True):
            at = np.concatenate([[1.0], decision[member.links]])
            if (fences @ at > _VIOLATED * (1 + np.abs(fences) @ np.abs(at))).any():
                return math.inf
            total += member.weight * (cuts @ at).max(initial=-math.inf)
        return total

    def minimise(self, clock: Clock, gap: float, whole: bool, restrictions: Sequence[Restriction] = ()) -> Outcome:
        """The best decision by the cuts. There is no bound until every follower has one."""
        allowed, columns = replace(self._scaled, integer=self._scaled.integer & whole), self._scaling.columns
        for each in restrictions:
            allowed = allowed.with_rows((each.weights * columns)[None], each.lower, each.upper)
        for number, fences in enumerate(self._fences):
            slopes = self._spread(number, fences)
            sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0.0), _VIOLATED)
            allowed = allowed.with_rows(slopes / sizes[:, None], -np.inf, -fences[:, 0] / sizes)
        found = solve_linear(*self._with_cuts(allowed), None, clock, gap)
        if found.stop is Stop.INFEASIBLE:  # which no cut on a value can cause, so the claim must hold without them
            alone = Highs().solve(allowed.with_cost(0 * allowed.cost), Effort(clock))
            return found if alone.stop is Stop.INFEASIBLE else Outcome(Stop.FAILED)
        decision = None if found.point is None else tidied(found.point[: allowed.width])
        return Outcome(found.stop, decision, found.bound if all(map(len, self._cuts)) else -math.inf)

    def _with_cuts(self, allowed: Program) -> tuple[Program, Scaling]:
        count, units = len(self._cuts), np.ones(len(self._cuts))
        free = np.where([len(cuts) > 0 for cuts in self._cuts], np.inf, 0.0)
        program = allowed.with_columns(-free, free)
        for number, cuts in enumerate(self._cuts):
            slopes = self._spread(number, cuts)
            sizes = np.maximum(np.abs(cuts[:, 0]) / _TYPICAL_VALUE, np.abs(slopes).max(axis=1, initial=0.0))
            units[number] = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
            own = np.tile(np.eye(1, count, number), (len(cuts), 1))
            program = program.with_rows(np.hstack([-slopes / units[number], own]), cuts[:, 0] / units[number], np.inf)
        weights = np.array([member.weight for member in self._split.members])
        cost = np.concatenate([self._scaling.objective * allowed.cost, weights * units])
        unit = np.abs(cost).max() / _TYPICAL_VALUE
        program = replace(program, cost=cost / unit, offset=self._split.leader.offset / unit)
        return program, Scaling(np.concatenate([self._scaling.columns, units]), unit, np.ones(program.height))

    def _spread(self, number: int, cuts: Vector) -> Vector:
        """A follower's slopes, over all the leader's scaled columns."""
        slopes = np.zeros((len(cuts), self._scaled.width))
        slopes[:, self._split.members[number].links] = cuts[:, 1:]
        return slopes * self._scaling.columns
