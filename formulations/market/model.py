"""The storage market of Nazari-Heris et al. (IEEE Access 8, 2020), as Pyomo models."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Literal

import pyomo.environ as pyo

import bilevel as bl
from formulations.grid.ac import AcPhysics
from formulations.grid.balance import add_balance, buses_of
from formulations.grid.dc import DcPhysics
from formulations.grid.generation import add_generators, add_renewables
from formulations.grid.physics import Physics
from formulations.grid.storage import add_storage
from formulations.market.study import MarketStudy
from networks import Grid

Network = Literal["dc", "ac"]


def owned(study: MarketStudy, network: Network = "dc") -> pyo.ConcreteModel:
    """The model that the study's `owner` column asks for."""
    return game(study, network) if study.has_rivals else strategic(study, network)


def strategic(study: MarketStudy, network: Network = "dc") -> pyo.ConcreteModel:
    """One owner of all the storage leads; the operator clears the market and sets the prices."""
    m = pyo.ConcreteModel(study.name)
    m.storage = pyo.Block(rule=lambda b: add_storage(b, study.grid))
    m.market = bl.Follower()
    add_market(m.market, study, network, m.storage.output_mw)
    m.profit = pyo.Objective(expr=profit(m.storage, m.market, study.grid), sense=pyo.maximize)
    return m


def game(study: MarketStudy, network: Network = "dc") -> pyo.ConcreteModel:
    """Each owner leads with its own units, and takes the others' schedules as given."""
    m, units = pyo.ConcreteModel(study.name), study.grid.storage
    grids = {owner: replace(study.grid, storage=own) for owner, own in units.groupby("owner", sort=False)}
    m.owner = bl.Leader(list(grids), rule=lambda b, owner: add_storage(b, grids[owner]))
    m.market = bl.Follower()
    add_market(m.market, study, network, all_storage(m).output_mw)
    for owner, block in m.owner.items():
        block.profit = pyo.Objective(expr=profit(block, m.market, grids[owner]), sense=pyo.maximize)
    return m


def all_storage(m: Any) -> Any:
    """The units of all owners in a game, as if they were in one block."""
    names = "charge_mw", "discharge_mw", "energy_mwh", "output_mw"
    return SimpleNamespace(**{n: {i: v for b in m.owner.values() for i, v in b.component(n).items()} for n in names})


def competitive(study: MarketStudy, network: Network, priced: bool) -> pyo.ConcreteModel:
    """The operator schedules the storage too. It has prices if it is a follower, which may have no integers."""
    m = pyo.ConcreteModel(study.name)
    m.operator = operator = bl.Follower() if priced else pyo.Block()
    operator.storage = pyo.Block(rule=lambda b: add_storage(b, study.grid))
    operator.market = pyo.Block()
    add_market(operator.market, study, network, operator.storage.output_mw)
    operator.market.cost.deactivate()
    operator.cost = pyo.Objective(expr=operator.market.cost.expr + operator.storage.degradation_usd)
    if priced:
        m.cost = pyo.Objective(expr=operator.cost.expr)
    return m


def alone(study: MarketStudy, network: Network, storage_output_mw: dict[tuple[str, int], float]) -> pyo.ConcreteModel:
    """The market at a given schedule, or without storage at an empty one. The leader only reads the cost."""
    m = pyo.ConcreteModel(study.name)
    m.market = bl.Follower()
    add_market(m.market, study, network, storage_output_mw)
    m.total_cost = pyo.Objective(expr=m.market.cost.expr)
    return m


def profit(storage: Any, market: Any, grid: Grid) -> Any:
    """What the storage sells less what it buys, each hour at the price of its bus, and less its wear."""
    revenue = sum(
        bl.price(market.balance[unit.bus, hour], of=storage.discharge_mw[unit.unit, hour])
        * storage.output_mw[unit.unit, hour]
        for unit in grid.storage.itertuples()
        for hour in grid.hours
    )
    return revenue - storage.degradation_usd


def physics(study: MarketStudy, network: Network) -> Physics:
    settings = study.settings.network
    if network == "dc":
        return DcPhysics(settings.base_mva, settings.angle_limit_deg)
    if network == "ac":
        return AcPhysics(settings.base_mva, settings.angle_limit_deg, settings.line_limit)
    raise bl.BilevelError(f'network is {network!r}, but must be "dc" or "ac".')


def add_market(block: Any, study: MarketStudy, network: Network, storage_output_mw: Any) -> None:
    """The operator serves demand at the least cost, taking the storage's output as given."""
    grid, lost_load_price = study.grid, study.settings.market.lost_load_usd_per_mwh
    block.generators = pyo.Block(rule=lambda b: add_generators(b, grid))
    block.renewables = pyo.Block(rule=lambda b: add_renewables(b, grid))
    sources = [
        (buses_of(grid.generators), block.generators.output_mw),
        (buses_of(grid.renewables), block.renewables.output_mw),
        (buses_of(grid.storage), storage_output_mw),
    ]
    lost_load_usd = add_balance(block, grid, physics(study, network), sources, grid.demand_mw(), lost_load_price)
    block.cost = pyo.Objective(expr=block.generators.cost_usd + lost_load_usd)
