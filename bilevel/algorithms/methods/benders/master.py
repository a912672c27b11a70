"""The leader's program, with one more column for each follower that cuts hold below its value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algebra.scaling import Scaling, balance
from bilevel.algorithms.methods.benders.milp import solve_linear, tidied
from bilevel.algorithms.methods.benders.two_stage import Split
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Outcome, Stop


@dataclass(frozen=True, eq=False)
class Restriction:
    """lower ≤ weights · decision."""

    weights: Vector
    lower: float


class Master:
    def __init__(self, split: Split) -> None:
        self._split = split
        self._scaled, self._scaling = balance(split.leader)
        self._cuts = [np.empty((0, 1 + len(member.links))) for member in split.members]
        """For each follower, rows of a level and slopes. Its value is at least level + slopes · its links."""
        self._fences = list(self._cuts)
        """The same for what must be at most zero, for the follower to be feasible."""
        self._sizes: list[list[float]] = [[] for _ in split.members]

    def add(self, number: int, links: Vector, value: float, slopes: Vector, feasible: bool) -> None:
        """The tangent, at these values of its links, of a follower's value or of its distance from feasibility."""
        leader, places = self._split.leader, self._split.members[number].links
        # A slope that hardly counts would spoil the master's numerics. It is taken at its least instead.
        size = max(abs(value), (np.abs(slopes) * self._scaling.columns[places]).max(initial=0.0))
        span = np.where(slopes == 0, 0.0, (leader.upper - leader.lower)[places])
        flat = (np.abs(slopes) * span <= tolerances.FLAT_SLOPE * size) & (slopes != 0)
        loss = slopes[flat] @ (np.where(slopes > 0, leader.lower[places], leader.upper[places]) - links)[flat]
        slopes = np.where(flat, 0.0, slopes)
        if feasible or value + loss > tolerances.ZERO:
            cuts = self._cuts if feasible else self._fences
            cuts[number] = np.vstack([cuts[number], [value + loss - slopes @ links, *slopes]])
        if feasible and value:
            self._sizes[number].append(abs(value))

    def estimate(self, decision: Vector) -> float:
        """What the cuts so far prove of a decision's value."""
        total = self._split.leader.objective(decision)
        for member, cuts, fences in zip(self._split.members, self._cuts, self._fences, strict=True):
            at = np.concatenate([[1.0], decision[member.links]])
            if (fences @ at > tolerances.ZERO * (1 + np.abs(fences) @ np.abs(at))).any():
                return math.inf
            total += member.weight * (cuts @ at).max(initial=-math.inf)
        return total

    def minimise(
        self, deadline: Deadline, gap: float, whole: bool, restrictions: Sequence[Restriction] = ()
    ) -> Outcome:
        """The best decision by the cuts. There is no bound until every follower has one."""
        allowed, columns = replace(self._scaled, integer=self._scaled.integer & whole), self._scaling.columns
        for each in restrictions:
            allowed = allowed.with_rows((each.weights * columns)[None], each.lower, np.inf)
        for number, fences in enumerate(self._fences):
            slopes = self._spread(number, fences)
            sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0.0), tolerances.ZERO)
            usable = self._trusted(slopes := slopes / sizes[:, None])
            allowed = allowed.with_rows(slopes[usable], -np.inf, -(fences[:, 0] / sizes)[usable])
        program, scaling, complete = self._with_cuts(allowed)
        found = solve_linear(program, scaling, None, deadline, gap)
        if found.stop is Stop.INFEASIBLE:  # which no cut on a value can cause, so the claim must hold without them
            alone = Highs().solve(allowed.with_cost(0 * allowed.cost), Controls(deadline))
            return found if alone.stop is Stop.INFEASIBLE else Outcome(Stop.FAILED)
        decision = None if found.point is None else tidied(found.point[: allowed.width])
        return Outcome(found.stop, decision, found.bound if complete else -math.inf)

    def _with_cuts(self, allowed: Program) -> tuple[Program, Scaling, bool]:
        """With all that a solver can be trusted with, and whether each follower has such a cut."""
        count, weights = len(self._cuts), np.array([member.weight for member in self._split.members])
        units = np.array([np.median(sizes) / settings.master_value_size if sizes else 1.0 for sizes in self._sizes])
        cost = np.concatenate([self._scaling.objective * allowed.cost, weights * units])
        unit, cut = np.abs(cost).max() / settings.master_value_size, np.zeros(count, dtype=bool)
        program = allowed.with_columns(np.zeros(count), np.zeros(count))
        for number, cuts in enumerate(self._cuts):
            slopes = self._spread(number, cuts) / units[number]
            usable = self._trusted(slopes, weights[number] * units[number] / unit)
            own, cut[number] = np.tile(np.eye(1, count, number), (usable.sum(), 1)), usable.any()
            program = program.with_rows(np.hstack([-slopes[usable], own]), cuts[usable, 0] / units[number], np.inf)
        program.lower[allowed.width :][cut], program.upper[allowed.width :][cut] = -np.inf, np.inf
        program = replace(program, cost=cost / unit, offset=self._split.leader.offset / unit)
        scaling = Scaling(np.concatenate([self._scaling.columns, units]), unit, np.ones(program.height))
        return program, scaling, bool(cut.all())

    def _trusted(self, slopes: Vector, cost: float = 1.0) -> Mask:
        """Not a cut as steep as a big-M, nor one with a slope that is lost in the tolerance and yet adds up."""
        sizes, span = np.abs(slopes), self._scaled.upper - self._scaled.lower
        lost = (sizes > 0) & (cost * sizes < tolerances.LOST_COST)
        hidden = (cost * sizes * np.where(lost, span, 0.0)).sum(axis=1)
        return (sizes.max(axis=1, initial=0.0) <= tolerances.LARGEST_BIG_M) & (hidden <= tolerances.HIDDEN_SLOPES)

    def _spread(self, number: int, cuts: Vector) -> Vector:
        """A follower's slopes, over all the leader's scaled columns."""
        slopes = np.zeros((len(cuts), self._scaled.width))
        slopes[:, self._split.members[number].links] = cuts[:, 1:]
        return slopes * self._scaling.columns
