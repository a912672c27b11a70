"""The search for the leader's best decision, and for a bound.

1. Cuts from the relaxed followers give a bound, and the decision that is best for them.
2. That decision is evaluated exactly. With the followers' commitments held, the leader then decides again, which
   can only gain, and so on until it gains nothing. Then comes the next best decision by the relaxation.
3. If there is no limit on evaluations and a few have left the gap open, a solver gets all levels as one MILP.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.scaling import balance
from bilevel.algorithms.methods.benders.cut_loop import Relaxation, is_closed
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.evaluations import Accuracy, Trial, Trials, commitments_at
from bilevel.algorithms.methods.benders.master import Restriction
from bilevel.algorithms.methods.benders.milp import solve_linear, tidied
from bilevel.algorithms.methods.benders.two_stage import Split
from bilevel.certificate.check import Certificate
from bilevel.deadline import Deadline
from bilevel.modeling.reader import load
from bilevel.result import Progress, Result, Status, WorstCase
from bilevel.solvers.interface import Stop

_FEW_EVALUATIONS = 3
_RELAXED_GAP = 1e-4
_CUTS_SHARE = 0.3  # of a limited time, for each step that only cuts


class Benders:
    """What outlasts one search: the cuts and the evaluations."""

    def __init__(self, split: Split, dispatcher: Dispatcher, accuracy: Accuracy) -> None:
        self.split, self.dispatcher, self.accuracy = split, dispatcher, accuracy
        self.relaxation = Relaxation(split, dispatcher)
        self.trials = Trials(split, dispatcher, accuracy)

    def solve(
        self, deadline: Deadline, gap: float, evaluations: int | None, progress: Callable[[Progress], None] | None
    ) -> Result:
        """Loads the answer into the model, if there is one."""
        search = _Search(self, deadline, gap, progress)
        search.run(evaluations)
        result = search.conclude(evaluations)
        if result.objective is not None and (best := self.trials.best()):
            load(self.split.problem, best.point)
        return result


class _Search:
    def __init__(
        self, benders: Benders, deadline: Deadline, gap: float, progress: Callable[[Progress], None] | None
    ) -> None:
        self._benders, self._deadline, self._gap, self._progress = benders, deadline, gap, progress
        self._split, self._trials, self._relaxation = benders.split, benders.trials, benders.relaxation
        self._relaxed_gap = min(gap / 4, _RELAXED_GAP)
        self._bound, self._step, self._unbounded = -math.inf, "", False
        self._method, self._has_big_m = "Benders decomposition", False

    @property
    def _best(self) -> float:
        return min((trial.value for trial in self._trials.made), default=math.inf)

    @property
    def _over(self) -> bool:
        settled = self._bound == math.inf or self._relaxation.unbounded is not None
        return settled or self._within_gap(self._best) or self._deadline.expired

    def run(self, evaluations: int | None) -> None:
        self._begin("bounding by the relaxation")
        self._relaxation.warm_up(self._deadline.part(_CUTS_SHARE), self._relaxed_gap, self._prove)
        most, last = _FEW_EVALUATIONS if evaluations is None else evaluations, None
        decision = self._relaxation.minimise(
            self._deadline.part(_CUTS_SHARE), self._relaxed_gap, (), self._prove
        ).decision
        if decision is not None and self._trials.has(decision):
            decision = self._next_by_relaxation()
        for count in range(1, most + 1):
            if decision is None or self._over:
                break
            start = None if last is None else last.commitments
            trial = self._evaluate(decision, f"evaluating decision {count}", start)
            following = None if self._over else self._next_by_relaxation()
            better = None if self._over or count == most else self._improved(trial)
            decision, last = (following, None) if better is None else (better, trial)
        if evaluations is None and not self._over:
            self._solve_whole()

    def _next_by_relaxation(self) -> Vector | None:
        """The best decision that has not been evaluated. Its value bounds all such, if binaries tell them apart."""
        self._begin("bounding by the relaxation")
        binaries, made = self._split.binaries, self._trials.made
        others = [
            Restriction(np.where(binaries, 1 - 2 * trial.decision, 0.0), lower=1 - trial.decision[binaries].sum())
            for trial in made
        ]
        least = self._relaxation.minimise(self._deadline.part(_CUTS_SHARE), self._relaxed_gap, others)
        if self._split.is_binary:
            self._prove(min(least.bound, *(trial.bound for trial in made)))
        return least.decision

    def _improved(self, trial: Trial) -> Vector | None:
        """A new decision that does better with the followers' commitments as they are."""
        if trial.value == math.inf or not any(map(len, trial.commitments)):
            return None
        self._begin("deciding again, with the followers' integers held")
        held, deadline = (
            Relaxation(self._split, self._benders.dispatcher, trial.commitments),
            self._deadline.part(_CUTS_SHARE),
        )
        held.values([trial.decision], deadline)
        held.warm_up(deadline, self._relaxed_gap, lambda _: None)
        least = held.minimise(deadline, self._relaxed_gap)
        gains = least.value < trial.value - self._relaxed_gap * max(1.0, abs(trial.value))
        return least.decision if gains and least.decision is not None and not self._trials.has(least.decision) else None

    def _solve_whole(self) -> None:
        self._begin("solving all levels as one program")
        problem, best = self._split.problem, self._trials.best()
        start = None if best is None else best.point[problem.variables]
        deadline = self._deadline.part(1 - _CUTS_SHARE)  # what it finds must still be evaluated
        whole, scaling = balance(self._split.whole())
        found = solve_linear(whole, scaling, self._benders.accuracy.solver, deadline, self._gap / 2, start)
        self._has_big_m = whole.has_big_m
        if found.bound > self._bound and not self._has_big_m:
            self._method = "all levels as one program"
            self._prove(found.bound)
        if found.point is not None:
            point = np.concatenate([np.zeros(problem.variables.start), found.point])
            decision = tidied(point[list(problem.leader.columns)])
            trial = self._evaluate(decision, "evaluating its decision", commitments_at(self._split, point))
            self._unbounded = found.stop is Stop.UNBOUNDED and bool(trial.certificate)

    def _evaluate(self, decision: Vector, step: str, start: Sequence[Vector] | None) -> Trial:
        def tick(done: int, total: int) -> None:
            self._begin(f"{step}: {done} of {total} followers")

        self._begin(step)
        (trial,) = self._trials.make([decision], self._deadline, tick, start)
        for member, answer in trial.each:
            if answer.stop is Stop.UNBOUNDED:
                self._relaxation.unbounded = member.level.block.name
        return trial

    def conclude(self, evaluations: int | None) -> Result:
        deadline, best, own = self._deadline, self._trials.best(), self._split.problem.leader.reported
        notes = [deadline.ending] * deadline.expired
        if best and self._bound > best.value + self._gap * max(1.0, abs(best.value)):
            notes.append("The bound was withdrawn: a certified point beat it.")
            self._bound = -math.inf
        objective, bound = (own(best.value), own(min(self._bound, best.value))) if best else (None, own(self._bound))
        if self._unbounded:
            status, objective, bound, notes = Status.UNBOUNDED, None, None, []
        elif best:
            proved = self._within_gap(best.value) and not best.shortfalls()
            status = Status.OPTIMAL if proved else Status.FEASIBLE
            why = notes or [self._why_open(evaluations)] * (not self._within_gap(best.value))
            notes = [] if proved else [*why, *best.shortfalls()]
        elif name := self._relaxation.unbounded:
            status, bound, notes = Status.INFEASIBLE, None, [f"{name} is unbounded, so it has no optimum."]
        elif self._bound == math.inf:
            status, notes = Status.INFEASIBLE, ["No decision of the leader's leaves every follower a feasible answer."]
        else:
            status = Status.UNKNOWN
            notes += self._trials.made[-1].shortfalls() if self._trials.made else []
        checked = best or next((trial for trial in self._trials.made if trial.value < math.inf), None)
        return Result(
            status,
            objective,
            bound,
            None if objective is None or bound is None else abs(objective - bound) / max(1.0, abs(objective)),
            self._method,
            deadline.elapsed,
            checked.certificate if checked else Certificate(),
            tuple(notes),
            deadline.interrupted,
            _worst_case=None if objective is None else lambda _: WorstCase(objective, True, ()),
        )

    def _why_open(self, evaluations: int | None) -> str:
        if evaluations is not None:
            return "The gap is open: the bound relaxes the followers' integers, and only some decisions were evaluated."
        if self._has_big_m:
            return "A solver's bound is not trusted with so large a coefficient on an integer. Lower that big-M."
        if self._benders.accuracy.gap > self._gap / 2 or self._benders.accuracy.seconds is not None:
            return "The gap is open, perhaps because the followers are solved less exactly than it asks."
        if math.isfinite(self._deadline.remaining):
            return "The time limit was too short for a proof."
        return "Rounding kept the search from a proof. Bring the model's coefficients closer together."

    def _within_gap(self, value: float) -> bool:
        return is_closed(value, self._bound, self._gap)

    def _prove(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        self._begin(self._step)

    def _begin(self, step: str) -> None:
        self._step, own = step, self._split.problem.leader.reported
        if self._progress:
            self._progress(Progress(step, own(self._best), own(min(self._bound, self._best)), self._deadline.elapsed))
