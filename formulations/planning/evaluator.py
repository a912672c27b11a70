"""Evaluates plans exactly, none of them twice, and keeps what came of each."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import bilevel as bl
from formulations.planning.days import Day
from formulations.planning.demand_response import responded
from formulations.planning.journal import Journal
from formulations.planning.model import two_stage_model
from formulations.planning.operation import Operation, read_operation
from formulations.planning.plans import NO_STORAGE, Plan, excess, label
from formulations.planning.study import PlanningStudy


@dataclass(frozen=True, eq=False)
class DecomposedModel:
    """The model on some days, with its Benders decomposition."""

    model: Any
    days: Sequence[Day]
    engine: bl.Decomposition

    def decision(self, plan: Plan) -> list[tuple[Any, float]]:
        m = self.model
        return [pair for bus, size in plan for pair in ((m.build[bus, size], 1.0), (m.size_mwh[bus], size))]

    def plan(self, evaluation: bl.Evaluation) -> Plan:
        return tuple(sorted(unit for unit, built in self.model.build.items() if evaluation.value(built)))


@dataclass(frozen=True)
class Failure:
    """Why a plan has no operation."""

    is_infeasible: bool
    notes: tuple[str, ...]


class PlanEvaluator:
    def __init__(
        self,
        study: PlanningStudy,
        days: Sequence[Day],
        responsive: bool,
        decompose: Callable[[Any], bl.Decomposition],
        journal: Journal,
    ) -> None:
        self._study, self._days, self._responsive = study, days, responsive
        self._decompose, self._journal = decompose, journal
        self.operations: dict[Plan, Operation] = {}
        self.failures: dict[Plan, Failure] = {}
        self._engines: list[bl.Decomposition] = []
        self._closed = Counter[str]()
        self._expected_days = days
        self.usual = self.build(study, days)

    @property
    def solves(self) -> dict[str, int]:
        total = self._closed.copy()
        for engine in self._engines:
            total.update(engine.solves)
        return dict(total)

    def build(self, study: PlanningStudy, days: Sequence[Day], flexible: bool = False) -> DecomposedModel:
        self._journal.say("building the model")
        m = two_stage_model(study, days, study.sites, flexible)
        self._engines.append(engine := self._decompose(m))
        return DecomposedModel(m, days, engine)

    def model_to_search(self, study: PlanningStudy) -> DecomposedModel:
        """Demand that responds is taken as it does without storage, so that a day's cost is convex in the plan."""
        if study is self._study and self._expected_days is self._days:
            return self.usual
        return self.build(study, self._expected_days)

    def evaluate(self, plans: Sequence[Plan], share: float = 1.0) -> None:
        """With that share of the time that remains."""
        new = [plan for plan in dict.fromkeys(plans) if not self.is_settled(plan)]
        for place, plan in enumerate(new if self._responsive else []):
            self._evaluate_with_response(plan, share / (len(new) - place))
        if new and not self._responsive:
            decomposed = self._model_for(new)
            try:
                self._clear(decomposed, new, share)
            finally:
                self.collect(decomposed)

    def is_settled(self, plan: Plan) -> bool:
        return plan in self.operations or (plan in self.failures and self.failures[plan].is_infeasible)

    def _model_for(self, plans: Sequence[Plan]) -> DecomposedModel:
        """At a sweep's lower prices, the budget allows plans that it otherwise would not."""
        return self._unbudgeted if any(excess(plan, self._study) for plan in plans) else self.usual

    @cached_property
    def _unbudgeted(self) -> DecomposedModel:
        return self.build(self._study.without_budget(), self._days)

    def collect(self, decomposed: DecomposedModel) -> None:
        """Keep the evaluations that a model has made, where one clearing is all that a plan takes."""
        for evaluation in decomposed.engine.evaluations if not self._responsive else []:
            plan = decomposed.plan(evaluation)
            known = self.operations.get(plan)
            if known is None or (known.notes and not evaluation.notes):
                self._keep(plan, decomposed, evaluation)

    def _clear(
        self, decomposed: DecomposedModel, plans: Sequence[Plan], share: float, step: str = "evaluating"
    ) -> list[bl.Evaluation]:
        what = f"{step} {label(plans[0]) if len(plans) == 1 else f'{len(plans)} plans'}"
        return decomposed.engine.evaluate(
            map(decomposed.decision, plans),
            time_limit=self._journal.part(share).time_limit,
            progress=lambda state: self._journal.say(f"{what}: {state.step.replace('followers', 'days')}"),
        )

    def _evaluate_with_response(self, plan: Plan, share: float) -> None:
        """Clear, shift demand against those prices, and clear again from the first commitment."""
        (first,) = self._clear(usual := self._model_for([plan]), [plan], share / 2)
        if first.objective is None:
            self._keep(plan, usual, first)
            return
        study, blocks = self._study.without_budget(), usual.model.day
        self._journal.say(f"shifting demand for {label(plan)}")
        prices = {name: {at: first.dual(row) for at, row in block.balance.items()} for name, block in blocks.items()}
        days = [responded(day, prices[day.name], study.settings.demand_response) for day in self._days]
        m = two_stage_model(study, days, [bus for bus, _ in plan])
        for name, block in blocks.items():
            for at, running in block.generators.running.items():
                m.day[name].generators.running[at].value = first.value(running)
        decomposed = DecomposedModel(m, days, self._decompose(m))
        try:
            (second,) = self._clear(decomposed, [plan], share / (2 - share), "clearing again")
        finally:
            self._closed.update(decomposed.engine.solves)
        self._keep(plan, decomposed, second)
        if operation := self.operations.get(plan):
            before = [first.follower(blocks[day.name]).objective for day in days]
            notes = (*(f"Before the response, {note}" for note in first.notes), *operation.notes)
            self.operations[plan] = replace(
                operation, notes=notes, days=operation.days.assign(unshifted_cost_usd=before)
            )
        if plan == NO_STORAGE:
            self._expected_days = days

    def _keep(self, plan: Plan, decomposed: DecomposedModel, evaluation: bl.Evaluation) -> None:
        if evaluation.objective is not None and evaluation.certificate:
            self.operations[plan] = read_operation(self._study, plan, decomposed.model, evaluation, decomposed.days)
            self.failures.pop(plan, None)
            self._journal.evaluated(plan, self.operations[plan].cost_usd)
        elif plan not in self.operations:
            rejected = (f"Its certificate {evaluation.certificate}.",)
            notes = evaluation.notes if evaluation.objective is None else rejected
            self.failures[plan] = Failure(evaluation.infeasible, notes)
