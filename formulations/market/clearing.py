"""The market alone: its cost, dispatch and prices, or the reason why it cannot clear."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import bilevel as bl
from formulations.market import model
from formulations.market.solving import solve_options
from formulations.market.study import MarketStudy

_AC_LIMITS = "losses, or the limits on voltage, reactive power and branches"
_AC_CAUSE = f"The market cannot clear with an AC network, though it can with a DC one: {_AC_LIMITS}, stand in the way."
_AC_HINT = f"The market clears with a DC network, so {_AC_LIMITS}, may stand in the way. That is not proved."


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The operator's dispatch and prices in one solution, as tables in long form."""

    operator_cost: float
    lost_load_mwh: float
    prices: pd.DataFrame
    generation: pd.DataFrame
    flows: pd.DataFrame
    voltages: pd.DataFrame | None = None
    """The bus voltages, which only an AC network has."""


@dataclass(frozen=True, eq=False)
class Clearing:
    study: MarketStudy
    network: model.Network
    result: bl.Result
    dispatch: Dispatch | None
    """The dispatch is None if the time limit was reached first."""


def clear(
    study: MarketStudy,
    *,
    network: model.Network = "dc",
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 1e-4,
    progress: Callable[[bl.Progress], None] | None = None,
) -> Clearing:
    """Clear the market without storage. One that cannot clear is refused, with the hour and the cause."""
    return clear_checked(study.checked(), network, solver, time_limit, gap, progress)


def clear_checked(
    study: MarketStudy,
    network: model.Network,
    solver: str | None,
    time_limit: float | None,
    gap: float = 1e-4,
    progress: Callable[[bl.Progress], None] | None = None,
) -> Clearing:
    """Like `clear`, for a study that has just been checked."""
    m = model.alone(study, network, {})
    result = bl.solve(m, **solve_options(network, solver), time_limit=time_limit, gap=gap, progress=progress)
    if result.status == "infeasible":
        raise bl.BilevelError(_why_not(study) if network == "dc" or not _clears(study) else _AC_CAUSE)
    ran_out = result.interrupted or result.seconds >= (time_limit or math.inf)
    if network == "ac" and result.objective is None and not ran_out:
        hint = _AC_HINT if _clears(study) else f"Nor does it clear with a DC network. {_why_not(study)}"
        result = replace(result, notes=(*result.notes[:1], hint))
    return Clearing(
        study, network, result, None if result.objective is None else read_dispatch(m.market, study, network)
    )


def read_dispatch(market: Any, study: MarketStudy, network: model.Network) -> Dispatch:
    """The tables of a solved market block."""
    grid, prices, physics = study.grid, bl.dual(market.balance), model.physics(study, network)
    generation = [
        (kind, unit.unit, unit.bus, hour, pyo.value(block.output_mw[unit.unit, hour]))
        for kind, units, block in (
            ("generator", grid.generators, market.generators),
            ("renewable", grid.renewables, market.renewables),
        )
        for unit in units.itertuples()
        for hour in grid.hours
    ]
    lost = [("lost load", "", bus, hour, mw.value) for (bus, hour), mw in market.lost_load_mw.items() if mw.value > 0]
    return Dispatch(
        operator_cost=float(pyo.value(market.cost)),
        lost_load_mwh=float(sum(row[-1] for row in lost)),
        prices=pd.DataFrame(
            sorted((*place, price.value) for place, price in prices.items()),
            columns=["bus", "hour", "price_usd_per_mwh"],
        ),
        generation=pd.DataFrame(generation + lost, columns=["kind", "unit", "bus", "hour", "output_mw"]),
        flows=physics.flows(market.network, grid),
        voltages=physics.voltages(market.network, grid),
    )


def _clears(study: MarketStudy) -> bool:
    """Return whether the market clears with a DC network."""
    return bl.solve(model.alone(study, "dc", {})).status != "infeasible"


def _why_not(study: MarketStudy) -> str:
    """Find the first infeasible hour by bisection, and then the constraint that makes it infeasible."""
    profiles = study.grid.profiles.sort_values("hour")

    def clears(hours: pd.DataFrame) -> bool:
        return _clears(replace(study, grid=replace(study.grid, profiles=hours)))

    good, bad = 0, len(profiles)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if clears(profiles.iloc[:middle]) else (good, middle)
    failing = profiles.iloc[[bad - 1]]
    hour, tables = int(failing.hour.iloc[0]), study.grid.origin.tables
    cause = next(_imbalances(study, hour), None) or (
        "the generators' ramps cannot follow demand into that hour"
        if clears(failing)
        else f"the network cannot carry any dispatch within the limits in {tables['branches'].file}"
        + " and angle_limit_deg in study.toml" * (study.settings.network.angle_limit_deg is not None)
    )
    if len(profiles) == 1:
        return f"The market cannot clear{'' if study.grid.storage.empty else ' without storage'}: {cause}."
    return tables["profiles"].fault(
        failing.index[0], f"the market cannot clear in hour {hour} without storage: {cause}."
    )


def _imbalances(study: MarketStudy, hour: int) -> Iterator[str]:
    grid, file = study.grid, study.grid.origin.tables["generators"].file
    demand = sum(mw for (_, when), mw in grid.demand_mw().items() if when == hour) + grid.buses.shunt_mw.sum()
    wind = sum(mw for (_, when), mw in grid.available_mw().items() if when == hour)
    least, most = grid.generators.p_min_mw.sum(), grid.generators.p_max_mw.sum() + wind
    if demand < least:
        yield f"demand is {demand:,.1f} MW, below the {least:,.1f} MW that p_min_mw in {file} adds up to"
    if demand > most and study.settings.market.lost_load_usd_per_mwh is None:
        yield (
            f"demand is {demand:,.1f} MW, above the {most:,.1f} MW that can be generated, "
            "and all of it must be served unless a study sets lost_load_usd_per_mwh"
        )
