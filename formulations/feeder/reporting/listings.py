"""The tables of a feeder study, with headings for a reader. The page and the terminal both show them."""

from dataclasses import replace

import pandas as pd

from formulations.feeder import records
from formulations.feeder.outcome import FeederOutcome
from formulations.feeder.plans import TECHNOLOGIES
from formulations.feeder.reporting.labels import MARKS, TITLES, amount, heading
from formulations.feeder.scoring import ScoredPlan
from formulations.report.page import Table, tabulate

_OF_DAYS = {
    "loss_kwh": "Losses, kWh",
    "load_deviation_kw": "Load deviation, kW",
    "unused_storage_kwh": "Unused storage, kWh",
    "reverse_flow_kwh": "Sent upstream, kWh",
    "v_min_pu": "Lowest voltage, pu",
    "v_max_pu": "Highest voltage, pu",
}


def units(plan: ScoredPlan) -> Table:
    table = plan.units.assign(technology=[TITLES[name] for name in plan.units.technology])
    table.columns = ["Unit", "Bus", "kW", "kWh"]
    if plan.schedule.q_kvar.any():
        largest = plan.schedule.q_kvar.abs().groupby(plan.schedule.bus).max().round()
        table["kvar at most"] = plan.units.bus.map(largest).where(plan.units.technology == "battery")
    return tabulate("The units on the feeder", table, style="{:,g}".format)


def marked(outcome: FeederOutcome) -> Table:
    rows = [
        {"": words, "Plan": number, **{heading(name): value for name, value in plan.objectives.items()}}
        for mark, words in MARKS.items()
        for number, plan in enumerate(outcome.plans, start=1)
        if mark in plan.marks
    ]
    note = f"Each plan is saved with its schedule, as in {records.plan_file(1)}.csv."
    return tabulate("The marked plans", pd.DataFrame(rows), note=note, style=amount)


def front(outcome: FeederOutcome) -> Table:
    rows = [
        {"Plan": number, **{heading(name): value for name, value in plan.objectives.items()}}
        | {
            f"{TITLES[name]} (bus: {'kW/kWh' if name == 'battery' else 'kW'})": _sites(plan, name)
            for name in TECHNOLOGIES
        }
        for number, plan in enumerate(outcome.plans, start=1)
    ]
    return tabulate("All the plans of the front", pd.DataFrame(rows), file="plans.csv", folded=True, style=amount)


def memberships(outcome: FeederOutcome, plan: ScoredPlan) -> Table:
    rows = [
        (heading(name), outcome.no_plan.objectives[name], plan.objectives[name], *ends, f"{plan.memberships[name]:.5f}")
        for name, ends in outcome.extremes.items()
    ]
    table = pd.DataFrame(rows, columns=["Objective", "No plan", "This plan", "Best", "Worst", "Membership"])
    note = "The best and the worst are those found for each objective alone, among feasible plans."
    return replace(tabulate("Objectives and memberships", table, note=note, style=amount), numeric=[False, *[True] * 5])


def days(table: pd.DataFrame) -> Table:
    rows = []
    for column, name in _OF_DAYS.items():
        figures = [*table[column].agg(["min", "mean", "max"]), table.get(f"no_plan_{column}", pd.Series()).mean()]
        style = "{:.4f}".format if column.endswith("_pu") else amount
        rows.append([name, *("" if pd.isna(each) else style(each) for each in figures)])
    headings = ["In a day", "Least", "Mean", "Most", "Mean with no plan"]
    return Table("The synthetic days", headings, [False, *[True] * 4], rows, "Each day is in days.csv.")


def violations(plan: ScoredPlan) -> Table:
    table = plan.breaches.assign(limit=[name.replace("_", " ") for name in plan.breaches.limit])
    table.columns = ["Limit", "Hour", "Bus", "Value", "Allowed"]
    return tabulate("Constraint violations", table, file="breaches.csv", folded=True, style="{:,.6g}".format)


def _sites(plan: ScoredPlan, technology: str) -> str:
    rows = plan.units[plan.units.technology == technology].itertuples()
    return ", ".join(
        f"{row.bus}: {row.power_kw:g}" + f"/{row.energy_kwh:g}" * (technology == "battery") for row in rows
    )
