"""Competitive storage: the operator schedules it, for the least cost plus degradation."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from formulations.market import model
from formulations.market.clearing import Dispatch, read_dispatch
from formulations.market.schedules import earnings, read_schedule
from formulations.market.solving import solve_to_the_end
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
    dispatch: Dispatch


def compete(study: MarketStudy, network: model.Network, **options: Any) -> Competitive:
    """Solve for competitive storage, in a study for which some schedule is known to be feasible.

    Prices exist only for a continuous problem. The charge-or-discharge rule is first left out, which
    changes nothing unless burning energy pays; if it does, the modes are chosen first and then held.
    """
    options["gap"] = _GAP
    m = model.competitive(study, network, priced=True)
    storage = m.operator.storage
    storage.is_charging.domain = pyo.UnitInterval
    solve_to_the_end(m, **options)
    if any(min(storage.charge_mw[i].value, storage.discharge_mw[i].value) > _IDLE_MW for i in storage.charge_mw):
        modes = model.competitive(study, network, priced=False)
        solve_to_the_end(modes, **options)
        for place, mode in modes.operator.storage.is_charging.items():
            storage.is_charging[place].fix(round(mode.value or 0))
        solve_to_the_end(m, **options)
    schedule = read_schedule(storage, m.operator.market, study)
    totals, dispatch = (
        earnings(schedule, study).sum(numeric_only=True),
        read_dispatch(m.operator.market, study, network),
    )
    return Competitive(
        float(totals.profit_usd), dispatch.operator_cost, float(totals.degradation_usd), schedule, dispatch
    )
