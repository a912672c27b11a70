"""A storage owner fixes tomorrow's schedule before the wind is known, and weighs the mean profit against the worst."""

import pyomo.environ as pyo

import bilevel as bl

PLANTS = {"nuclear": (400, 10), "coal": (200, 25), "gas": (150, 45), "oil": (100, 80), "peaker": (200, 140)}  # MW, USD
DEMAND_MW = [510, 480, 460, 450, 460, 500, 590, 690, 760, 780, 770, 750,
             730, 720, 730, 770, 840, 920, 950, 910, 830, 730, 630, 550]  # fmt: skip
WIND_MW = {  # equally likely days, in steps of four hours
    "calm": [20, 10, 10, 20, 20, 10],
    "steady": [120, 110, 120, 130, 120, 110],
    "dying": [240, 220, 160, 90, 40, 20],
    "rising": [10, 30, 60, 170, 260, 280],
    "midday": [60, 110, 230, 240, 110, 50],
}
POWER_MW, ENERGY_MWH, EFFICIENCY = 80, 240, 0.85
TAIL = 0.2  # CVaR is the mean profit of this worst share of days


def build(caution: float = 0.5, wind_mw: dict[str, list[int]] = WIND_MW) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("wind_cvar")
    m.hours, m.days = pyo.RangeSet(0, len(DEMAND_MW) - 1), pyo.Set(initialize=list(wind_mw))
    m.charge = pyo.Var(m.hours, bounds=(0, POWER_MW))
    m.discharge = pyo.Var(m.hours, bounds=(0, POWER_MW))
    m.stored = pyo.Var(m.hours, bounds=(0, ENERGY_MWH))

    @m.Constraint(m.hours)
    def storage(m: pyo.Model, t: int) -> object:
        return m.stored[t] == (m.stored[t - 1] if t else 0) + EFFICIENCY * m.charge[t] - m.discharge[t]

    def market(f: pyo.Block, day: str) -> None:
        f.output = pyo.Var(list(PLANTS), m.hours, bounds=lambda _, g, t: (0, PLANTS[g][0]))
        f.wind = pyo.Var(m.hours, bounds=lambda _, t: (0, wind_mw[day][t // 4]))
        f.cost = pyo.Objective(expr=sum(PLANTS[g][1] * f.output[g, t] for g, t in f.output))

        @f.Constraint(m.hours)
        def balance(f: pyo.Block, t: int) -> object:
            return sum(f.output[:, t]) + f.wind[t] + m.discharge[t] - m.charge[t] == DEMAND_MW[t]

    m.market = bl.Follower(m.days, rule=market)

    @m.Expression(m.days)
    def profit(m: pyo.Model, day: str) -> object:
        price = bl.price(m.market[day].balance, of=m.discharge)
        return sum(price[t] * (m.discharge[t] - m.charge[t]) for t in m.hours)

    m.threshold = pyo.Var()
    m.shortfall = pyo.Var(m.days, domain=pyo.NonNegativeReals)
    m.below = pyo.Constraint(m.days, rule=lambda m, day: m.shortfall[day] >= m.threshold - m.profit[day])
    m.mean = pyo.Expression(expr=sum(m.profit.values()) / len(m.days))
    m.cvar = pyo.Expression(expr=m.threshold - sum(m.shortfall.values()) / (TAIL * len(m.days)))
    m.value = pyo.Objective(expr=(1 - caution) * m.mean + caution * m.cvar, sense=pyo.maximize)
    return m


def main() -> None:
    print("caution    mean    CVaR" + "".join(f"{day:>8}" for day in WIND_MW) + "  status")
    for caution in (0.05, 0.5, 0.95):
        m = build(caution)
        result = bl.solve(m)
        usd = "".join(f"{pyo.value(figure):8,.0f}" for figure in (m.mean, m.cvar, *m.profit.values()))
        print(f"{caution:7.2f}{usd}  {result.status}")


if __name__ == "__main__":
    main()
