"""Times a firm's offers to a market that commits four units over six hours, and pays each as it bids."""

import argparse
import itertools
from typing import Any, NamedTuple

import pyomo.environ as pyo

import bilevel as bl


class Unit(NamedTuple):
    least_mw: float
    most_mw: float
    cost: float
    """Of a MWh, to its owner."""
    price: float
    """At which it is offered, unless the firm chooses that."""
    no_load_cost: float
    start_cost: float


UNITS = {
    "base": Unit(20, 100, 14, 18, 100, 300),
    "coal": Unit(40, 120, 24, 24, 250, 600),
    "gas": Unit(20, 80, 36, 36, 150, 200),
    "peaker": Unit(10, 70, 38, 55, 60, 80),
}
FIRM = "base", "peaker"
DEMAND_MW = 130, 165, 215, 255, 230, 175
PRICE_CAP = 70


def build(offers: str, hours: int = len(DEMAND_MW)) -> Any:
    """In each hour the firm chooses the "quantity" or the "price" that it offers from its base unit."""
    m, base = pyo.ConcreteModel(), UNITS["base"]
    m.hours = pyo.RangeSet(0, hours - 1)
    m.offer = pyo.Var(m.hours, bounds=(0, base.most_mw) if offers == "quantity" else (base.cost, PRICE_CAP))
    market = m.market = bl.Follower()
    market.on = pyo.Var(UNITS, m.hours, within=pyo.Binary)
    market.start = pyo.Var(UNITS, m.hours, within=pyo.Binary)
    market.output = pyo.Var(UNITS, m.hours, within=pyo.NonNegativeReals)
    market.rules = pyo.ConstraintList()
    cost = profit = 0
    for hour in m.hours:
        market.rules.add(sum(market.output[:, hour]) == DEMAND_MW[hour])
        if offers == "quantity":
            market.rules.add(market.output["base", hour] <= m.offer[hour])
        for name, unit in UNITS.items():
            on, start, output = market.on[name, hour], market.start[name, hour], market.output[name, hour]
            market.rules.add(output >= unit.least_mw * on)
            market.rules.add(output <= unit.most_mw * on)
            market.rules.add(start >= on - (market.on[name, hour - 1] if hour else 0))
            price = m.offer[hour] if (offers, name) == ("price", "base") else unit.price
            cost += price * output + unit.no_load_cost * on + unit.start_cost * start
            profit += (price - unit.cost) * output if name in FIRM else 0
    market.cost = pyo.Objective(expr=cost)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each solve (default 20)")
    time_limit = parser.parse_args().time_limit
    print("| Offers | Hours | Status | Profit | Bound | Seconds |\n|---|--:|---|--:|--:|--:|")
    for offers, hours in itertools.product(("quantity", "price"), (3, 6)):
        result = bl.solve(build(offers, hours), time_limit=time_limit)
        profit, bound = ("" if each is None else f"{each:,.1f}" for each in (result.objective, result.bound))
        print(f"| {offers} | {hours} | {result.status} | {profit} | {bound} | {result.seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
