"""Benders decomposition of a two-stage problem: the search for the leader's best decision, and for a bound.

1. Cuts from the followers' LP relaxations give a bound, and the decision that is best for those relaxations.
2. That decision is evaluated exactly. With the followers' integers fixed, the leader then decides again, which can only
   gain, and so on until it gains nothing. Then comes the next best decision by the relaxation.
3. If there is no limit on evaluations and a few have left the gap open, a solver gets the extensive form.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.scaling import balance
from bilevel.algorithms.log import Log
from bilevel.algorithms.methods.benders.cut_loop import Relaxation
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.evaluations import Accuracy, Trial, Trials, commitments_at
from bilevel.algorithms.methods.benders.master import Restriction
from bilevel.algorithms.methods.benders.milp import solve_linear, tidied
from bilevel.algorithms.methods.benders.two_stage import Split, split_of
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.state import SearchState
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind
from bilevel.solvers.interface import Stop

METHOD = "Benders decomposition"


def two_stage(structure: Structure) -> Split | str:
    return split_of(structure.stated)


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    """`auto` decomposes where followers have integers, or are large and coupled only by the leader."""
    problem = structure.stated
    if options.method == "benders":
        return None
    if options.is_local:
        return "the solver that was asked for is local"
    are_many = len(problem.followers) > 1 and bool(problem.leader.columns) and problem.size > settings.large_size
    if structure.kind is not Kind.INTEGER and not are_many:
        return "there are neither integer followers nor several large ones"
    split = structure.fact(two_stage)
    return split if isinstance(split, str) else None


def run(search: Search, deadline: Deadline) -> None:
    split, options = search.structure.fact(two_stage), search.options
    assert isinstance(split, Split)
    is_rough = options.gap > SolveOptions().gap  # then the followers need not be solved exactly either
    accuracy = Accuracy(options.gap / 4 if is_rough else tolerances.CERTIFICATE, None, options.solver, search.in_model)
    Benders(split, Dispatcher(solver=options.solver), accuracy).search(search.state, search.log, deadline, options.gap)


class Benders:
    """What outlasts one search: the cuts and the evaluations."""

    def __init__(self, split: Split, dispatcher: Dispatcher, accuracy: Accuracy) -> None:
        self.split, self.dispatcher, self.accuracy = split, dispatcher, accuracy
        self.relaxation = Relaxation(split, dispatcher)
        self.trials = Trials(split, dispatcher, accuracy)

    def search(
        self, state: SearchState[Vector], log: Log, deadline: Deadline, gap: float, evaluations: int | None = None
    ) -> None:
        """It stops after that many new evaluations."""
        _Rounds(self, state, log, deadline, gap).run(evaluations)


class _Rounds:
    def __init__(self, benders: Benders, state: SearchState[Vector], log: Log, deadline: Deadline, gap: float) -> None:
        self._benders, self._state, self._log, self._deadline, self._gap = benders, state, log, deadline, gap
        self._split, self._trials, self._relaxation = benders.split, benders.trials, benders.relaxation
        self._relaxed_gap = min(gap / 4, settings.benders_relaxation_gap)

    @property
    def _is_over(self) -> bool:
        return self._state.is_closed or self._relaxation.unbounded is not None or self._deadline.expired

    def _for_cuts(self) -> Deadline:
        return self._deadline.part(settings.benders_cut_share)

    def run(self, evaluations: int | None) -> None:
        for trial in sorted(self._trials.made, key=lambda each: each.value):
            self._submit(trial)
        self._log.begin("bounding by the relaxation")
        submit_bound = partial(self._state.submit_bound, source=METHOD)
        self._relaxation.warm_up(self._for_cuts(), self._relaxed_gap, submit_bound)
        most, last = settings.benders_evaluations if evaluations is None else evaluations, None
        decision = self._relaxation.minimise(self._for_cuts(), self._relaxed_gap, (), submit_bound).decision
        if decision is not None and self._trials.has(decision):
            decision = self._next_by_relaxation()
        for count in range(1, most + 1):
            if decision is None or self._is_over:
                break
            trial = self._evaluate(decision, f"evaluating decision {count}", None if last is None else last.commitments)
            following = None if self._is_over else self._next_by_relaxation()
            better = None if self._is_over or count == most else self._improved(trial)
            decision, last = (following, None) if better is None else (better, trial)
        if evaluations is None and not self._is_over:
            self._solve_extensive_form()
        self._explain(is_limited=evaluations is not None)

    def _next_by_relaxation(self) -> Vector | None:
        """The best decision that has not been evaluated. Its value bounds all such, if binaries tell them apart."""
        self._log.begin("bounding by the relaxation")
        binaries, made = self._split.binaries, self._trials.made
        no_good_cuts = [
            Restriction(np.where(binaries, 1 - 2 * trial.decision, 0.0), lower=1 - trial.decision[binaries].sum())
            for trial in made
        ]
        least = self._relaxation.minimise(self._for_cuts(), self._relaxed_gap, no_good_cuts)
        if self._split.is_binary:
            self._state.submit_bound(min(least.bound, *(trial.bound for trial in made)), METHOD)
        return least.decision

    def _improved(self, trial: Trial) -> Vector | None:
        """A new decision that does better with the followers' integers as they are."""
        if trial.value == math.inf or not any(map(len, trial.commitments)):
            return None
        self._log.begin("deciding again, with the followers' integers fixed")
        fixed, deadline = Relaxation(self._split, self._benders.dispatcher, trial.commitments), self._for_cuts()
        fixed.values([trial.decision], deadline)
        fixed.warm_up(deadline, self._relaxed_gap, lambda _: None)
        least = fixed.minimise(deadline, self._relaxed_gap)
        gains = least.value < trial.value - self._relaxed_gap * max(1.0, abs(trial.value))
        return least.decision if gains and least.decision is not None and not self._trials.has(least.decision) else None

    def _solve_extensive_form(self) -> None:
        self._log.begin("solving the extensive form")
        problem, best = self._split.problem, self._state.incumbent
        start = None if best is None else best.point[problem.variables]
        deadline = self._deadline.part(1 - settings.benders_cut_share)  # what it finds must still be evaluated
        whole, scaling = balance(self._split.whole())
        found = solve_linear(whole, scaling, self._benders.accuracy.solver, deadline, self._gap / 2, start)
        if whole.has_big_m:
            self._state.note(Note.LARGE_BIG_M)
        else:
            self._state.submit_bound(found.bound, "extensive form")
        if found.stop is Stop.LIMIT:
            self._state.note(Note.TIME_LIMIT)
        if found.point is not None:
            point = np.concatenate([np.zeros(problem.variables.start), found.point])
            decision = tidied(point[list(problem.leader.columns)])
            trial = self._evaluate(decision, "evaluating its decision", commitments_at(self._split, point))
            if found.stop is Stop.UNBOUNDED and trial.value < math.inf:
                self._state.submit_unbounded(trial.point, "extensive form")

    def _evaluate(self, decision: Vector, step: str, start: Sequence[Vector] | None) -> Trial:
        def tick(done: int, total: int) -> None:
            self._log.begin(f"{step}: {done} of {total} followers")

        self._log.begin(step)
        self._log.count_nodes()
        (trial,) = self._trials.make([decision], self._deadline, tick, start)
        for member, answer in trial.each:
            if answer.stop is Stop.UNBOUNDED:
                self._relaxation.unbounded = member.level.block.name
        self._submit(trial)
        return trial

    def _submit(self, trial: Trial) -> None:
        if trial.value < math.inf:
            self._state.submit_point(trial.point, METHOD, lambda: trial.certificate, trial.shortfalls())

    def _explain(self, is_limited: bool) -> None:
        state, accuracy = self._state, self._benders.accuracy
        if state.incumbent is None and (name := self._relaxation.unbounded):
            state.submit_bound(math.inf, METHOD)
            state.note(Note.INFEASIBILITY, hint=f"{name} is unbounded, so it has no optimum.")
        elif state.incumbent is None and state.is_closed:
            state.note(Note.INFEASIBILITY, hint="At no decision of the leader's is every follower feasible.")
        elif state.incumbent is None:
            for sentence in self._trials.made[-1].shortfalls() if self._trials.made else ():
                state.note(Note.CAVEAT, text=sentence)
        elif state.is_closed or state.is_out_of_time:
            return
        elif is_limited:
            state.note(Note.FEW_EVALUATIONS)
        elif accuracy.gap > self._gap / 2 or accuracy.seconds is not None:
            state.note(Note.INEXACT_FOLLOWERS)
