"""A planning run from start to end: the days, the workers, the search and what it has proved."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

import bilevel as bl
from bilevel.algorithms.notes import Note
from bilevel.algorithms.state import Judge, SearchState
from bilevel.tolerances import SMALLEST_GAP
from formulations.planning.days import Day, days_of
from formulations.planning.evaluator import PlanEvaluator
from formulations.planning.journal import Journal
from formulations.planning.operation import Operation
from formulations.planning.options import Case, Effort
from formulations.planning.plans import NO_STORAGE, Plan, excess, investment_usd, label, plan_of
from formulations.planning.search import PlanSearch, is_small
from formulations.planning.study import PlanningStudy
from formulations.search.effort import require_kind, workers_for

_BASELINE_SHARE = 0.25  # of a limited time
_TITLES = {"benders": "Benders decomposition", "bga": "genetic algorithm (BGA)", "bpso": "particle swarm (BPSO)"}


@dataclass(frozen=True, eq=False)
class PlanningOutcome:
    """Money is in USD a year. Where there is no plan, what describes one is None."""

    study: PlanningStudy
    case: Case
    effort: Effort
    result: bl.Result
    """Its objective is the total cost, and its bound holds for every plan."""
    operation: Operation | None
    no_storage: Operation | None
    plans: pd.DataFrame
    """All that were evaluated exactly, cheapest first."""
    convergence: pd.DataFrame
    sweep: pd.DataFrame | None
    finished: bool
    """Whether neither a time limit nor Ctrl-C cut anything short."""
    solves: dict[str, int]
    """Of single days: "exact" and "relaxed", and how many of each were read from the checkpoint instead."""

    @property
    def plan(self) -> dict[int, float] | None:
        """The size in MWh by bus."""
        return None if self.operation is None else dict(self.operation.plan)

    @property
    def investment(self) -> float | None:
        return None if self.operation is None else investment_usd(self.operation.plan, self.study)


def plan_storage(
    study: PlanningStudy,
    case: Case | None = None,
    effort: Effort | None = None,
    *,
    progress: Callable[[bl.Progress], None] | None = None,
) -> PlanningOutcome:
    """Site and size storage, or evaluate a plan. At the time limit, or on Ctrl-C, the best plan so far is returned."""
    case, effort = case or Case(), effort or Effort()
    for name, given, kind in (("study", study, PlanningStudy), ("case", case, Case), ("effort", effort, Effort)):
        require_kind(name, given, kind)
    if effort.exact_search and (case.method == "benders" or case.evaluate is not None):
        raise bl.BilevelError('An exact search belongs to the methods "bga" and "bpso". Name one of them, or omit it.')
    study = study.checked()
    journal = Journal(study, effort.time_limit, progress)
    wanted = None if case.evaluate is None else plan_of(case.evaluate, study)
    days = days_of(study, case.scenarios, case.seed)
    studies = {change: study.repriced(change) if change else study for change in dict.fromkeys([0, *case.sweep])}
    searches = dict[float, PlanSearch]()
    with _engine(effort, days, is_small(study, days)) as decompose:
        evaluator = PlanEvaluator(study, days, case.demand_response, decompose, journal)
        try:
            if wanted is None:
                evaluator.evaluate([NO_STORAGE], _BASELINE_SHARE)
                for change, priced in studies.items():
                    deadline = journal.part(1 / (len(studies) - len(searches)))
                    searches[change] = PlanSearch(
                        priced, case, effort, evaluator, journal, deadline, is_main=not change
                    )
                    searches[change].run()
            else:
                evaluator.evaluate([NO_STORAGE], 0.5 if wanted else 1.0)
                evaluator.evaluate([wanted])
            if not journal.expired:
                evaluator.evaluate([NO_STORAGE])  # again, if its share of the time was too short
        except KeyboardInterrupt:
            journal.interrupt()
    best = _cheapest(evaluator, study) if wanted is None else evaluator.operations.get(wanted)
    main, state = searches.get(0), _state(study, best, searches.get(0), effort.gap, journal)
    method = _TITLES[case.method] if main else "evaluation"
    failure = None if wanted is None else evaluator.failures.get(wanted)
    if (main and main.infeasible and best is None) or (failure and failure.is_infeasible):
        state.submit_bound(math.inf, method)
    for remark in _remarks(state.is_proved, best, main, evaluator, wanted):
        state.note(Note.REMARK, remark=remark)
    result = state.result(method)
    finished = not (journal.expired or any(each.cut_short for each in searches.values()) or (best and best.notes))
    sweep = pd.DataFrame(_sweep(searches, evaluator)) if case.sweep else None
    baseline, plans = evaluator.operations.get(NO_STORAGE), _plans(evaluator, study)
    return PlanningOutcome(
        study, case, effort, result, best, baseline, plans, journal.table(), sweep, finished, evaluator.solves
    )


@contextmanager
def _engine(effort: Effort, days: Sequence[Day], small: bool) -> Iterator[Callable[[object], bl.Decomposition]]:
    """How to decompose a model. A small study is solved on threads, in less time than a process takes to start."""
    with ExitStack() as stack:
        executor, workers = stack.enter_context(workers_for(effort, len(days), small, bl.available_solvers))
        # Even without a file of the user's, the models of one run share their solves through one.
        checkpoint = effort.checkpoint or Path(stack.enter_context(tempfile.TemporaryDirectory()), "solves")
        yield partial(
            bl.Decomposition,
            follower_gap=effort.gap,
            follower_time_limit=effort.day_time_limit,
            solver=effort.solver,
            executor=executor,
            workers=workers,
            checkpoint=checkpoint,
        )


def _ranked(evaluator: PlanEvaluator, study: PlanningStudy) -> list[Operation]:
    allowed = [each for each in evaluator.operations.values() if not excess(each.plan, study)]
    return sorted(allowed, key=lambda each: each.total_usd(study))


def _cheapest(evaluator: PlanEvaluator, study: PlanningStudy) -> Operation | None:
    return next(iter(_ranked(evaluator, study)), None)


def _state(
    study: PlanningStudy, best: Operation | None, search: PlanSearch | None, gap: float, journal: Journal
) -> SearchState[Operation]:
    """The engine's own search state decides what the cheapest plan and the bound prove."""
    judge = Judge[Operation](lambda operation: operation.total_usd(study), lambda operation: operation.certificate)
    state = SearchState(judge, max(gap, SMALLEST_GAP), journal)
    if best:
        state.submit_point(best, "evaluation", caveats=best.notes)
    if search and search.bound is not None:
        state.submit_bound(search.bound, _TITLES[search.case.method])
    return state


