"""The hull of the followers' regions: its bound is never false, and it finishes markets that stall the tree."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.methods.disjunctive.blocks import BlockStructure
from bilevel.algorithms.methods.disjunctive.hull import has_small_blocks, hull_of, solve_hull
from bilevel.algorithms.methods.disjunctive.regions import RegionEnumerator
from bilevel.algorithms.notes import Shown
from bilevel.deadline import Deadline
from lone_methods import bound_and_best, search_for
from random_problems import as_model, draw, enumerate_optimum

PLANTS = [(40, 10), (15, 25), (10, 45), (8, 80), (50, 140)]  # size and cost


def seller(demands, stock):
    """One stock is sold over the hours, at most 30 in each, and each hour has the same sale in all its scenarios."""
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(range(len(demands)), bounds=(0, 30))
    m.stock = pyo.Constraint(expr=sum(m.sold.values()) <= stock)

    def market(f, t, scenario):
        f.output = pyo.Var(range(len(PLANTS)), bounds=lambda _, g: (0, PLANTS[g][0]))
        f.cost = pyo.Objective(expr=sum(cost * f.output[g] for g, (_, cost) in enumerate(PLANTS)))
        f.balance = pyo.Constraint(expr=sum(f.output.values()) + m.sold[t] == demands[t][scenario])

    m.market = bl.Follower(range(len(demands)), range(len(demands[0])), rule=market)
    revenue = sum(bl.price(f.balance, of=m.sold[t]) * m.sold[t] for (t, _), f in m.market.items())
    m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


def best_revenue(demands, stock):
    """By dynamic programming. The data are whole, and so is some best plan."""
    sizes, costs = np.array(PLANTS).T
    best = [0] * (stock + 1)
    for hour in demands:
        earned = [q * sum(costs[np.searchsorted(sizes.cumsum(), d - q, "right")] for d in hour) for q in range(31)]
        best = [max(best[left - q] + earned[q] for q in range(min(left, 30) + 1)) for left in range(stock + 1)]
    return best[-1]


def test_the_regions_of_an_hour_are_the_steps_of_its_supply_curve():
    """The plants supply 42 to 72: three are marginal somewhere, with a range of prices at 55 and at 65."""
    block = BlockStructure(search_for(seller([[72]], 30)).kkt.mpec).block([0])
    (regions,) = RegionEnumerator(Deadline()).regions([block])
    moves_quantity = [bool(region.span[-1, 1:].any()) for region in regions]
    assert sorted(moves_quantity) == [False, False, True, True, True]


@pytest.mark.parametrize(("hours", "scenarios"), [pytest.param(40, 3, marks=pytest.mark.slow), (16, 4)])
def test_a_market_of_many_hours(hours, scenarios):
    demands = np.random.default_rng(hours).integers(45, 100, (hours, scenarios)).tolist()
    result = bl.solve(seller(demands, 9 * hours))
    assert result.status == "optimal"
    assert "disjunctive formulation" in [stage.name for stage in result.statistics]
    assert result.objective == pytest.approx(best_revenue(demands, 9 * hours), rel=1e-4)


def test_hours_that_a_follower_joins_are_one_block():
    m = seller([[60]] * 8, 50)
    assert has_small_blocks(search_for(m).structure)
    m.market[0, 0].fuel = pyo.Constraint(expr=sum(f.output[0] for f in m.market.values()) <= 300)
    assert not has_small_blocks(search_for(m).structure)


@pytest.mark.slow
def test_random_problems_in_any_units_get_no_false_bound():
    proved = 0
    for seed in range(50):
        instance = draw(seed)
        model, factor = as_model(instance, seed if seed % 2 else None)
        search, optimum = search_for(model), enumerate_optimum(instance)
        if len(search.kkt.mpec.pairs) and (hull := hull_of(search.kkt, search.deadline)):
            solve_hull(search.kkt, hull, search.deadline)
            bound, best = bound_and_best(search, factor)
            margin = 1e-6 * max(1, abs(optimum)) if np.isfinite(optimum) else 0
            assert bound - margin <= optimum <= best + margin, seed
            assert not search.state.notes(*Shown), seed
            proved += search.state.is_proved
    assert proved >= 20
