"""A search that needs many more nodes than it did is noticed here, on any machine and without timing it.

Each ceiling is about three times the count when it was set. Lower it when the search improves.
"""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
import integer_problems
from formulations.market import load_study, model
from small_models import assert_optimal, maximise, minimise


def reservoir(hours=10, water=150):
    """A seller spreads its water over the hours of a market with four steps of supply.

    All data are whole numbers, and so is some optimum, which dynamic programming finds.
    """
    costs, step = [10, 25, 45, 80], 30
    demands = np.random.default_rng(0).integers(50, 120, hours).tolist()
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(range(hours), bounds=(0, 45))
    m.water = pyo.Constraint(expr=sum(m.sold.values()) <= water)
    m.market = f = bl.Follower()
    f.output = pyo.Var(range(hours), costs, bounds=(0, step))
    f.balance = pyo.Constraint(range(hours), rule=lambda f, t: sum(f.output[t, :]) + m.sold[t] == demands[t])
    f.cost = minimise(sum(cost * output for (_, cost), output in f.output.items()))
    prices = bl.price(f.balance, of=m.sold)
    m.profit = maximise(sum(prices[t] * m.sold[t] for t in range(hours)))
    best = [0] * (water + 1)
    for demand in demands:
        earnings = [sold * costs[(demand - sold) // step] for sold in range(46)]
        best = [max(best[left - q] + earnings[q] for q in range(min(left, 45) + 1)) for left in range(water + 1)]
    return m, best[water]


def knapsack_interdiction(items=10):
    """The leader removes items within its budget, so that the follower's best knapsack is worth the least."""
    values, weights, prices = np.random.default_rng(0).integers(1, 100, (3, items))
    m = pyo.ConcreteModel()
    m.removed = pyo.Var(range(items), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=pyo.sum_product(prices.tolist(), m.removed) <= prices.sum() // 3)
    m.f = f = bl.Follower()
    f.packed = pyo.Var(range(items), within=pyo.Binary)
    f.fits = pyo.Constraint(expr=pyo.sum_product(weights.tolist(), f.packed) <= weights.sum() // 2)
    f.is_left = pyo.Constraint(range(items), rule=lambda f, i: f.packed[i] + m.removed[i] <= 1)
    f.value = maximise(pyo.sum_product(values.tolist(), f.packed))
    m.value = minimise(f.value.expr)
    subsets = np.array(list(itertools.product([0, 1], repeat=items)))
    removals, packings = (
        subsets[subsets @ prices <= prices.sum() // 3],
        subsets[subsets @ weights <= weights.sum() // 2],
    )
    return m, np.where(removals @ packings.T == 0, packings @ values, 0).max(axis=1).min()


def general_integers():
    case = integer_problems.draw(6, sizes=(4, 5))
    return case.model(), integer_problems.by_enumeration(case)


def storage_study():
    return model.strategic(load_study("rts24-market")), 7527.78


@pytest.mark.parametrize(
    ("build", "method", "ceiling"),
    [
        (reservoir, "branching", 45),
        (reservoir, "auto", 45),
        (knapsack_interdiction, "auto", 1200),
        (general_integers, "branching", 130),
        (storage_study, "auto", 1250),
    ],
)
def test_the_optimum_is_proved_within_a_number_of_nodes(build, method, ceiling):
    m, optimum = build()
    result = bl.solve(m, method=method, time_limit=300)
    assert_optimal(result, optimum)
    assert sum(stage.nodes for stage in result.statistics) <= ceiling
