"""A storage owner sells energy and reserve into a market that clears the two together."""

import pyomo.environ as pyo

import bilevel as bl

PLANTS = {  # capacity in MW, energy cost in USD/MWh, most reserve in MW, reserve cost in USD/MW an hour
    "nuclear": (400, 10, 0, 0),
    "coal": (200, 25, 30, 4),
    "gas": (150, 45, 40, 6),
    "oil": (100, 80, 30, 12),
    "peaker": (250, 140, 100, 25),
}
DEMAND_MW = [410, 380, 360, 350, 360, 400, 490, 590, 660, 680, 670, 650,
             630, 620, 630, 670, 740, 820, 850, 810, 730, 630, 530, 450]  # fmt: skip
RESERVE_SHARE = 0.15  # of demand
POWER_MW, ENERGY_MWH, EFFICIENCY = 80, 240, 0.85


def build(demand_mw: list[int] = DEMAND_MW) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("reserve")
    m.hours = pyo.RangeSet(0, len(demand_mw) - 1)
    m.charge = pyo.Var(m.hours, bounds=(0, POWER_MW))
    m.discharge = pyo.Var(m.hours, bounds=(0, POWER_MW))
    m.reserve = pyo.Var(m.hours, bounds=(0, POWER_MW))
    m.stored = pyo.Var(m.hours, bounds=(0, ENERGY_MWH))
    m.storage = pyo.ConstraintList()
    for t in m.hours:
        m.storage.add(m.stored[t] == (m.stored[t - 1] if t else 0) + EFFICIENCY * m.charge[t] - m.discharge[t])
        m.storage.add(m.discharge[t] - m.charge[t] + m.reserve[t] <= POWER_MW)
        m.storage.add(m.reserve[t] <= m.stored[t])  # enough to deliver for an hour

    def market(f: pyo.Block, t: int) -> None:
        f.output = pyo.Var(list(PLANTS), domain=pyo.NonNegativeReals)
        f.held = pyo.Var(list(PLANTS), bounds=lambda _, g: (0, PLANTS[g][2]))
        f.capacity = pyo.Constraint(list(PLANTS), rule=lambda f, g: f.output[g] + f.held[g] <= PLANTS[g][0])
        f.energy = pyo.Constraint(expr=sum(f.output.values()) + m.discharge[t] - m.charge[t] == demand_mw[t])
        f.reserve = pyo.Constraint(expr=sum(f.held.values()) + m.reserve[t] >= RESERVE_SHARE * demand_mw[t])
        f.cost = pyo.Objective(expr=sum(p[1] * f.output[g] + p[3] * f.held[g] for g, p in PLANTS.items()))

    m.market = bl.Follower(m.hours, rule=market)
    m.energy_price = pyo.Expression(m.hours, rule=lambda m, t: bl.price(m.market[t].energy, of=m.discharge[t]))
    m.reserve_price = pyo.Expression(m.hours, rule=lambda m, t: bl.price(m.market[t].reserve, of=m.reserve[t]))
    m.from_energy = pyo.Expression(expr=sum(m.energy_price[t] * (m.discharge[t] - m.charge[t]) for t in m.hours))
    m.from_reserve = pyo.Expression(expr=sum(m.reserve_price[t] * m.reserve[t] for t in m.hours))
    m.profit = pyo.Objective(expr=m.from_energy + m.from_reserve, sense=pyo.maximize)
    return m


def main() -> None:
    m = build()
    m.reserve.fix(0)
    result = bl.solve(m)
    print(f"Energy alone:       {result.objective:,.0f} USD ({result.status})")
    m.reserve.unfix()
    result = bl.solve(m)
    print(f"Energy and reserve: {result.objective:,.0f} USD ({result.status})")
    print(f"Of that, {m.from_energy():,.0f} USD is for energy and {m.from_reserve():,.0f} USD for reserve.")

    print("\nhour  net MW  energy price  reserve MW  reserve price  stored MWh")
    for t in m.hours:
        energy = f"{m.discharge[t].value - m.charge[t].value:8.1f}{m.energy_price[t]():14.0f}"
        print(f"{t:4}{energy}{m.reserve[t].value:12.1f}{m.reserve_price[t]():15.0f}{m.stored[t].value:12.1f}")


if __name__ == "__main__":
    main()
