"""Producers choose their outputs for a day, each knowing that its own lowers the price. One of them has storage."""

import pyomo.environ as pyo

import bilevel as bl

PLANTS = {"giant": (500, 15), "rival": (250, 30), "small": (120, 45), "newcomer": (0, 0)}  # MW, USD/MWh
CHOKE_PRICE = [82, 76, 72, 70, 72, 80, 98, 118, 132, 136, 134, 130,
               126, 124, 126, 134, 148, 164, 170, 162, 146, 126, 106, 90]  # fmt: skip
SLOPE = 0.15  # each MW sold lowers the price from the hour's choke price by this, in USD/MWh
POWER_MW, ENERGY_MWH, EFFICIENCY = 80, 320, 0.85


def build(storage_owner: str | None = "newcomer", choke_price: list[int] = CHOKE_PRICE) -> pyo.ConcreteModel:
    """The model has no objective of its own, so its followers play a Nash game."""
    m = pyo.ConcreteModel("cournot")
    m.hours = pyo.RangeSet(0, len(choke_price) - 1)

    def producer(f: pyo.Block, name: str) -> None:
        f.output = pyo.Var(m.hours, bounds=(0, PLANTS[name][0]))
        if name != storage_owner:
            f.sold = pyo.Expression(m.hours, rule=lambda f, t: f.output[t])
            return
        f.charge = pyo.Var(m.hours, bounds=(0, POWER_MW))
        f.discharge = pyo.Var(m.hours, bounds=(0, POWER_MW))
        f.stored = pyo.Var(m.hours, bounds=(0, ENERGY_MWH))
        f.storage = pyo.ConstraintList()
        for t in m.hours:
            f.storage.add(f.stored[t] == (f.stored[t - 1] if t else 0) + EFFICIENCY * f.charge[t] - f.discharge[t])
        f.sold = pyo.Expression(m.hours, rule=lambda f, t: f.output[t] + f.discharge[t] - f.charge[t])

    m.firm = bl.Follower(list(PLANTS), rule=producer)

    # The price mentions every firm's variables. To each firm, the others' are data.
    m.sold = pyo.Expression(m.hours, rule=lambda m, t: sum(f.sold[t] for f in m.firm.values()))
    m.price = pyo.Expression(m.hours, rule=lambda m, t: choke_price[t] - SLOPE * m.sold[t])
    for name, f in m.firm.items():
        margin = sum(m.price[t] * f.sold[t] - PLANTS[name][1] * f.output[t] for t in m.hours)
        f.profit = pyo.Objective(expr=margin, sense=pyo.maximize)
    return m


def main() -> None:
    print("storage   lowest price  highest price" + "".join(f"{name:>10}" for name in PLANTS) + "  status")
    for owner in (None, "newcomer", "small", "giant"):
        m = build(owner)
        result = bl.solve(m)
        prices = [pyo.value(price) for price in m.price.values()]
        profits = "".join(f"{pyo.value(f.profit):10,.0f}" for f in m.firm.values())
        print(f"{owner or 'none':10}{min(prices):12.2f}{max(prices):15.2f}{profits}  {result.status}")


if __name__ == "__main__":
    main()
