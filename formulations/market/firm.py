"""The firm schedule: next to the optimum, but off the price steps that the optimum stands on.

The operator's cost is convex in the schedule. So a schedule scaled by 0.999 toward idle earns 99.9 %
of the profit under every valid price. A unit whose final energy differs from its initial cannot
idle: it is moved toward a schedule that only makes up the difference, and then nothing guarantees
the outcome. In both cases the figure reported comes from clearing the market again at the worst prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from formulations.market.schedules import fix_schedule, read_schedule
from formulations.market.solving import solve_to_the_end
from formulations.market.study import MarketStudy

SCALE = 0.999
LARGEST_LOSS = 0.01  # of the profit; a schedule that gives up more is not offered as firm


@dataclass(frozen=True, eq=False)
class Firm:
    """A schedule with its least favourable prices, and what it earns at those."""

    profit: float
    schedule: pd.DataFrame


def at_worst_prices(m: Any, study: MarketStudy, schedule: pd.DataFrame, **options: Any) -> Firm | None:
    """Clear the market at a schedule's least favourable prices.

    Return None if it is infeasible or they are unbounded.
    """
    fix_schedule(m.storage, schedule)
    m.profit.sense = pyo.minimize
    result = solve_to_the_end(m, **options)
    if result.objective is None:
        return None
    return Firm(result.objective, read_schedule(m.storage, m.market, study))


def firm_schedule(m: Any, study: MarketStudy, schedule: pd.DataFrame, profit: float, **options: Any) -> Firm | None:
    """Return the first nearby schedule that earns nearly all the profit at any valid prices, if one is found.

    `m` is the study's model with one owner, which is changed.
    """
    for candidate in _candidates(m, study, schedule, options):
        firm = at_worst_prices(m, study, candidate, **options)
        if firm and firm.profit >= profit - LARGEST_LOSS * max(1.0, abs(profit)):
            return firm
    return None


def _candidates(m: Any, study: MarketStudy, schedule: pd.DataFrame, options: dict[str, Any]) -> Iterator[pd.DataFrame]:
    units = study.grid.storage.set_index("unit").loc[schedule.unit].reset_index()
    stored = schedule.charge_mw * units.charge_efficiency - schedule.discharge_mw / units.discharge_efficiency
    change = units.energy_final_mwh - units.energy_initial_mwh
    fastest = np.where(
        change > 0, units.charge_max_mw * units.charge_efficiency, units.discharge_max_mw / units.discharge_efficiency
    )

    def toward(weights: pd.Series) -> Iterator[pd.DataFrame]:
        """Blend with the schedule that spreads each unit's change of energy over its hours by weight."""
        totals = weights.groupby(schedule.unit).transform("sum")
        base = (change * weights / totals).where(totals > 0, change / len(study.grid.hours))
        blend = SCALE * stored + (1 - SCALE) * base.clip(-fastest, fastest)
        if np.allclose(blend.groupby(schedule.unit).transform("sum"), change, rtol=0, atol=1e-7):
            yield schedule.assign(
                charge_mw=blend.clip(lower=0) / units.charge_efficiency,
                discharge_mw=(-blend).clip(lower=0) * units.discharge_efficiency,
                energy_mwh=units.energy_initial_mwh + blend.groupby(schedule.unit).cumsum(),
            )

    yield from toward(pd.Series(1.0, schedule.index))
    if change.any():
        if worst := at_worst_prices(m, study, schedule, **options):
            off_steps = np.isclose(worst.schedule.price_usd_per_mwh, schedule.price_usd_per_mwh)
            yield from toward(pd.Series(off_steps, schedule.index, dtype=float))
        yield from toward((stored * np.sign(change)).clip(lower=0))
        yield schedule