def _remarks(
    is_proved: bool, best: Operation | None, search: PlanSearch | None, evaluator: PlanEvaluator, wanted: Plan | None
) -> Iterator[str]:
    if search and search.cut_short:
        yield search.cut_short
    if search and is_proved and best is None:
        yield "No plan lets every day be operated. Set operation.lost_load_usd_per_mwh, or check the generators."
    elif best is None and wanted is not None and wanted in evaluator.failures:
        yield from evaluator.failures[wanted].notes
    if wanted != NO_STORAGE and NO_STORAGE in evaluator.failures:
        yield f"There is no cost without storage: {evaluator.failures[NO_STORAGE].notes[0]}"
    elif best and best.plan and NO_STORAGE in evaluator.operations:
        yield from (f"Without storage: {note}" for note in evaluator.operations[NO_STORAGE].notes)


def _row(operation: Operation, study: PlanningStudy) -> dict[str, object]:
    return {
        "plan": label(operation.plan),
        "investment_usd": investment_usd(operation.plan, study),
        "operation_usd": operation.cost_usd,
        "total_usd": operation.total_usd(study),
    }


def _plans(evaluator: PlanEvaluator, study: PlanningStudy) -> pd.DataFrame:
    columns = ["plan", "investment_usd", "operation_usd", "total_usd"]
    return pd.DataFrame([_row(each, study) for each in _ranked(evaluator, study)], columns=columns)


def _sweep(searches: dict[float, PlanSearch], evaluator: PlanEvaluator) -> Iterator[dict[str, object]]:
    """Operation does not depend on the price of storage, so each point may choose among the plans of all."""
    for change, search in sorted(searches.items()):
        if best := _cheapest(evaluator, search.study):
            result = _state(search.study, best, search, search.effort.gap, search.journal).result("")
            row = {"price_change_percent": float(change), **_row(best, search.study)}
            row["storage_mwh"] = sum(size for _, size in best.plan)
            yield {**row, "bound_usd": math.nan if result.bound is None else result.bound, "status": str(result.status)}
