"""A storage owner offers one price and one quantity for each hour, before the day's demand is known."""

import pyomo.environ as pyo

import bilevel as bl

PLANTS = {"nuclear": (400, 10), "coal": (200, 25), "gas": (150, 45), "oil": (100, 80), "peaker": (200, 140)}  # MW, USD
DEMAND_MW = [410, 380, 360, 350, 360, 400, 490, 590, 660, 680, 670, 650,
             630, 620, 630, 670, 740, 820, 850, 810, 730, 630, 530, 450]  # fmt: skip
WEATHER = {"mild": 0.92, "usual": 1.0, "cold": 1.08}  # equally likely factors on demand
POWER_MW, ENERGY_MWH, EFFICIENCY = 80, 240, 0.85
PRICE_CAP = 200


def build(demand_mw: list[int] = DEMAND_MW, weather: dict[str, float] = WEATHER) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("offers")
    m.hours, m.days = pyo.RangeSet(0, len(demand_mw) - 1), pyo.Set(initialize=list(weather))
    m.offer_price = pyo.Var(m.hours, bounds=(0, PRICE_CAP))
    m.offer_mw = pyo.Var(m.hours, bounds=(0, POWER_MW))
    m.charge = pyo.Var(m.hours, bounds=(0, POWER_MW))  # bought at any price

    def market(f: pyo.Block, day: str, t: int) -> None:
        """The operator takes the offer for the owner's cost, and accepts as much of it as is worth while."""
        f.output = pyo.Var(list(PLANTS), bounds=lambda _, g: (0, PLANTS[g][0]))
        f.sold = pyo.Var(domain=pyo.NonNegativeReals)
        f.offered = pyo.Constraint(expr=f.sold <= m.offer_mw[t])
        f.balance = pyo.Constraint(expr=sum(f.output.values()) + f.sold - m.charge[t] == weather[day] * demand_mw[t])
        f.cost = pyo.Objective(expr=sum(PLANTS[g][1] * f.output[g] for g in PLANTS) + m.offer_price[t] * f.sold)

    m.market = bl.Follower(m.days, m.hours, rule=market)

    # These constraints are the owner's: it must make offers that it can deliver, whichever day comes.
    m.stored = pyo.Var(m.days, m.hours, bounds=(0, ENERGY_MWH))
    m.storage = pyo.ConstraintList()
    for (day, t), f in m.market.items():
        m.storage.add(m.stored[day, t] == (m.stored[day, t - 1] if t else 0) + EFFICIENCY * m.charge[t] - f.sold)

    revenue = sum(bl.price(f.balance, of=f.sold) * (f.sold - m.charge[t]) for (_, t), f in m.market.items())
    m.profit = pyo.Objective(expr=revenue / len(m.days), sense=pyo.maximize)
    return m


def main() -> None:
    m = build()
    m.offer_price.fix(0)
    result = bl.solve(m)
    print(f"Quantity alone:     {result.objective:,.0f} USD ({result.status})")
    m.offer_price.unfix()
    result = bl.solve(m)
    print(f"Price and quantity: {result.objective:,.0f} USD ({result.status})")

    print("\nhour  charge  offered  at price" + "".join(f"{day + ': sold':>13}  price" for day in m.days))
    for t in m.hours:
        markets = [m.market[day, t] for day in m.days]
        sells = any(f.sold.value > 0.05 for f in markets)
        if sells or m.charge[t].value > 0.05:
            offer = f"{m.offer_mw[t].value:9.1f}{m.offer_price[t].value:10.0f}" if sells else ""
            outcomes = (f"{f.sold.value:13.1f}{pyo.value(bl.price(f.balance, of=f.sold)):7.0f}" for f in markets)
            print(f"{t:4}{m.charge[t].value:8.1f}{offer:19}" + "".join(outcomes))


if __name__ == "__main__":
    main()
