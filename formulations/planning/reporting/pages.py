"""What the page of a planning study says: the summary, what is proved, and then the detail."""

from collections.abc import Iterator

import pandas as pd

from formulations.planning.operation import Operation
from formulations.planning.planner import PlanningOutcome
from formulations.planning.plans import described
from formulations.planning.reporting import listings
from formulations.planning.reporting.charts import charts
from formulations.report.page import Headline, Page, Proof, Section, counted, number
from formulations.report.proof import proved

_PAPERS_BUSES = 24


def page(outcome: PlanningOutcome, cases: pd.DataFrame) -> Page:
    result, study, operation, drawn = outcome.result, outcome.study, outcome.operation, charts(outcome)
    sections = []
    if operation:
        searched = [listings.plans(outcome), *([listings.sweep(outcome.sweep)] if "sweep" in drawn else [])]
        comparable = len(cases) > 0 or len(study.grid.buses) == _PAPERS_BUSES
        for title, names, tables in (
            (
                "The plan and its cost",
                ("network", "cost"),
                [listings.units(outcome), listings.days(outcome, operation)],
            ),
            ("The search", ("convergence", "sweep"), searched * (outcome.case.evaluate is None)),
            ("Operation", ("energy", "demand", "scenarios", "commitment"), []),
            ("The paper's cases", (), [listings.cases(cases)] * comparable),
        ):
            section = Section(title, [drawn[name] for name in names if name in drawn], [t for t in tables if t.rows])
            sections += [section] * bool(section.charts or section.tables)
    return Page(
        study.name,
        extent(outcome),
        " ".join(_summary(outcome)),
        [
            Headline(name, _short_usd(usd), f"{meaning[0].upper()}{meaning[1:]}.")
            for name, usd, meaning in headlines(outcome)
        ],
        Proof(str(result.status), list(_statements(outcome)), result.certificate),
        [*notes(outcome), *study.grid.warnings()],
        sections,
    )


def extent(outcome: PlanningOutcome) -> str:
    case, grid = outcome.case, outcome.study.grid
    parts = [
        counted(len(grid.buses), "bus", "buses"),
        counted(len(grid.generators), "generator"),
        counted(len(outcome.study.settings.days), "typical day"),
        *([f"{counted(case.scenarios, 'scenario')} of each"] if case.scenarios else []),
        *["demand response"] * case.demand_response,
    ]
    job = "A given plan" if case.evaluate is not None else f"Planning by {outcome.result.method}"
    return f"{job}: {', '.join(parts)}"


def headlines(outcome: PlanningOutcome) -> Iterator[tuple[str, float, str]]:
    """Each figure's name, its USD a year, and what it means."""
    result, operation, alone = outcome.result, outcome.operation, outcome.no_storage
    gap, built = "" if result.gap is None else f" (gap {result.gap:.3%})", operation if outcome.plan else None
    for name, usd, meaning in (
        ("Total", result.objective, "investment and operation, a year"),
        ("Bound", result.bound, f"no plan costs less{gap}"),
        ("Investment", built and outcome.investment, "the storage's price, annualised"),
        ("Operation", built and built.cost_usd, "generation, starts, stops and any lost load"),
        (
            "Without storage",
            built and alone and alone.cost_usd,
            "operation alone" + ", not solved to the gap" * bool(alone and alone.notes),
        ),
        (
            "Storage payment",
            built and built.yearly("storage_payment_usd"),
            "its sales less its purchases: a transfer, not in the total",
        ),
    ):
        if isinstance(usd, int | float):
            yield name, usd, meaning


def notes(outcome: PlanningOutcome) -> Iterator[str]:
    yield from outcome.result.notes
    if outcome.operation and (lost := round(outcome.operation.yearly("lost_load_mwh"), 2)):
        yield f"{number(lost)} MWh of demand a year is not served; its price is in the cost of operation."
    if reused := outcome.solves.get("exact_reused", 0):
        yield f"{counted(reused, 'exact solve')} of a day came from saved evaluations."


def _summary(outcome: PlanningOutcome) -> Iterator[str]:
    result, operation, alone = outcome.result, outcome.operation, outcome.no_storage
    if operation is None or result.objective is None:
        yield (
            "No plan can be operated."
            if result.status == "infeasible" and outcome.case.evaluate is None
            else "This run has no plan with a cost."
        )
        return
    which = (
        "The given plan"
        if outcome.case.evaluate is not None
        else "The best plan" + " found" * (result.status != "optimal")
    )
    yield f"{which} builds {described(operation.plan)}, and costs {_usd(result.objective)} a year in all."
    if operation.plan and alone and alone.notes:
        yield "The cost without storage was not solved to the gap, so the saving is not known."
    elif operation.plan and alone:
        saving = round(alone.cost_usd - result.objective)
        yield f"That is {_usd(abs(saving))} {'less' if saving >= 0 else 'more'} than without storage."
    if result.status == "optimal":
        yield f"No plan is cheaper. {proved(result.gap)}"
    elif result.gap is not None:
        yield f"No plan is more than {result.gap:.2%} cheaper."


def _statements(outcome: PlanningOutcome) -> Iterator[str]:
    result, case = outcome.result, outcome.case
    if outcome.operation is None:
        what = "no plan lets" if case.evaluate is None else "this plan does not let"
        yield (
            f"It is proved that {what} every day be operated."
            if result.status == "infeasible"
            else "No cost is proved."
        )
    elif case.evaluate is not None:
        yield "Only this plan was evaluated. Nothing is claimed about others."
    elif result.status == "optimal":
        yield "This plan is proved best, to within the gap."
    else:
        yield "This plan is not proved best: a better one may exist."
    if result.bound is not None:
        shifting = ", even if the operator could shift demand at will within its limits" * case.demand_response
        yield f"No plan costs less than {_usd(result.bound)} a year{shifting}."
    if outcome.operation:
        yield from _checked(outcome.operation, case.demand_response, bool(case.scenarios))


def _checked(operation: Operation, responsive: bool, sampled: bool) -> Iterator[str]:
    gap = operation.days.gap.max()
    within = f"which is proved least to within {gap:.3%}" if gap < 1 else "though not every day's is proved least"
    yield f"Each day was solved with integer commitment, and its schedule meets every constraint at its cost, {within}."
    if responsive:
        yield "Demand responds to one valid set of prices. Other prices, equally valid, would shift it otherwise."
    if sampled:
        yield "All of this holds for the scenarios that were drawn, not for the distribution."


def _short_usd(value: float) -> str:
    return f"{number(value / 1e6, 3)} M USD" if abs(value) >= 1e6 else _usd(value)


def _usd(value: float) -> str:
    return f"{number(value, 0)} USD"
