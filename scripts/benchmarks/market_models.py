"""The field's usual kinds of market model, written as their papers state them. `markets.py` times them.

The grid is that of the built-in 24-bus study, with every generator free to run from zero. Money is in USD.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

import bilevel as bl
from formulations.market import load_study

_GRID = load_study("rts24-market").grid
BUSES, LINES, UNITS, FARMS, STORES, HOURS = (
    dict(enumerate(table.reset_index().itertuples()))
    for table in (_GRID.buses, _GRID.branches, _GRID.generators, _GRID.renewables, _GRID.storage, _GRID.profiles)
)
LOAD_MW = {bus.bus: bus.p_demand_mw for bus in BUSES.values()}
BASE_MVA, LOST_LOAD_USD, OFFER_CAP_USD, EFFICIENCY = 100, 1000, 100, 0.9
Hourly = Mapping[int, Any]


def weather(count: int) -> list[tuple[Hourly, Hourly]]:
    """Demand and wind, per unit and by hour, of equally likely days around the study's."""
    draw = np.random.default_rng(0).uniform
    return [
        (
            {t: hour.demand * demand for t, hour in HOURS.items()},
            {t: min(1.0, hour.wind * wind * draw(0.8, 1.2)) for t, hour in HOURS.items()},
        )
        for demand, wind in draw((0.9, 0.5), (1.0, 1.5), (count, 2)).tolist()
    ]


def add_grid(
    f: Any, demand: Hourly, wind: Hourly, sold: Callable[[Any, int], Any], units: Iterable[int] = UNITS
) -> None:
    """A DC dispatch over the hours of `demand`, in which the leader sells `sold(bus, hour)`. It adds no objective."""
    hours, units = list(demand), list(units)
    f.output = pyo.Var(units, hours, bounds=lambda _, g, t: (0, UNITS[g].p_max_mw))
    f.wind = pyo.Var(list(FARMS), hours, bounds=lambda _, w, t: (0, FARMS[w].capacity_mw * wind[t]))
    f.shed = pyo.Var(list(LOAD_MW), hours, bounds=lambda _, b, t: (0, LOAD_MW[b] * demand[t]))
    f.flow = pyo.Var(list(LINES), hours, bounds=lambda _, k, t: (-LINES[k].limit_mw, LINES[k].limit_mw))
    f.angle = pyo.Var(list(LOAD_MW), hours)
    f.angle[BUSES[0].bus, :].fix(0)
    f.ohm = pyo.Constraint(list(LINES), hours, rule=lambda f, k, t: ohm_residual(f, k, t) == 0)
    fuel = sum(UNITS[g].cost_usd_per_mwh * f.output[g, t] for g, t in f.output)
    f.spent = pyo.Expression(expr=fuel + LOST_LOAD_USD * sum(f.shed.values()))

    @f.Constraint(list(LOAD_MW), hours)
    def balance(f: Any, b: Any, t: int) -> Any:
        made = sum(f.output[g, t] for g in units if UNITS[g].bus == b)
        made += sum(f.wind[w, t] for w in FARMS if FARMS[w].bus == b)
        imports = sum(f.flow[k, t] for k in LINES if LINES[k].to_bus == b)
        exports = sum(f.flow[k, t] for k in LINES if LINES[k].from_bus == b)
        return made + imports - exports + sold(b, t) + f.shed[b, t] == LOAD_MW[b] * demand[t]


def ohm_residual(f: Any, k: int, t: int) -> Any:
    """In MW."""
    return f.flow[k, t] - BASE_MVA / LINES[k].x_pu * (f.angle[LINES[k].from_bus, t] - f.angle[LINES[k].to_bus, t])


def add_ramps(block: Any, units: Iterable[int], output: Callable[[int, int], Any]) -> None:
    @block.Constraint(list(units), list(HOURS)[1:])
    def ramps(_: Any, g: int, t: int) -> Any:
        return -UNITS[g].ramp_down_mw_per_h, output(g, t) - output(g, t - 1), UNITS[g].ramp_up_mw_per_h


