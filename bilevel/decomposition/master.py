"""The leader's program, with one more column for each follower that cuts hold below its value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel.algebra.function import Vector
from bilevel.algebra.scaling import balance
from bilevel.clock import Clock
from bilevel.decomposition.linear import solve_linear, tidied
from bilevel.decomposition.split import Split
from bilevel.solvers.interface import Outcome

_FLAT = 1e-9  # a slope beside a cut's largest, below which it is rounding
_VIOLATED = 1e-6  # of a feasibility cut's terms


@dataclass(frozen=True, eq=False)
class Restriction:
    """lower ≤ weights · decision ≤ upper."""

    weights: Vector
    lower: float = -math.inf
    upper: float = math.inf


class Master:
    def __init__(self, split: Split) -> None:
        self._split = split
        self._cuts = [np.empty((0, 1 + len(member.links))) for member in split.members]
        """For each follower, rows of a level and slopes. Its value is at least level + slopes · its links."""
        self._fences = list(self._cuts)
        """The same for what must be at most zero, for the follower to be feasible."""

    def add(self, number: int, links: Vector, value: float, slopes: Vector, feasible: bool) -> None:
        """The tangent, at these values of its links, of a follower's value or of its distance from feasibility."""
        leader, places = self._split.leader, self._split.members[number].links
        level, slopes = value - slopes @ links, slopes.copy()
        least = np.where(slopes > 0, leader.lower[places], leader.upper[places])
        flat = (np.abs(slopes) < _FLAT * np.abs(slopes).max(initial=0.0)) & np.isfinite(least)
        level, slopes[flat] = level + slopes[flat] @ least[flat], 0.0
        cuts = self._cuts if feasible else self._fences
        cuts[number] = np.vstack([cuts[number], [level, *slopes]])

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
        leader, members = self._split.leader, self._split.members
        known = np.array([len(cuts) > 0 for cuts in self._cuts])
        program = leader.with_columns(np.where(known, -np.inf, 0.0), np.where(known, np.inf, 0.0))
        cost = np.concatenate([leader.cost, [member.weight for member in members]])
        program = replace(program, cost=cost, integer=program.integer & whole)
        rows, levels = [], []
        for number, member in enumerate(members):
            for cuts, own in ((self._cuts[number], 1.0), (self._fences[number], 0.0)):
                block = np.zeros((len(cuts), program.width))
                block[:, member.links], block[:, leader.width + number] = -cuts[:, 1:], own
                rows.append(sparse.csr_array(block))
                levels.append(cuts[:, 0])
        program = program.with_rows(sparse.vstack(rows), np.concatenate(levels), np.inf)
        for each in restrictions:
            program = program.with_rows(np.pad(each.weights, (0, len(members)))[None], each.lower, each.upper)
        scaled, scaling = balance(program)
        found = solve_linear(scaled, scaling, None, clock, gap)
        decision = None if found.point is None else tidied(found.point[: leader.width])
        return Outcome(found.stop, decision, found.bound if known.all() or found.bound == math.inf else -math.inf)
