"""Competitive storage: the operator schedules it, for the least cost plus degradation."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from formulations.market import model
from formulations.market.schedules import read_schedule
from formulations.market.steps import solve_to_the_end
from formulations.market.study import MarketStudy

_GAP = 1e-7  # the storage's effect is a small part of the cost
_IDLE_MW = 1e-7


@dataclass(frozen=True, eq=False)
class Competitive:
    """The profit is at one set of prices that support the schedule; others may exist."""

    profit: float
    operator_cost: float
    degradation_cost: float
    schedule: pd.DataFrame


def compete(study: MarketStudy, *, solver: str | None = None, time_limit: float | None = None) -> Competitive:
    """For a study in which some schedule is known to be feasible.

    Prices exist only for a continuous problem. The charge-or-discharge rule is first left out, which
    changes nothing unless burning energy pays; if it does, the modes are chosen first and then held.
    """
    options: dict[str, Any] = {"solver": solver, "time_limit": time_limit, "gap": _GAP}
    m = model.competitive(study, priced=True)
    storage = m.operator.storage
    storage.is_charging.domain = pyo.UnitInterval
    solve_to_the_end(m, **options)
    if any(min(storage.charge_mw[i].value, storage.discharge_mw[i].value) > _IDLE_MW for i in storage.charge_mw):
        modes = model.competitive(study, priced=False)
        solve_to_the_end(modes, **options)
        for place, mode in modes.operator.storage.is_charging.items():
            storage.is_charging[place].fix(round(mode.value or 0))
        solve_to_the_end(m, **options)
    schedule, degradation = (
        read_schedule(storage, m.operator.market, study),
        float(pyo.value(storage.degradation_usd)),
    )
    revenue = float(schedule.price_usd_per_mwh @ (schedule.discharge_mw - schedule.charge_mw))
    return Competitive(revenue - degradation, float(pyo.value(m.operator.market.cost)), degradation, schedule)
