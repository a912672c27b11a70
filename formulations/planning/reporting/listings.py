"""The tables of a planning study, with headings for a reader. The page and the terminal both show them."""

from dataclasses import replace
from functools import partial

import pandas as pd

from formulations.planning import records
from formulations.planning.cases import PUBLISHED, SOURCE
from formulations.planning.operation import Operation
from formulations.planning.planner import PlanningOutcome
from formulations.report.page import Table, number, tabulate

_WHOLE = partial(number, decimals=0)
_MONEY = {"investment_usd": "Investment", "operation_usd": "Operation", "total_usd": "Total"}


def units(outcome: PlanningOutcome) -> Table:
    table = records.units(outcome)
    table[["size_mwh", "power_mw"]] = table[["size_mwh", "power_mw"]].map(lambda value: f"{value:,g}")
    table.columns = ["Bus", "MWh", "MW", "Price, USD", "USD a year"]
    return _right(tabulate("The plan", table, file="plan.csv", style=_WHOLE), 1, 2)


def days(outcome: PlanningOutcome, operation: Operation) -> Table:
    costs, alone = operation.typical_days_usd, outcome.no_storage
    table = pd.DataFrame(
        {"Day": list(costs), "Days a year": [f"{outcome.study.settings.days[day]:g}" for day in costs]}
    )
    table["Cost, USD"] = list(costs.values())
    gaps = operation.days.groupby("typical_day", sort=False).gap.max()
    table["Gap"] = [f"{gap:.3%}" if gap < 1 else "unknown" for gap in gaps]
    if alone and operation.plan:
        table["Without storage"] = list(alone.typical_days_usd.values())
    note = "Costs are expected ones, and each gap is the largest of a scenario." * bool(outcome.case.scenarios)
    return _right(tabulate("The days", table, note=note, file="days.csv", style=_WHOLE), 1, 3)


def plans(outcome: PlanningOutcome) -> Table:
    table = _spaced(outcome.plans).rename(columns={"plan": "Plan (bus:MWh)", **_MONEY})
    return tabulate("Plans evaluated exactly", table, note="In USD a year.", file="plans.csv", style=_WHOLE)


def sweep(table: pd.DataFrame) -> Table:
    shown = _spaced(table)[["plan", *_MONEY, "bound_usd"]].dropna(axis=1, how="all")
    shown.insert(0, "Prices", [f"{change:+g} %" if change else "as given" for change in table.price_change_percent])
    shown = shown.rename(columns={"plan": "Plan (bus:MWh)", "bound_usd": "Bound", **_MONEY})
    return tabulate("The plan at other prices of storage", shown, note="In USD a year.", style=_WHOLE)


def cases(ours: pd.DataFrame) -> Table:
    found = ours.set_index("case").reindex(list(PUBLISHED))
    table = pd.DataFrame(
        {
            "Case": [f"{number}. {case.title}" for number, case in PUBLISHED.items()],
            "Plan here": _spaced(found.fillna({"plan": "not run"})).plan.tolist(),
            "Total here": (found.total_usd.astype(float) / 1e6).tolist(),
            "Paper's plan": [case.plan.replace(",", ", ") for case in PUBLISHED.values()],
            "Paper's total": [(case.investment_usd + case.operation_usd) / 1e6 for case in PUBLISHED.values()],
        }
    )
    note = (
        f"In million USD a year. The paper is {SOURCE}. It does not print all its inputs, so its totals are for other "
        "data and cannot be matched. Each case that is run into this folder on the same study keeps its row."
    )
    return tabulate("The cases beside the paper's", table, note=note, style=partial(number, decimals=3))


def _spaced(table: pd.DataFrame) -> pd.DataFrame:
    """So that a long plan can break across lines."""
    return table.assign(plan=[plan.replace(",", ", ") for plan in table.plan])


def _right(table: Table, *columns: int) -> Table:
    return replace(table, numeric=[numeric or place in columns for place, numeric in enumerate(table.numeric)])
