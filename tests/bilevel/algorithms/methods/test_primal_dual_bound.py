"""Bounds from strong duality, where the relaxation has none."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.methods import primal_dual_bound
from lone_methods import search_for
from random_markets import weighted_problem
from random_problems import as_model, draw, optimum_of


def bound_of(model):
    primal_dual_bound.run(search := search_for(model), search.deadline)
    return search.state.bound


def test_no_bound_cuts_off_the_optimum_of_a_random_problem():
    bounds = []
    for seed in range(24):
        model, factor = as_model(draw(seed), seed if seed % 2 else None)
        bounds.append(bound_of(model) / abs(factor))
        assert bounds[-1] <= optimum_of(seed) + 1e-5, seed
    assert sum(map(math.isfinite, bounds)) >= 12


@pytest.mark.parametrize("seed", range(8))
def test_nor_that_of_a_problem_with_products(seed):
    model, optimum = weighted_problem(seed, (-1, 2), ("shifts", "tolls", "switches")[: 2 + seed % 2])
    assert bound_of(model) <= optimum + 1e-5


def two_settlements(costs, winds, limit):
    """Wind at bus 0 and a plant at each of two buses serve 10 at bus 1, a day ahead and then in each scenario."""
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, limit))

    def network(f, made):
        f.angle = pyo.Var()
        f.line = pyo.Constraint(expr=(-limit, 3 * f.angle, limit))
        f.here, f.there = pyo.Constraint(expr=made[0] == 3 * f.angle), pyo.Constraint(expr=made[1] + 3 * f.angle == 10)

    da = m.day_ahead = bl.Follower()
    da.p, da.wind = pyo.Var([0, 1], bounds=(0, 20)), pyo.Var(bounds=(0, None))
    da.offered = pyo.Constraint(expr=da.wind <= m.offer)
    network(da, [da.p[0] + da.wind, da.p[1]])
    da.cost = pyo.Objective(expr=costs[0] * da.p[0] + costs[1] * da.p[1])

    def real_time(f, k):
        f.up, f.down = pyo.Var([0, 1], bounds=(0, 20)), pyo.Var([0, 1], bounds=(0, None))
        f.wind = pyo.Var(bounds=(0, winds[k]))
        f.room = pyo.Constraint([0, 1], rule=lambda f, g: f.down[g] <= da.p[g])
        made = [da.p[g] + f.up[g] - f.down[g] for g in (0, 1)]
        network(f, [made[0] + f.wind, made[1]])
        f.cost = pyo.Objective(expr=sum((costs[g] + 2) * f.up[g] - (costs[g] - 1) * f.down[g] for g in (0, 1)))

    m.real_time = bl.Follower(range(len(winds)), rule=real_time)
    balancing = sum(bl.price(f.here, of=f.wind) * (f.wind - da.wind) for f in m.real_time.values()) / len(winds)
    m.profit = pyo.Objective(expr=bl.price(da.here, of=da.wind) * da.wind + balancing, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(("seed", "limit"), list(itertools.product(range(3), (6, 9))))
def test_a_producer_in_two_settlements_gets_a_finite_bound(seed, limit):
    """Below the line's limit the plant at bus 0 sets every price, which gives the profit of each offer by hand."""
    rng = np.random.default_rng(seed)
    cost, winds = int(rng.integers(10, 20)), rng.uniform(1, 5, 3)

    def profit(offer):
        return cost * offer + np.mean(np.where(winds > offer, cost - 1, cost + 2) * (winds - offer))

    best = max(map(profit, winds))
    assert best - 1e-6 <= -bound_of(two_settlements((cost, cost + 10), winds.tolist(), limit)) < math.inf


def test_a_toll_on_a_flow_of_either_sign_keeps_its_product_with_the_demand():
    """The toll is above the local cost, so the flow is −5, and the local plant makes the demand and 5 more."""
    m = pyo.ConcreteModel()
    m.toll, m.demand = pyo.Var(bounds=(2, 3)), pyo.Var(bounds=(1, 2))
    f = m.market = bl.Follower()
    f.flow, f.local = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(0, 10))
    f.balance = pyo.Constraint(expr=f.flow + f.local == m.demand)
    f.cost = pyo.Objective(expr=m.toll * f.flow + f.local)
    m.cost = pyo.Objective(expr=-f.local)
    assert -math.inf < bound_of(m) <= -7 + 1e-5
