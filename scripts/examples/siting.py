"""A merchant chooses where to build storage, and how much, knowing that it narrows the spreads that it lives on."""

import pyomo.environ as pyo

import bilevel as bl

LINES = {  # reactance in per unit, limit in MW
    ("north", "west"): (0.1, 300), ("north", "east"): (0.1, 300), ("west", "east"): (0.2, 150),
    ("west", "city"): (0.1, 230), ("east", "city"): (0.1, 230), ("east", "coast"): (0.1, 120),
}  # fmt: skip
PLANTS = {"north": (520, 12), "west": (150, 30), "east": (150, 45), "coast": (150, 70), "city": (300, 120)}  # MW, USD
LOAD_SHARE = {"north": 0.0, "west": 0.1, "east": 0.1, "coast": 0.2, "city": 0.6}
DEMAND_MW = [410, 380, 360, 350, 360, 400, 490, 590, 660, 680, 670, 650,
             630, 620, 630, 670, 740, 820, 850, 810, 730, 630, 530, 450]  # fmt: skip
MODULE_MW, MODULE_MWH, EFFICIENCY, MOST_MODULES = 20, 60, 0.85, 10
SITE_USD, MODULE_USD = 1500, 2400  # a day


def build(demand_mw: list[int] = DEMAND_MW) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("siting")
    m.hours, m.buses = pyo.RangeSet(0, len(demand_mw) - 1), pyo.Set(initialize=list(LOAD_SHARE))
    m.site = pyo.Var(m.buses, domain=pyo.Binary)
    m.modules = pyo.Var(m.buses, domain=pyo.NonNegativeIntegers)
    m.needs_site = pyo.Constraint(m.buses, rule=lambda m, b: m.modules[b] <= MOST_MODULES * m.site[b])
    m.charge = pyo.Var(m.buses, m.hours, domain=pyo.NonNegativeReals)
    m.discharge = pyo.Var(m.buses, m.hours, domain=pyo.NonNegativeReals)
    m.stored = pyo.Var(m.buses, m.hours, domain=pyo.NonNegativeReals)
    m.storage = pyo.ConstraintList()
    for b, t in m.stored:
        before = m.stored[b, t - 1] if t else 0
        m.storage.add(m.stored[b, t] == before + EFFICIENCY * m.charge[b, t] - m.discharge[b, t])
        m.storage.add(m.stored[b, t] <= MODULE_MWH * m.modules[b])
        m.storage.add(m.charge[b, t] + m.discharge[b, t] <= MODULE_MW * m.modules[b])

    def market(f: pyo.Block, t: int) -> None:
        f.output = pyo.Var(m.buses, bounds=lambda _, b: (0, PLANTS[b][0]))
        f.angle = pyo.Var(m.buses)
        f.angle[m.buses.first()].fix(0)
        f.flow = pyo.Var(list(LINES), bounds=lambda _, *line: (-LINES[line][1], LINES[line][1]))
        f.ohm = pyo.Constraint(
            list(LINES), rule=lambda f, a, b: LINES[a, b][0] * f.flow[a, b] == f.angle[a] - f.angle[b]
        )
        f.cost = pyo.Objective(expr=sum(PLANTS[b][1] * f.output[b] for b in m.buses))

        @f.Constraint(m.buses)
        def balance(f: pyo.Block, b: str) -> object:
            imports = sum(f.flow[:, b]) - sum(f.flow[b, :])
            return f.output[b] + imports + m.discharge[b, t] - m.charge[b, t] == LOAD_SHARE[b] * demand_mw[t]

    m.market = bl.Follower(m.hours, rule=market)
    price = {(b, t): bl.price(m.market[t].balance[b], of=m.discharge[b, t]) for b, t in m.stored}
    m.revenue = pyo.Expression(expr=sum(price[i] * (m.discharge[i] - m.charge[i]) for i in price))
    m.investment = pyo.Expression(expr=SITE_USD * sum(m.site.values()) + MODULE_USD * sum(m.modules.values()))
    m.profit = pyo.Objective(expr=m.revenue - m.investment, sense=pyo.maximize)
    return m


def main() -> None:
    m = build()
    m.system_cost = pyo.Objective(expr=sum(f.cost.expr for f in m.market.values()) + m.investment)
    for who, wanted, other in (("merchant", m.profit, m.system_cost), ("planner", m.system_cost, m.profit)):
        wanted.activate()
        other.deactivate()
        result = bl.solve(m)
        plan = " and ".join(f"{MODULE_MW * m.modules[b].value:.0f} MW at {b}" for b in m.buses if m.modules[b].value)
        print(f"A {who} builds {plan or 'nothing'} ({result.status}).")
        earns = f", and the merchant earns {m.profit():,.0f}" if wanted is m.profit else ""
        print(f"  Fuel and storage cost {m.system_cost():,.0f} USD a day{earns}.")
    m.modules.fix(0)
    print(f"Without storage, fuel costs {bl.solve(m).objective:,.0f} USD a day.")


if __name__ == "__main__":
    main()
