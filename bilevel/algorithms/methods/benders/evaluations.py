"""Decisions at which every follower has been solved as it is, and their certificates."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.subproblems import Answer, Exact
from bilevel.algorithms.methods.benders.two_stage import Member, Split
from bilevel.certificate.check import Certificate, Check, check_evaluation
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.solvers.interface import Solver, Stop

Tick = Callable[[int, int], None]


@dataclass(frozen=True)
class Accuracy:
    """How a follower with integers is solved."""

    gap: float = tolerances.CERTIFICATE
    seconds: float | None = None
    solver: Solver | None = None
    in_model: bool = True
    """Whether certificates evaluate the user's own expressions."""

    def __post_init__(self) -> None:
        if self.solver is not None and not self.solver.is_global:
            raise BilevelError(f'A decomposition needs bounds, which {self.solver.title} lacks. Use solver="highs".')


def gap_of(member: Member, answer: Answer) -> float:
    return (answer.value - answer.bound) / max(member.part.floor, abs(answer.value))


@dataclass(frozen=True, eq=False)
class Trial:
    """Values are the leader's, minimised."""

    split: Split
    accuracy: Accuracy
    decision: Vector
    answers: tuple[Answer, ...]

    @property
    def each(self) -> list[tuple[Member, Answer]]:
        return list(zip(self.split.members, self.answers, strict=True))

    @cached_property
    def value(self) -> float:
        """Infinite if a follower has no answer."""
        return self.split.leader.objective(self.decision) + sum(m.weight * answer.value for m, answer in self.each)

    @cached_property
    def bound(self) -> float:
        if any(answer.stop in (Stop.INFEASIBLE, Stop.UNBOUNDED) for answer in self.answers):
            return math.inf
        return self.split.leader.objective(self.decision) + sum(m.weight * answer.bound for m, answer in self.each)

    @property
    def commitments(self) -> list[Vector]:
        return [np.round(answer.point[member.part.commitments]) for member, answer in self.each]

    @cached_property
    def point(self) -> Vector:
        """Of the problem. A follower with integers has no duals."""
        point = np.full(len(self.split.problem.columns), math.nan)
        point[list(self.split.problem.leader.columns)] = self.decision
        for member, answer in self.each:
            point[list(member.level.columns)] = answer.point[member.part.links :]
            if not len(member.part.integers):
                point[member.level.duals] = member.level.sign * answer.duals
        return point

    @cached_property
    def certificate(self) -> Certificate:
        """Each follower's answer came from its own problem, so that solve's bound is the check of one with integers.

        One that ran out of time need only have a finite gap. That is reported, and the value is still one that the
        leader is sure of, as a better answer of the follower's is better for the leader too.
        """
        if self.value == math.inf:
            return Certificate()
        problem, checks = self.split.problem, list[Check]()
        for member, answer in self.each:
            name = member.level.block.name
            if len(member.part.integers):
                allowed = (
                    sys.float_info.max if answer.stop is Stop.LIMIT else max(self.accuracy.gap, tolerances.CERTIFICATE)
                )
                checks.append(Check("follower optimality", gap_of(member, answer), name, allowed))
            else:
                response = LowerLevelProblem(problem, member.level, self.point, Deadline())
                checks.append(Check("follower optimality", response.optimality_gap(), name))
                error, row = max(response.dual_errors(), key=lambda each: each[0], default=(0.0, None))
                checks.append(Check("duals", float(error), row if row is None else row.name))
        worst = {check.name: check for check in sorted(checks, key=lambda check: (not check.passed, check.error))}
        return Certificate(
            (
                *check_evaluation(problem, self.point, self.accuracy.in_model),
                *(worst[name] for name in sorted(worst, reverse=True)),
            )
        )

    def shortfalls(self) -> list[str]:
        """A sentence for each follower that has no answer, or whose answer is not within the gap."""
        sentences = []
        for member, answer in self.each:
            name = member.level.block.name
            if answer.stop is Stop.LIMIT and math.isfinite(answer.value):
                within = f"within {gap_of(member, answer):.2%} of its optimum"
                sentences.append(f"{name} ran out of time. Its best feasible answer counts, which is {within}.")
            elif answer.stop is not Stop.OPTIMAL:
                sentences.append(f"{name} {_WITHOUT_ANSWER.get(answer.stop, 'could not be solved')}.")
        return sentences


_WITHOUT_ANSWER = {
    Stop.INFEASIBLE: "has no feasible answer",
    Stop.UNBOUNDED: "is unbounded, and so has no optimum",
    Stop.LIMIT: "ran out of time before it had a feasible answer",
}


class Trials:
    """Each follower starts from its answer at the nearest earlier decision, or else from the model's values."""

    def __init__(self, split: Split, dispatcher: Dispatcher, accuracy: Accuracy) -> None:
        self._split, self._dispatcher, self._accuracy = split, dispatcher, accuracy
        self._made: dict[bytes, Trial] = {}

    @property
    def made(self) -> list[Trial]:
        return list(self._made.values())

    def has(self, decision: Vector) -> bool:
        return decision.tobytes() in self._made

    def make(
        self, decisions: Sequence[Vector], deadline: Deadline, tick: Tick, start: Sequence[Vector] | None = None
    ) -> list[Trial]:
        members, accuracy = self._split.members, self._accuracy
        jobs = [
            Exact(member.part, decision[member.links], accuracy.gap, accuracy.seconds, accuracy.solver, begin)
            for decision in decisions
            for member, begin in zip(members, start or self._start_for(decision), strict=True)
        ]
        answers = iter(self._dispatcher.run(jobs, deadline, tick))
        trials = [Trial(self._split, accuracy, each, tuple(next(answers) for _ in members)) for each in decisions]
        for trial in trials:
            earlier = self._made.get(trial.decision.tobytes())
            if earlier is None or (trial.value, -trial.bound) < (earlier.value, -earlier.bound):
                self._made[trial.decision.tobytes()] = trial
        return [self._made[decision.tobytes()] for decision in decisions]

    def _start_for(self, decision: Vector) -> Sequence[Vector | None]:
        answered = [trial for trial in self.made if trial.value < math.inf]
        if answered:
            return min(answered, key=lambda trial: np.abs(trial.decision - decision).sum()).commitments
        held = commitments_at(self._split, self._split.problem.start)
        return [None if np.isnan(values).any() else values for values in held]


def commitments_at(split: Split, point: Vector) -> list[Vector]:
    """Each follower's, at a point of the problem."""
    held = []
    for member in split.members:
        program, places = member.part.program, member.part.commitments
        values = np.round(point[list(member.level.columns)][places - member.part.links])
        held.append(np.clip(values, program.lower[places], program.upper[places]))
    return held