def add_storage(block: Any, power_mw: Mapping[Any, Any], hours_of_energy: float = 4) -> None:
    """A day's cycle for each key of `power_mw`, whose values may be expressions."""
    block.charge, block.discharge, block.stored = (
        pyo.Var(list(power_mw), list(HOURS), within=pyo.NonNegativeReals) for _ in range(3)
    )
    block.cycle = pyo.ConstraintList()
    for s, t in block.stored:
        gain = EFFICIENCY * block.charge[s, t] - block.discharge[s, t]
        block.cycle.add(block.stored[s, t] == block.stored[s, (t - 1) % len(HOURS)] + gain)
        block.cycle.add(block.stored[s, t] <= hours_of_energy * power_mw[s])
        block.cycle.add(block.charge[s, t] + block.discharge[s, t] <= power_mw[s])


def add_market(f: Any, day: tuple[Hourly, Hourly], storage: Any) -> None:
    """A day's market with ramps, around the leader's storage schedule."""
    add_grid(f, *day, lambda b, t: storage.discharge[b, t] - storage.charge[b, t] if (b, t) in storage.stored else 0)
    add_ramps(f, UNITS, lambda g, t: f.output[g, t])
    f.cost = pyo.Objective(expr=f.spent)


def arbitrage(f: Any, storage: Any) -> Any:
    sold = {i: storage.discharge[i] - storage.charge[i] for i in storage.stored}
    return sum(bl.price(f.balance[i], of=storage.discharge[i]) * sold[i] for i in sold)


def stochastic_storage(scenarios: int) -> Any:
    """The owner fixes one schedule before demand and wind are known, and each scenario's market then clears."""
    m, days = pyo.ConcreteModel(), weather(scenarios)
    add_storage(m, {store.bus: store.discharge_max_mw for store in STORES.values()})
    m.market = bl.Follower(range(scenarios), rule=lambda f, s: add_market(f, days[s], m))
    m.profit = pyo.Objective(expr=sum(arbitrage(f, m) for f in m.market.values()) / scenarios, sense=pyo.maximize)
    return m


def merchant_siting(days: int, sites: int, module_mw: float = 10, module_usd: float = 450) -> Any:
    """A merchant builds whole modules at some of the largest loads, and then runs them on each typical day."""
    m, typical = pyo.ConcreteModel(), weather(days)
    m.modules = pyo.Var(sorted(LOAD_MW, key=lambda b: -LOAD_MW[b])[:sites], bounds=(0, 5), within=pyo.Integers)
    m.day = pyo.Block(
        range(days), rule=lambda day, _: add_storage(day, {b: module_mw * n for b, n in m.modules.items()})
    )
    m.market = bl.Follower(range(days), rule=lambda f, d: add_market(f, typical[d], m.day[d]))
    revenue = sum(arbitrage(m.market[d], m.day[d]) for d in range(days)) / days
    m.profit = pyo.Objective(expr=revenue - module_usd * sum(m.modules.values()), sense=pyo.maximize)
    return m


def strategic_producer(own: tuple[int, ...] = (2, 5, 6), steps: int = 3) -> Any:
    """A producer offers a rising curve of prices for each unit and hour, and must keep its units within their ramps."""
    m, [(demand, wind)] = pyo.ConcreteModel(), weather(1)
    m.offer = pyo.Var(own, range(steps), list(HOURS), bounds=(0, OFFER_CAP_USD))
    m.rising = pyo.Constraint(
        own, range(1, steps), list(HOURS), rule=lambda m, g, k, t: m.offer[g, k - 1, t] <= m.offer[g, k, t]
    )
    f = m.market = bl.Follower()
    f.sold = pyo.Var(own, range(steps), list(HOURS), bounds=lambda _, g, k, t: (0, UNITS[g].p_max_mw / steps))
    rivals = [g for g in UNITS if g not in own]
    add_grid(f, demand, wind, lambda b, t: sum(sum(f.sold[g, :, t]) for g in own if UNITS[g].bus == b), rivals)
    f.cost = pyo.Objective(expr=f.spent + sum(m.offer[i] * f.sold[i] for i in f.sold))
    add_ramps(m, own, lambda g, t: sum(f.sold[g, :, t]))
    profit = sum(
        (bl.price(f.balance[UNITS[g].bus, t], of=sold) - UNITS[g].cost_usd_per_mwh) * sold
        for (g, _, t), sold in f.sold.items()
    )
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def retail_tariff(prosumers: int) -> Any:
    """A retailer sets hourly prices with a capped mean. Each prosumer has PV and a battery, and exports for nothing."""
    m, draw = pyo.ConcreteModel(), np.random.default_rng(0).uniform
    spot_usd = {t: 120 * hour.demand**3 for t, hour in HOURS.items()}
    m.tariff = pyo.Var(list(HOURS), bounds=(40, 200))
    m.mean = pyo.Constraint(expr=sum(m.tariff.values()) <= 120 * len(HOURS))

    def prosumer(f: Any, _: int) -> None:
        peak_mw, pv_mw, battery_mw = draw((0.5, 0.0, 0.05), (1.5, 1.2, 0.4)).tolist()
        add_storage(f, {"battery": battery_mw}, hours_of_energy=draw(1, 4))
        f.bought = pyo.Var(list(HOURS), within=pyo.NonNegativeReals)
        f.bill = pyo.Objective(expr=sum(m.tariff[t] * f.bought[t] for t in HOURS))

        @f.Constraint(list(HOURS))
        def supply(f: Any, t: int) -> Any:
            need_mw = peak_mw * HOURS[t].demand * draw(0.7, 1.3) - pv_mw * max(0, math.sin(math.pi * (t - 6) / 12))
            return f.bought[t] + f.discharge["battery", t] - f.charge["battery", t] >= need_mw

    m.prosumer = bl.Follower(range(prosumers), rule=prosumer)
    margin = sum((m.tariff[t] - spot_usd[t]) * f.bought[t] for f in m.prosumer.values() for t in HOURS)
    m.profit = pyo.Objective(expr=margin, sense=pyo.maximize)
    return m


