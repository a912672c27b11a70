"""Demand response: each bus moves its demand toward the cheap hours, and keeps its day's energy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from formulations.planning.days import Day
from formulations.planning.study import DemandResponse

_RELUCTANCE = 1e-4  # USD for each MWh moved, so that nothing moves between hours whose prices tie
_DECIMALS = 6


def add_shifting(block: Any, day: Day, limits: DemandResponse) -> dict[tuple[int, int], Any]:
    """Declare `demand_mw` by bus and hour, where there is any to shift. Returns demand at every bus and hour."""
    usual, hours = day.demand_mw, day.grid.hours
    buses = sorted({bus for (bus, _), demand in usual.items() if demand > 0})
    least, most = 1 - limits.max_decrease, 1 + limits.max_increase
    block.demand_mw = pyo.Var(buses, hours, bounds=lambda _, *at: (least * usual[at], most * usual[at]))

    @block.Constraint(buses)
    def same_energy(b: Any, bus: int) -> Any:
        return sum(b.demand_mw[bus, hour] for hour in hours) == sum(usual[bus, hour] for hour in hours)

    @block.Constraint([] if limits.max_hourly_change_mw is None else buses, hours[1:])
    def hourly_change(b: Any, bus: int, hour: int) -> Any:
        # Not shifting must be allowed, so demand's own change is the limit where that is larger.
        limit = max(limits.max_hourly_change_mw or 0.0, abs(usual[bus, hour] - usual[bus, hour - 1]))
        return -limit, b.demand_mw[bus, hour] - b.demand_mw[bus, hour - 1], limit

    return usual | dict(block.demand_mw.items())


def responded(day: Day, prices: Mapping[tuple[int, int], float], limits: DemandResponse) -> Day:
    """Return the day with the demand that costs its consumers least at these prices."""
    m = pyo.ConcreteModel()
    add_shifting(m, day, limits)
    if not len(m.demand_mw):
        return day
    m.added_mw = pyo.Var(m.demand_mw.index_set(), bounds=(0, None))
    m.added = pyo.Constraint(
        m.demand_mw.index_set(), rule=lambda _, *at: m.added_mw[at] >= m.demand_mw[at] - day.demand_mw[at]
    )
    bill_usd = sum(round(prices[at], _DECIMALS) * demand for at, demand in m.demand_mw.items())
    m.bill = pyo.Objective(expr=bill_usd + _RELUCTANCE * sum(m.added_mw.values()))
    pyo.SolverFactory("highs").solve(m)
    return replace(day, demand_mw=day.demand_mw | {at: demand.value for at, demand in m.demand_mw.items()})
