"""Problems in which the leader earns a price that the followers set."""

from typing import Any

import pyomo.environ as pyo

import bilevel as bl
from bilevel.teaching.gallery.example import example


@example(
    "conejo-2016",
    title="Investment in a power plant",
    source="A. J. Conejo, L. Baringo, S. J. Kazempour and A. S. Siddiqui (2016). Investment in Electricity "
    "Generation and Transmission. Springer. With the figures of BilevelJuMP.jl's tests.",
    lesson="Revenue is a dual times the follower's dispatch, and strong duality makes that product linear.",
    optimum=-190_000,
    pessimistic=-190_000,
)
def conejo() -> pyo.ConcreteModel:
    cost_per_mwh = {"new": 10, "base": 12, "peak": 15}
    m = pyo.ConcreteModel("Conejo, Baringo, Kazempour and Siddiqui (2016)")
    m.built = pyo.Var(bounds=(0, 250))
    capacity = {"new": m.built, "base": 150, "peak": 100}

    m.market = f = bl.Follower()
    f.output = pyo.Var(list(capacity), within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=sum(cost_per_mwh[unit] * f.output[unit] for unit in capacity))
    f.balance = pyo.Constraint(expr=sum(f.output.values()) == 200)
    f.capacity = pyo.Constraint(list(capacity), rule=lambda _, unit: f.output[unit] <= capacity[unit])

    margin = bl.price(f.balance, of=f.output["new"]) - cost_per_mwh["new"]
    m.yearly_cost = pyo.Objective(expr=40_000 * m.built - 8760 * margin * f.output["new"])
    return m


@example(
    "fanzeres-2017",
    title="A strategic quantity bid",
    source="B. Fanzeres. Robust Strategic Bidding in Auction-Based Markets. PhD thesis. "
    "With the figures of BilevelJuMP.jl's tests.",
    lesson="The seller withholds until any price from 100 to 1,000 clears the market, and counts on the highest.",
    optimum=20_000,
    pessimistic=20_000,
)
def fanzeres() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Fanzeres's quantity bid")
    m.offered = pyo.Var(bounds=(0, 100))

    m.market = f = bl.Follower()
    f.sold = pyo.Var(within=pyo.NonNegativeReals)
    f.cheap = pyo.Var(bounds=(0, 40))
    f.dear = pyo.Var(bounds=(0, 40))
    f.deficit = pyo.Var(bounds=(0, 100))
    f.cost = pyo.Objective(expr=50 * f.cheap + 100 * f.dear + 1000 * f.deficit)
    f.balance = pyo.Constraint(expr=f.sold + f.cheap + f.dear + f.deficit == 100)
    f.offer = pyo.Constraint(expr=f.sold <= m.offered)

    m.revenue = pyo.Objective(expr=bl.price(f.balance, of=f.sold) * f.sold, sense=pyo.maximize)
    return m


@example(
    "stackelberg-cournot",
    title="One leader and two Cournot followers",
    source="The model of H. D. Sherali, A. L. Soyster and F. H. Murphy (1983). Stackelberg-Nash-Cournot equilibria: "
    "characterizations and computations. Operations Research 31(2), 253–276. The figures are this gallery's.",
    lesson="Followers play Nash among themselves, and moving first earns 12 where three equal firms earn 9 each.",
    optimum=12,
    pessimistic=12,
)
def stackelberg_cournot() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Stackelberg leader with Cournot followers")
    m.output = pyo.Var(within=pyo.NonNegativeReals)

    def firm(f: Any, _name: str) -> None:
        f.output = pyo.Var(within=pyo.NonNegativeReals)

    m.rival = bl.Follower(["A", "B"], rule=firm)
    price = 12 - m.output - sum(rival.output for rival in m.rival.values())
    for rival in m.rival.values():
        rival.profit = pyo.Objective(expr=price * rival.output, sense=pyo.maximize)

    m.profit = pyo.Objective(expr=price * m.output, sense=pyo.maximize)
    return m
