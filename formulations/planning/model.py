"""The two-stage model of Javadi et al. (Int. J. Electrical Power and Energy Systems 138, 2022), in Pyomo."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import bilevel as bl
from formulations.grid.balance import add_balance, buses_of
from formulations.grid.commitment import add_commitment, fleets_of
from formulations.grid.dc import DcPhysics
from formulations.grid.generation import add_renewables
from formulations.grid.storage import add_storage
from formulations.planning.days import Day, typical_days
from formulations.planning.demand_response import add_shifting
from formulations.planning.study import PlanningStudy


def build_model(study: PlanningStudy, *, relaxed: bool = False) -> pyo.ConcreteModel:
    """The study on its typical days. If `relaxed`, the followers have no integers, and so have KKT conditions."""
    study = study.checked()
    m = two_stage_model(study, typical_days(study), study.sites)
    for day in m.day.values() if relaxed else ():
        for variable in day.component_data_objects(pyo.Var):
            variable.bounds, variable.domain = variable.bounds, pyo.Reals
    return m


def two_stage_model(
    study: PlanningStudy, days: Sequence[Day], sites: Sequence[int], flexible: bool = False
) -> pyo.ConcreteModel:
    """The planner leads, and each day's operator follows. If `flexible`, the operator may shift demand too."""
    m = pyo.ConcreteModel(study.name)
    add_planner(m, study, sites)
    m.day = bl.Follower([day.name for day in days])
    for day in days:
        add_operator(m.day[day.name], study, day, m.size_mwh, flexible)
    m.total = pyo.Objective(expr=m.investment_usd + sum(day.days_a_year * m.day[day.name].cost.expr for day in days))
    return m


def add_planner(m: Any, study: PlanningStudy, sites: Sequence[int]) -> None:
    """At most one size at each site, within the cap and the budget."""
    prices_usd, limits = study.prices_usd, study.settings.investment
    m.build = pyo.Var(sites, list(prices_usd), within=pyo.Binary)
    m.size_mwh = pyo.Var(sites, bounds=(0, max(prices_usd)))
    m.one_size = pyo.Constraint(sites, rule=lambda _, bus: sum(m.build[bus, size] for size in prices_usd) <= 1)
    m.sized = pyo.Constraint(sites, rule=lambda _, bus: m.size_mwh[bus] == sum(s * m.build[bus, s] for s in prices_usd))
    price_usd = sum(prices_usd[size] * built for (_, size), built in m.build.items())
    if sites and limits.max_total_mwh is not None:
        m.cap = pyo.Constraint(expr=sum(size * built for (_, size), built in m.build.items()) <= limits.max_total_mwh)
    if sites and limits.budget_usd is not None:
        m.budget = pyo.Constraint(expr=price_usd <= limits.budget_usd)
    m.investment_usd = pyo.Expression(expr=limits.annuity * price_usd)


def add_operator(block: Any, study: PlanningStudy, day: Day, size_mwh: Mapping[int, Any], flexible: bool) -> None:
    """One day's unit commitment, with the storage that the planner builds."""
    settings, largest_mwh = study.settings, max(study.prices_usd)
    grid, new = day.grid, replace(day.grid, storage=_largest_units(study, list(size_mwh)))
    fleets = fleets_of(grid, settings.operation.cost_segments)
    block.generators = pyo.Block(rule=lambda b: add_commitment(b, fleets, grid.hours))
    block.renewables = pyo.Block(rule=lambda b: add_renewables(b, grid))
    block.old_storage = pyo.Block(rule=lambda b: add_storage(b, grid))
    block.storage = pyo.Block(rule=lambda b: add_storage(b, new, {s: size_mwh[s] / largest_mwh for s in size_mwh}))
    sources = [
        ({name: fleet.bus for name, fleet in fleets.items()}, block.generators.output_mw),
        (buses_of(grid.renewables), block.renewables.output_mw),
        (buses_of(grid.storage), block.old_storage.output_mw),
        (buses_of(new.storage), block.storage.output_mw),
    ]
    demand_mw = add_shifting(block, day, settings.demand_response) if flexible else day.demand_mw
    lost_load_price = settings.operation.lost_load_usd_per_mwh
    lost_load_usd = add_balance(block, grid, physics(study), sources, demand_mw, lost_load_price)
    block.cost = pyo.Objective(expr=block.generators.cost_usd + block.old_storage.degradation_usd + lost_load_usd)


def physics(study: PlanningStudy) -> DcPhysics:
    return DcPhysics(study.settings.network.base_mva, study.settings.network.angle_limit_deg)


def _largest_units(study: PlanningStudy, sites: list[int]) -> pd.DataFrame:
    """A storage table with the catalogue's largest unit at each site, named by its bus."""
    size_mwh, shares = max(study.prices_usd), study.settings.storage
    return pd.DataFrame({"unit": sites, "bus": sites}).assign(
        energy_max_mwh=size_mwh,
        energy_min_mwh=shares.energy_min * size_mwh,
        energy_initial_mwh=shares.energy_initial * size_mwh,
        energy_final_mwh=shares.energy_initial * size_mwh,
        charge_max_mw=shares.power * size_mwh,
        discharge_max_mw=shares.power * size_mwh,
        charge_efficiency=shares.charge_efficiency,
        discharge_efficiency=shares.discharge_efficiency,
        degradation_usd_per_mwh=0.0,
    )
