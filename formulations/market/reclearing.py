"""What a schedule earns when the operator clears the market again, and so picks the prices itself."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import bilevel as bl
from formulations.market import model
from formulations.market.schedules import earnings
from formulations.market.solving import Unfinished, solve_to_the_end
from formulations.market.study import MarketStudy


@dataclass(frozen=True, eq=False)
class Reclearing:
    profit: float
    operator_cost: float
    schedule: pd.DataFrame
    """With that clearing's prices."""


def reclear(study: MarketStudy, network: model.Network, schedule: pd.DataFrame, **options: Any) -> Reclearing:
    places = list(zip(schedule.unit.tolist(), schedule.hour.tolist(), strict=True))
    m = model.alone(
        study, network, dict(zip(places, (schedule.discharge_mw - schedule.charge_mw).tolist(), strict=True))
    )
    if solve_to_the_end(m, **options).objective is None:
        raise Unfinished("The market cannot clear at that schedule.")
    bus_of = dict(zip(study.grid.storage.unit.tolist(), study.grid.storage.bus.tolist(), strict=True))
    priced = schedule.assign(price_usd_per_mwh=[bl.dual(m.market.balance[bus_of[u], hour]).value for u, hour in places])
    return Reclearing(float(earnings(priced, study).profit_usd.sum()), float(pyo.value(m.market.cost)), priced)
