"""The searches for a plan. Each leaves its exact evaluations with the evaluator, and gives what it has proved."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

import bilevel as bl
from bilevel.deadline import Deadline
from formulations.planning import heuristics
from formulations.planning.days import Day
from formulations.planning.evaluator import DecomposedModel, PlanEvaluator
from formulations.planning.journal import Journal
from formulations.planning.options import Case, Effort
from formulations.planning.plans import Plan
from formulations.planning.study import PlanningStudy

_PLANS = 4  # that are evaluated exactly, by default
_SMALL = 1000  # unit-hours on all days, up to which a study is small
_CLOSING_SECONDS = 60.0  # that a small study gets to close the gap
_SCREENING_SHARE = 0.4  # of a limited time
_BOUND_SHARE, _SEARCH_SHARE = 0.15, 0.5  # with demand response; the rest is for the exact evaluations


def is_small(study: PlanningStudy, days: Sequence[Day]) -> bool:
    return sum(len(day.grid.hours) for day in days) * (len(study.grid.generators) + len(study.sites)) <= _SMALL


@dataclass(eq=False)
class PlanSearch:
    """One search, at the prices of storage in `study`."""

    study: PlanningStudy
    case: Case
    effort: Effort
    evaluator: PlanEvaluator
    journal: Journal
    deadline: Deadline
    is_main: bool
    """If not, it is a point of a sweep, which the journal does not record."""
    bound: float | None = None
    infeasible: bool = False
    cut_short: str | None = None
    screened: dict[Plan, float] = field(default_factory=dict)

    def run(self) -> None:
        if self.case.method != "benders":
            self._heuristic()
        elif self.case.demand_response:
            self._benders_with_response()
        else:
            self._benders()

    def _evaluate(self, plans: Sequence[Plan]) -> None:
        own, left = self.deadline.time_limit, self.journal.time_limit
        self.evaluator.evaluate(plans, min(1.0, own / left) if own is not None and left else 1.0)

    def _benders(self) -> None:
        decomposed = self.evaluator.model_to_search(self.study)
        result = self._solve(decomposed, self.effort.plans or _PLANS, self.deadline.time_limit)
        if result.status in ("feasible", "unknown") and not self.effort.plans and is_small(self.study, decomposed.days):
            seconds = self.deadline.time_limit
            self._solve(decomposed, None, _CLOSING_SECONDS if seconds is None else seconds)

    def _benders_with_response(self) -> None:
        """Any response is a shift within its limits, so an operator who may shift at will bounds the cost."""
        flexible = self.evaluator.build(self.study, self.evaluator.usual.days, flexible=True)
        self._solve(flexible, 0, self.deadline.part(_BOUND_SHARE).time_limit)
        decomposed, count = self.evaluator.model_to_search(self.study), self.effort.plans or _PLANS
        self._solve(decomposed, count, self.deadline.part(_SEARCH_SHARE).time_limit, proves=False)
        found = sorted(
            (each.objective, decomposed.plan(each))
            for each in decomposed.engine.evaluations
            if each.objective is not None
        )
        self._evaluate([plan for _, plan in found if plan not in self.evaluator.operations][: math.ceil(count / 2)])

    def _solve(
        self, decomposed: DecomposedModel, evaluations: int | None, seconds: float | None, proves: bool = True
    ) -> bl.Result:
        collected = 0

        def tell(state: bl.Progress) -> None:
            nonlocal collected
            if proves and self.is_main:
                self.journal.bounded(state.bound)
            if (count := len(decomposed.engine.evaluations)) > collected:
                collected = count
                self.evaluator.collect(decomposed)
            self.journal.say(_in_our_words(state.step))

        try:
            result = decomposed.engine.solve(
                evaluations=evaluations, time_limit=seconds, gap=self.effort.gap, progress=tell
            )
        finally:
            self.evaluator.collect(decomposed)
        if proves:
            self.bound = max((each for each in (self.bound, result.bound) if each is not None), default=None)
            self.infeasible = result.status == "infeasible"
        if result.interrupted:
            raise KeyboardInterrupt
        return result

    def _heuristic(self) -> None:
        exact, settings = self.effort.exact_search, self.study.settings
        decomposed = None if exact else self.evaluator.model_to_search(self.study)
        end, encoding = self.deadline.part(1.0 if exact else _SCREENING_SHARE), heuristics.Encoding(self.study)

        def costs(plans: Sequence[Plan], cutoffs: Sequence[float]) -> list[float]:
            return self._exact_costs(plans) if decomposed is None else self._screened_costs(decomposed, plans, cutoffs)

        runs = (settings.bga if self.case.method == "bga" else settings.bpso).runs
        for run in range(1, runs + 1):
            random = np.random.default_rng([self.case.seed, run])
            if self.case.method == "bga":
                steps = heuristics.genetic(encoding, settings.bga, costs, random)
            else:
                steps = heuristics.swarm(encoding, settings.bpso, costs, random)
            for iteration, best in enumerate(steps):
                self.journal.say(f"searching: run {run} of {runs}, iteration {iteration}")
                if self.is_main:
                    self.journal.searched(run, iteration, best)
                if end.expired:
                    break
            if end.expired:
                self.cut_short = f"The time limit ended the search in run {run} of {runs}."
                break
        ranked = [plan for plan in sorted(self.screened, key=self.screened.__getitem__) if plan]
        for plan in ranked[: self.effort.plans or _PLANS]:
            if not self.deadline.expired:
                self._evaluate([plan])

    def _exact_costs(self, plans: Sequence[Plan]) -> list[float]:
        self._evaluate(plans)
        operations = [self.evaluator.operations.get(plan) for plan in plans]
        return [each.total_usd(self.study) if each else math.inf for each in operations]

    def _screened_costs(
        self, decomposed: DecomposedModel, plans: Sequence[Plan], cutoffs: Sequence[float]
    ) -> list[float]:
        """A plan need not be solved if it misses both its cutoff and the list of those to evaluate exactly."""
        listed = heapq.nsmallest(count := 1 + (self.effort.plans or _PLANS), self.screened.values())
        last_listed = listed[-1] if len(listed) == count else math.inf
        limits = dict.fromkeys((plan for plan in plans if plan not in self.screened), last_listed)
        for plan, cutoff in zip(plans, cutoffs, strict=True):
            if plan in limits:
                limits[plan] = max(limits[plan], cutoff)
        found = decomposed.engine.screen(
            map(decomposed.decision, limits), cutoffs=limits.values(), time_limit=self.deadline.time_limit
        )
        if not self.deadline.expired:
            self.screened |= {plan: cost for plan, cost in zip(limits, found, strict=True) if cost < limits[plan]}
        return [self.screened.get(plan, math.inf) for plan in plans]


def _in_our_words(step: str) -> str:
    for theirs, ours in (("followers' integers", "commitment"), ("followers", "days"), ("decision", "plan")):
        step = step.replace(theirs, ours)
    return step
