"""The Benders master problem: the leader's program, with one variable for each follower's value, and the cuts."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algebra.scaling import Scaling, balance
from bilevel.algorithms.methods.benders.milp import solve_linear, without_noise
from bilevel.algorithms.methods.benders.two_stage import TwoStage
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Outcome, Stop


class Master:
    def __init__(self, stages: TwoStage) -> None:
        self._stages = stages
        self._scaled, self._scaling = balance(stages.leader)
        self._optimality_cuts = [np.empty((0, 1 + len(scenario.links))) for scenario in stages.scenarios]
        """For each follower, rows (a, b) that say: its value is at least a + b · its linking variables."""
        self._feasibility_cuts = list(self._optimality_cuts)
        """For each follower, rows (a, b) that say: it is feasible only if a + b · its linking variables ≤ 0."""
        self._sizes: list[list[float]] = [[] for _ in stages.scenarios]

    def add(self, number: int, links: Vector, value: float, slopes: Vector, feasible: bool) -> None:
        """Add an optimality cut, or a feasibility cut if `value` is the follower's distance from feasibility."""
        leader, places = self._stages.leader, self._stages.scenarios[number].links
        # A tiny slope would spoil the master's numerics, so its term is replaced by that term's minimum.
        size = max(abs(value), (np.abs(slopes) * self._scaling.columns[places]).max(initial=0.0))
        span = np.where(slopes == 0, 0.0, (leader.upper - leader.lower)[places])
        flat = (np.abs(slopes) * span <= tolerances.FLAT_SLOPE * size) & (slopes != 0)
        loss = slopes[flat] @ (np.where(slopes > 0, leader.lower[places], leader.upper[places]) - links)[flat]
        slopes = np.where(flat, 0.0, slopes)
        if feasible or value + loss > tolerances.ZERO:
            cuts = self._optimality_cuts if feasible else self._feasibility_cuts
            cuts[number] = np.vstack([cuts[number], [value + loss - slopes @ links, *slopes]])
        if feasible and value:
            self._sizes[number].append(abs(value))

    def estimate(self, decision: Vector) -> float:
        """The lower bound on a decision's value that the cuts so far give."""
        total = self._stages.leader.objective(decision)
        for number, scenario in enumerate(self._stages.scenarios):
            cuts, feasibility_cuts = self._optimality_cuts[number], self._feasibility_cuts[number]
            at = np.concatenate([[1.0], decision[scenario.links]])
            if (feasibility_cuts @ at > tolerances.ZERO * (1 + np.abs(feasibility_cuts) @ np.abs(at))).any():
                return math.inf
            total += scenario.weight * (cuts @ at).max(initial=-math.inf)
        return total

    def minimise(self, deadline: Deadline, gap: float, with_integers: bool, excluded: Sequence[Vector] = ()) -> Outcome:
        """Solve the master. It gives no bound until every follower has an optimality cut."""
        allowed, columns = replace(self._scaled, integer=self._scaled.integer & with_integers), self._scaling.columns
        binaries = self._stages.binaries
        for known in excluded:
            no_good_cut = np.where(binaries, 1 - 2 * known, 0.0) * columns
            allowed = allowed.with_rows(no_good_cut[None], 1 - known[binaries].sum(), np.inf)
        for number, feasibility_cuts in enumerate(self._feasibility_cuts):
            slopes = self._scaled_slopes(number, feasibility_cuts)
            sizes = np.maximum(np.abs(slopes).max(axis=1, initial=0.0), tolerances.ZERO)
            usable = self._is_safe(slopes := slopes / sizes[:, None])
            allowed = allowed.with_rows(slopes[usable], -np.inf, -(feasibility_cuts[:, 0] / sizes)[usable])
        program, scaling, complete = self._with_cuts(allowed)
        found = solve_linear(program, scaling, None, deadline, gap)
        if found.stop is Stop.INFEASIBLE:  # optimality cuts cannot cause this, so it must hold without them
            alone = Highs().solve(allowed.with_cost(0 * allowed.cost), Controls(deadline))
            return found if alone.stop is Stop.INFEASIBLE else Outcome(Stop.FAILED)
        decision = None if found.point is None else without_noise(found.point[: allowed.width])
        return Outcome(found.stop, decision, found.bound if complete else -math.inf)

    def _with_cuts(self, allowed: Program) -> tuple[Program, Scaling, bool]:
        """Add the numerically safe optimality cuts. Also says whether every follower has one."""
        count, weights = len(self._optimality_cuts), np.array([scenario.weight for scenario in self._stages.scenarios])
        units = np.array([np.median(sizes) / settings.master_value_size if sizes else 1.0 for sizes in self._sizes])
        cost = np.concatenate([self._scaling.objective * allowed.cost, weights * units])
        unit, cut = np.abs(cost).max() / settings.master_value_size, np.zeros(count, dtype=bool)
        program = allowed.with_columns(np.zeros(count), np.zeros(count))
        for number, cuts in enumerate(self._optimality_cuts):
            slopes = self._scaled_slopes(number, cuts) / units[number]
            usable = self._is_safe(slopes, weights[number] * units[number] / unit)
            own, cut[number] = np.tile(np.eye(1, count, number), (usable.sum(), 1)), usable.any()
            program = program.with_rows(np.hstack([-slopes[usable], own]), cuts[usable, 0] / units[number], np.inf)
        program.lower[allowed.width :][cut], program.upper[allowed.width :][cut] = -np.inf, np.inf
        program = replace(program, cost=cost / unit, offset=self._stages.leader.offset / unit)
        scaling = Scaling(np.concatenate([self._scaling.columns, units]), unit, np.ones(program.height))
        return program, scaling, bool(cut.all())

    def _is_safe(self, slopes: Vector, cost: float = 1.0) -> Mask:
        """A cut is unsafe if it is as steep as a big-M, or if slopes below the solver's tolerance add up."""
        sizes, span = np.abs(slopes), self._scaled.upper - self._scaled.lower
        lost = (sizes > 0) & (cost * sizes < tolerances.LOST_COST)
        hidden = (cost * sizes * np.where(lost, span, 0.0)).sum(axis=1)
        return (sizes.max(axis=1, initial=0.0) <= tolerances.LARGEST_BIG_M) & (hidden <= tolerances.HIDDEN_SLOPES)

    def _scaled_slopes(self, number: int, cuts: Vector) -> Vector:
        """A follower's slopes, over all the leader's scaled columns."""
        slopes = np.zeros((len(cuts), self._scaled.width))
        slopes[:, self._stages.scenarios[number].links] = cuts[:, 1:]
        return slopes * self._scaling.columns
