"""At a fixed decision, the best and worst prices come from one LP over the duals."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl


def market(costs, sizes, demand, sold, sense):
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(bounds=(sold, sold))
    m.market = bl.Follower()
    m.market.made = pyo.Var(range(len(costs)), bounds=lambda _, unit: (0, sizes[unit]))
    m.market.cost = pyo.Objective(expr=sum(cost * m.market.made[unit] for unit, cost in enumerate(costs)))
    m.market.balance = pyo.Constraint(expr=sum(m.market.made.values()) + m.sold == demand)
    m.profit = pyo.Objective(expr=bl.price(m.market.balance, of=m.sold) * m.sold, sense=sense)
    return m


@pytest.mark.parametrize("seed", range(12))
def test_the_prices_are_those_of_the_merit_order(seed):
    rng = np.random.default_rng(seed)
    costs, sizes = rng.integers(1, 9, 5).tolist(), rng.integers(1, 3, 5).tolist()
    each_unit, served = np.sort(np.repeat(costs, sizes)), int(rng.integers(1, sum(sizes)))
    lowest, highest = 3 * each_unit[served - 1], 3 * each_unit[served]
    best = bl.solve(market(costs, sizes, served + 3, 3, pyo.maximize))
    worst = bl.solve(market(costs, sizes, served + 3, 3, pyo.minimize))
    assert (best.status, best.method, worst.status) == ("optimal", "dual selection", "optimal")
    assert (best.objective, worst.objective) == pytest.approx((highest, lowest))
    assert (best.worst_case().objective, best.worst_case().proved) == (pytest.approx(lowest), True)


def test_a_price_without_a_limit_is_unbounded():
    assert bl.solve(market([10], [5], 8, 3, pyo.maximize)).status == "unbounded"


def test_a_constraint_on_the_price_still_holds():
    m = market([10, 50], [5, 5], 8, 3, pyo.maximize)
    m.cap = pyo.Constraint(expr=bl.dual(m.market.balance) <= 20)
    result = bl.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(60))