def line_attack(cuts: int) -> Any:
    """An attacker cuts lines at the peak, and the operator sheds the fewest MW. Angles stay within ±1 radian."""
    m = pyo.ConcreteModel()
    m.cut = pyo.Var(list(LINES), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= cuts)
    f = m.operator = bl.Follower()
    add_grid(f, {0: 1.0}, {0: 0.0}, lambda b, t: 0)
    f.angle.setlb(-1)
    f.angle.setub(1)
    f.del_component(f.ohm)
    f.switched = pyo.ConstraintList()
    for (k, line), sign in itertools.product(LINES.items(), (1, -1)):
        f.switched.add(sign * f.flow[k, 0] <= line.limit_mw * (1 - m.cut[k]))
        f.switched.add(sign * line.x_pu * ohm_residual(f, k, 0) <= 2 * BASE_MVA * m.cut[k])
    f.lost = pyo.Objective(expr=sum(f.shed.values()))
    m.damage = pyo.Objective(expr=f.lost.expr, sense=pyo.maximize)
    return m


def two_settlement(scenarios: int, premium_usd: float = 4) -> Any:
    """An operator caps the wind that the day-ahead market may count on, for the least expected cost after balancing."""
    m, days = pyo.ConcreteModel(), weather(scenarios)
    demand = days[0][0]
    m.cap = pyo.Var(list(FARMS), list(HOURS), bounds=lambda _, w, t: (0, FARMS[w].capacity_mw))
    f = m.day_ahead = bl.Follower()
    add_grid(f, demand, dict.fromkeys(HOURS, 1.0), lambda b, t: 0)
    f.capped = pyo.Constraint(list(FARMS), list(HOURS), rule=lambda f, w, t: f.wind[w, t] <= m.cap[w, t])
    f.cost = pyo.Objective(expr=f.spent)

    def real_time(r: Any, s: int) -> None:
        """A unit can move by an hour's ramp. It asks a premium either way, and twice as much for more output."""
        add_grid(r, demand, days[s][1], lambda b, t: 0)
        r.up = pyo.Var(list(UNITS), list(HOURS), bounds=lambda _, g, t: (0, UNITS[g].ramp_up_mw_per_h))
        r.down = pyo.Var(list(UNITS), list(HOURS), bounds=lambda _, g, t: (0, UNITS[g].ramp_down_mw_per_h))
        r.moved = pyo.Constraint(list(r.up), rule=lambda r, *i: r.output[i] == f.output[i] + r.up[i] - r.down[i])
        r.total = pyo.Expression(expr=r.spent + premium_usd * (2 * sum(r.up.values()) + sum(r.down.values())))

    m.real_time = pyo.Block(range(scenarios), rule=real_time)
    m.cost = pyo.Objective(expr=sum(r.total for r in m.real_time.values()) / scenarios)
    return m
