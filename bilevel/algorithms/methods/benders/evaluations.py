"""Exact evaluations of the leader's decisions, in which every follower is solved with its integers."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.subproblems import ExactJob, JobResult
from bilevel.algorithms.methods.benders.two_stage import Scenario, TwoStage
from bilevel.certificate.check import Certificate, Check, check_evaluation
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.solvers.interface import Solver, Stop

Tick = Callable[[int, int], None]


@dataclass(frozen=True)
class ExactOptions:
    """How a follower with integers is solved."""

    gap: float = tolerances.CERTIFICATE
    seconds: float | None = None
    solver: Solver | None = None
    in_model: bool = True
    """Whether certificates evaluate the user's own expressions."""

    def __post_init__(self) -> None:
        if self.solver is not None and not self.solver.is_global:
            raise BilevelError(f'A decomposition needs bounds, which {self.solver.title} lacks. Use solver="highs".')


def gap_of(scenario: Scenario, result: JobResult) -> float:
    return (result.value - result.bound) / max(scenario.recourse.floor, abs(result.value))


@dataclass(frozen=True, eq=False)
class EvaluatedDecision:
    """A decision, with the result of each follower. Values are the leader's, minimised."""

    stages: TwoStage
    options: ExactOptions
    decision: Vector
    results: tuple[JobResult, ...]

    @property
    def each(self) -> list[tuple[Scenario, JobResult]]:
        return list(zip(self.stages.scenarios, self.results, strict=True))

    @cached_property
    def value(self) -> float:
        """Infinite if a follower has no solution."""
        return self.stages.leader.objective(self.decision) + sum(s.weight * result.value for s, result in self.each)

    @cached_property
    def bound(self) -> float:
        if any(result.stop in (Stop.INFEASIBLE, Stop.UNBOUNDED) for result in self.results):
            return math.inf
        return self.stages.leader.objective(self.decision) + sum(s.weight * result.bound for s, result in self.each)

    @property
    def commitments(self) -> list[Vector]:
        return [np.round(result.point[scenario.recourse.commitments]) for scenario, result in self.each]

    @cached_property
    def point(self) -> Vector:
        """Of the problem. A follower with integers has no duals."""
        point = np.full(len(self.stages.problem.columns), math.nan)
        point[list(self.stages.problem.leader.columns)] = self.decision
        for scenario, result in self.each:
            point[list(scenario.level.columns)] = result.point[scenario.recourse.links :]
            if not len(scenario.recourse.integers):
                point[scenario.level.duals] = scenario.level.sign * result.duals
        return point

    @cached_property
    def certificate(self) -> Certificate:
        """A follower with integers is checked against the bound of its own solve.

        One that ran out of time need only have a finite gap, which is reported. The value is then still an upper
        bound for the leader, since a better solution for the follower is better for the leader too.
        """
        if self.value == math.inf:
            return Certificate()
        problem, checks = self.stages.problem, list[Check]()
        for scenario, result in self.each:
            name = scenario.level.block.name
            if len(scenario.recourse.integers):
                gap = max(self.options.gap, tolerances.CERTIFICATE)
                allowed = sys.float_info.max if result.stop is Stop.LIMIT else gap
                checks.append(Check("follower optimality", gap_of(scenario, result), name, allowed))
            else:
                response = LowerLevelProblem(problem, scenario.level, self.point, Deadline())
                checks.append(Check("follower optimality", response.optimality_gap(), name))
                error, row = max(response.dual_errors(), key=lambda each: each[0], default=(0.0, None))
                checks.append(Check("duals", float(error), row if row is None else row.name))
        worst = {check.name: check for check in sorted(checks, key=lambda check: (not check.passed, check.error))}
        of_followers = (worst[name] for name in sorted(worst, reverse=True))
        return Certificate((*check_evaluation(problem, self.point, self.options.in_model), *of_followers))

    def caveats(self) -> list[str]:
        """A sentence for each follower that has no solution, or whose solution is not within the gap."""
        sentences = []
        for scenario, result in self.each:
            name = scenario.level.block.name
            if result.stop is Stop.LIMIT and math.isfinite(result.value):
                within = f"within {gap_of(scenario, result):.2%} of its optimum"
                sentences.append(f"{name} ran out of time. Its best feasible solution counts, which is {within}.")
            elif result.stop is not Stop.OPTIMAL:
                sentences.append(f"{name} {_WITHOUT_SOLUTION.get(result.stop, 'could not be solved')}.")
        return sentences


_WITHOUT_SOLUTION = {
    Stop.INFEASIBLE: "has no feasible solution",
    Stop.UNBOUNDED: "is unbounded, and so has no optimum",
    Stop.LIMIT: "ran out of time before it had a feasible solution",
}


class ExactEvaluator:
    """Keeps every evaluation. A follower starts from its solution at the nearest decision, or the model's values."""

    def __init__(self, stages: TwoStage, dispatcher: Dispatcher, options: ExactOptions) -> None:
        self._stages, self._dispatcher, self._options = stages, dispatcher, options
        self._done: dict[bytes, EvaluatedDecision] = {}

    @property
    def done(self) -> list[EvaluatedDecision]:
        return list(self._done.values())

    def has(self, decision: Vector) -> bool:
        return decision.tobytes() in self._done

    def evaluate(
        self, decisions: Sequence[Vector], deadline: Deadline, tick: Tick, start: Sequence[Vector] | None = None
    ) -> list[EvaluatedDecision]:
        scenarios, options = self._stages.scenarios, self._options
        jobs = [
            ExactJob(scenario.recourse, decision[scenario.links], options.gap, options.seconds, options.solver, begin)
            for decision in decisions
            for scenario, begin in zip(scenarios, start or self._start_for(decision), strict=True)
        ]
        results = iter(self._dispatcher.run(jobs, deadline, tick))
        new = [
            EvaluatedDecision(self._stages, options, each, tuple(next(results) for _ in scenarios))
            for each in decisions
        ]
        for evaluated in new:
            earlier = self._done.get(evaluated.decision.tobytes())
            if earlier is None or (evaluated.value, -evaluated.bound) < (earlier.value, -earlier.bound):
                self._done[evaluated.decision.tobytes()] = evaluated
        return [self._done[decision.tobytes()] for decision in decisions]

    def _start_for(self, decision: Vector) -> Sequence[Vector | None]:
        feasible = [evaluated for evaluated in self.done if evaluated.value < math.inf]
        if feasible:
            return min(feasible, key=lambda evaluated: np.abs(evaluated.decision - decision).sum()).commitments
        fixed = commitments_at(self._stages, self._stages.problem.start)
        return [None if np.isnan(values).any() else values for values in fixed]


def commitments_at(stages: TwoStage, point: Vector) -> list[Vector]:
    """Each follower's commitments at a point of the problem."""
    fixed = []
    for scenario in stages.scenarios:
        program, places = scenario.recourse.program, scenario.recourse.commitments
        values = np.round(point[list(scenario.level.columns)][places - scenario.recourse.links])
        fixed.append(np.clip(values, program.lower[places], program.upper[places]))
    return fixed
