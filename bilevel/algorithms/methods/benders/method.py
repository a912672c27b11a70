"""Benders decomposition of a two-stage problem: the search for the leader's best decision, and for a bound.

1. Cuts from the followers' LP relaxations give a bound, and the decision that is best for those relaxations.
2. That decision is evaluated exactly. The leader's problem is then solved again with the followers' integers fixed,
   until that gains nothing. A no-good cut then leads to the next best decision of the relaxation.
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
from bilevel.algorithms.methods.benders.cut_loop import CutLoop
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.evaluations import (
    EvaluatedDecision,
    ExactEvaluator,
    ExactOptions,
    commitments_at,
)
from bilevel.algorithms.methods.benders.milp import solve_linear, without_noise
from bilevel.algorithms.methods.benders.two_stage import TwoStage, as_two_stage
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


def two_stage(structure: Structure) -> TwoStage | str:
    return as_two_stage(structure.stated)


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
    if not any(each.columns for each in structure.problem.followers) and problem.size < settings.largest_merged_size:
        return "presolve has merged all followers into one program of moderate size"
    stages = structure.fact(two_stage)
    return stages if isinstance(stages, str) else None


def run(search: Search, deadline: Deadline) -> None:
    stages, options = search.structure.fact(two_stage), search.options
    assert isinstance(stages, TwoStage)
    is_rough = options.gap > SolveOptions().gap  # then the followers need not be solved exactly either
    gap = settings.benders_gap_share * options.gap if is_rough else tolerances.CERTIFICATE
    exact_options = ExactOptions(gap, None, options.solver, search.in_model)
    benders = Benders(stages, Dispatcher(solver=options.solver), exact_options)
    BendersSearch(benders, search.state, search.log, deadline, options.gap).run()


class Benders:
    """The cuts and evaluations of one problem. Each search builds on those of the searches before it."""

    def __init__(self, stages: TwoStage, dispatcher: Dispatcher, exact_options: ExactOptions) -> None:
        self.stages, self.dispatcher, self.options = stages, dispatcher, exact_options
        self.cut_loop = CutLoop(stages, dispatcher)
        self.evaluator = ExactEvaluator(stages, dispatcher, exact_options)


class BendersSearch:
    def __init__(self, benders: Benders, state: SearchState[Vector], log: Log, deadline: Deadline, gap: float) -> None:
        self._benders, self._state, self._log, self._deadline, self._gap = benders, state, log, deadline, gap
        self._stages, self._evaluator, self._cut_loop = benders.stages, benders.evaluator, benders.cut_loop
        self._relaxed_gap = min(settings.benders_gap_share * gap, settings.benders_relaxation_gap)

    @property
    def _is_over(self) -> bool:
        return self._state.is_closed or self._cut_loop.unbounded is not None or self._deadline.expired

    def _cut_deadline(self) -> Deadline:
        return self._deadline.part(settings.benders_cut_share)

    def run(self, evaluations: int | None = None) -> None:
        """It stops after that many new evaluations, if a number is given."""
        for evaluated in sorted(self._evaluator.done, key=lambda each: each.value):
            self._submit(evaluated)
        self._log.begin("solving the master problem")
        submit_bound = partial(self._state.submit_bound, source=METHOD)
        self._cut_loop.warm_up(self._cut_deadline(), self._relaxed_gap, submit_bound)
        most, last = settings.benders_evaluations if evaluations is None else evaluations, None
        decision, _ = self._cut_loop.minimise(self._cut_deadline(), self._relaxed_gap, submit_bound)
        if decision is not None and self._evaluator.has(decision):
            decision = self._next_best_decision()
        for count in range(1, most + 1):
            if decision is None or self._is_over:
                break
            evaluated = self._evaluate(decision, f"evaluating decision {count}", last.commitments if last else None)
            following = None if self._is_over else self._next_best_decision()
            better = None if self._is_over or count == most else self._improved(evaluated)
            decision, last = (following, None) if better is None else (better, evaluated)
        if evaluations is None and not self._is_over:
            self._solve_extensive_form()
        self._note_ending(is_limited=evaluations is not None)

    def _next_best_decision(self) -> Vector | None:
        """The best decision not yet evaluated. If decisions are binary, its relaxed value bounds all such."""
        self._log.begin("solving the master problem")
        done = self._evaluator.done
        excluded = [evaluated.decision for evaluated in done]
        decision, bound = self._cut_loop.minimise(self._cut_deadline(), self._relaxed_gap, excluded=excluded)
        if self._stages.is_binary:
            self._state.submit_bound(min(bound, *(evaluated.bound for evaluated in done)), METHOD)
        return decision

    def _improved(self, evaluated: EvaluatedDecision) -> Vector | None:
        """A new decision that does better with the followers' integers as they are."""
        if evaluated.value == math.inf or not any(map(len, evaluated.commitments)):
            return None
        self._log.begin("re-optimising with the followers' integers fixed")
        fixed, deadline = CutLoop(self._stages, self._benders.dispatcher, evaluated.commitments), self._cut_deadline()
        fixed.value(evaluated.decision, deadline)
        fixed.warm_up(deadline, self._relaxed_gap)
        decision, _ = fixed.minimise(deadline, self._relaxed_gap)
        if decision is None or self._evaluator.has(decision):
            return None
        gain = evaluated.value - fixed.master.estimate(decision)
        return decision if gain > self._relaxed_gap * max(1.0, abs(evaluated.value)) else None

    def _solve_extensive_form(self) -> None:
        self._log.begin("solving the extensive form")
        problem, best = self._stages.problem, self._state.incumbent
        start = None if best is None else best.point[problem.variables]
        deadline = self._deadline.part(1 - settings.benders_cut_share)  # what it finds must still be evaluated
        extensive_form, scaling = balance(self._stages.extensive_form())
        found = solve_linear(extensive_form, scaling, self._benders.options.solver, deadline, self._gap / 2, start)
        if extensive_form.has_big_m:
            self._state.note(Note.LARGE_BIG_M)
        else:
            self._state.submit_bound(found.bound, "extensive form")
        if found.stop is Stop.LIMIT:
            self._state.note(Note.TIME_LIMIT)
        if found.point is not None:
            point = np.concatenate([np.zeros(problem.variables.start), found.point])
            decision = without_noise(point[list(problem.leader.columns)])
            evaluated = self._evaluate(decision, "evaluating its decision", commitments_at(self._stages, point))
            if found.stop is Stop.UNBOUNDED and evaluated.value < math.inf:
                self._state.submit_unbounded(evaluated.point, "extensive form")

    def _evaluate(self, decision: Vector, step: str, start: Sequence[Vector] | None) -> EvaluatedDecision:
        def tick(done: int, total: int) -> None:
            self._log.begin(f"{step}: {done} of {total} followers")

        self._log.begin(step)
        self._log.count_nodes()
        (evaluated,) = self._evaluator.evaluate([decision], self._deadline, tick, start)
        for scenario, result in evaluated.each:
            if result.stop is Stop.UNBOUNDED:
                self._cut_loop.unbounded = scenario.level.block.name
        self._submit(evaluated)
        return evaluated

    def _submit(self, evaluated: EvaluatedDecision) -> None:
        if evaluated.value < math.inf:
            self._state.submit_point(evaluated.point, METHOD, lambda: evaluated.certificate, evaluated.caveats())

    def _note_ending(self, is_limited: bool) -> None:
        state, exact_options = self._state, self._benders.options
        if state.incumbent is None and (name := self._cut_loop.unbounded):
            state.submit_bound(math.inf, METHOD)
            state.note(Note.INFEASIBILITY, hint=f"{name} is unbounded, so it has no optimum.")
        elif state.incumbent is None and state.is_closed:
            state.note(Note.INFEASIBILITY, hint="No decision of the leader leaves every follower feasible.")
        elif state.incumbent is None:
            for sentence in self._evaluator.done[-1].caveats() if self._evaluator.done else ():
                state.note(Note.CAVEAT, text=sentence)
        elif state.is_closed or state.is_out_of_time:
            return
        elif is_limited:
            state.note(Note.FEW_EVALUATIONS)
        elif exact_options.gap > self._gap / 2 or exact_options.seconds is not None:
            state.note(Note.INEXACT_FOLLOWERS)
