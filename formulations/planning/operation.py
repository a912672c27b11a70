"""How a plan is operated on each day, as tables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import bilevel as bl
from formulations.grid.commitment import fleets_of
from formulations.planning.days import Day
from formulations.planning.model import physics
from formulations.planning.plans import Plan, investment_usd
from formulations.planning.study import PlanningStudy

_SCHEDULE = ["day", "bus", "hour", "charge_mw", "discharge_mw", "energy_mwh", "price_usd_per_mwh"]


@dataclass(frozen=True, eq=False)
class Operation:
    """A plan's exact evaluation. With demand response, all of it is from the second clearing."""

    plan: Plan
    certificate: bl.Certificate
    notes: tuple[str, ...]
    days: pd.DataFrame
    """A row for each day or scenario, with its cost and the gap to which that is proved."""
    schedule: pd.DataFrame
    """The schedule of the new storage."""
    commitment: pd.DataFrame
    demand: pd.DataFrame
    """The total demand of all buses, before and after any demand response."""
    prices: pd.DataFrame
    """The prices, with the commitment fixed."""
    branches: pd.DataFrame
    """Each branch's highest loading, and the hours a year in which it is congested."""

    @property
    def cost_usd(self) -> float:
        """The cost of operation for a year."""
        return self.yearly("cost_usd")

    @property
    def typical_days_usd(self) -> dict[str, float]:
        """The cost of each typical day: the expected one, where it has scenarios."""
        groups = self.days.groupby("typical_day", sort=False)
        return {name: math.fsum(rows.cost_usd * (rows.days_a_year / rows.days_a_year.sum())) for name, rows in groups}

    def total_usd(self, study: PlanningStudy) -> float:
        """Return the yearly cost of operation plus the investment, at the given study's prices of storage."""
        return investment_usd(self.plan, study) + self.cost_usd

    def yearly(self, column: str) -> float:
        return math.fsum(self.days.days_a_year * self.days[column])


def read_operation(
    study: PlanningStudy, plan: Plan, m: Any, evaluation: bl.Evaluation, days: Sequence[Day]
) -> Operation:
    """`m` is the model that was evaluated, and is left with the evaluation's values."""
    evaluation.load()
    prices = pd.DataFrame(
        [(day.name, *at, evaluation.dual(row)) for day in days for at, row in m.day[day.name].balance.items()],
        columns=["day", "bus", "hour", "price_usd_per_mwh"],
    )
    schedule = pd.DataFrame(
        [row for day in days for row in _stored(m.day[day.name], day, plan, evaluation)], columns=_SCHEDULE
    )
    payments = ((schedule.discharge_mw - schedule.charge_mw) * schedule.price_usd_per_mwh).groupby(schedule.day).sum()
    totals = pd.DataFrame([_totals(m.day[day.name], day, evaluation) for day in days])
    return Operation(
        plan,
        evaluation.certificate,
        evaluation.notes,
        totals.assign(storage_payment_usd=[float(payments.get(day.name, 0.0)) for day in days]),
        schedule,
        pd.DataFrame([row for day in days for row in _committed(m.day[day.name], day, study)]),
        pd.concat([_demand(day) for day in days], ignore_index=True),
        prices,
        _loadings(m, days, study),
    )


def _totals(block: Any, day: Day, evaluation: bl.Evaluation) -> dict[str, Any]:
    found = evaluation.follower(block)
    return {
        "day": day.name,
        "typical_day": day.typical,
        "days_a_year": day.days_a_year,
        "cost_usd": found.objective,
        "gap": math.inf if found.gap is None else found.gap,
        "lost_load_mwh": math.fsum(lost.value for lost in block.lost_load_mw.values()),
    }


def _stored(block: Any, day: Day, plan: Plan, evaluation: bl.Evaluation) -> Iterator[tuple[Any, ...]]:
    quantities = block.storage.charge_mw, block.storage.discharge_mw, block.storage.energy_mwh
    for bus, _ in plan:
        for hour in day.grid.hours:
            price = evaluation.dual(block.balance[bus, hour])
            yield day.name, bus, hour, *(each[bus, hour].value for each in quantities), price


def _committed(block: Any, day: Day, study: PlanningStudy) -> Iterator[dict[str, Any]]:
    for name, fleet in fleets_of(day.grid, study.settings.operation.cost_segments).items():
        for hour in day.grid.hours:
            yield {
                "day": day.name,
                "unit": name,
                "bus": fleet.bus,
                "identical_units": len(fleet.units),
                "hour": hour,
                "running": round(block.generators.running[name, hour].value),
                "output_mw": pyo.value(block.generators.output_mw[name, hour]),
            }


def _demand(day: Day) -> pd.DataFrame:
    by_place = pd.DataFrame({"usual_mw": day.grid.demand_mw(), "demand_mw": day.demand_mw})
    return (
        by_place.groupby(level=1)
        .sum()
        .rename_axis("hour")
        .reset_index()
        .assign(day=day.name)[["day", "hour", "usual_mw", "demand_mw"]]
    )


def _loadings(m: Any, days: Sequence[Day], study: PlanningStudy) -> pd.DataFrame:
    flows = pd.concat(physics(study).flows(m.day[d.name].network, d.grid).assign(weight=d.days_a_year) for d in days)
    flows["full_hours_a_year"] = flows.weight * (flows.loading.astype(float).round(6) >= 1)
    totals = flows.groupby(["branch", "from_bus", "to_bus"]).agg({"loading": "max", "full_hours_a_year": "sum"})
    return totals.rename(columns={"loading": "highest_loading"}).reset_index()
