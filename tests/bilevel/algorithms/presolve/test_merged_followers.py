"""A follower whose objective the leader shares becomes part of the leader."""

import math

import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.presolve.merged_followers import MERGED_FOLLOWERS
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from random_markets import weighted_problem
from random_problems import agrees


def kept(model):
    reduced = MERGED_FOLLOWERS.apply(problem := read(model), Deadline())
    return [bool(each.columns) for each in (reduced.form if reduced else problem).followers]


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_keep_their_optimum(seed):
    weights = [(0.5, 2), (1, -1), (0, 3)][seed % 3]
    model, optimum = weighted_problem(seed, weights, ("shifts", "tolls", "switches")[: 1 + seed // 4])
    assert math.isinf(optimum) or kept(model) == [weight <= 0 for weight in weights]
    assert agrees(bl.solve(model), optimum)


def capacity_planner():
    """Capacity costs 3 a unit, and saves half of 10 − 2 a unit up to the demand of 4."""
    m = pyo.ConcreteModel()
    m.size = pyo.Var(bounds=(0, 3))
    f = m.market = bl.Follower()
    f.made, f.bought = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    f.limit, f.balance = pyo.Constraint(expr=f.made <= m.size), pyo.Constraint(expr=f.made + f.bought == 4)
    f.cost = pyo.Objective(expr=2 * f.made + 10 * f.bought)
    m.total = pyo.Objective(expr=3 * m.size + f.cost.expr / 2)
    return m


def test_a_merged_follower_still_has_its_own_duals():
    m = capacity_planner()
    assert kept(m) == [False]
    assert bl.solve(m).objective == pytest.approx(17)
    assert pyo.value(bl.dual(m.market.balance)) == pytest.approx(10)


def test_a_follower_that_the_leader_constrains_is_kept():
    m = capacity_planner()
    m.most = pyo.Constraint(expr=m.market.made <= 1)
    m.least = pyo.Constraint(expr=m.size >= 2)
    assert bl.solve(m).status == "infeasible"


def test_a_follower_whose_dual_is_used_is_kept():
    m = capacity_planner()
    m.total.expr += bl.dual(m.market.balance)
    assert kept(m) == [True]
    assert bl.solve(m).objective == pytest.approx(27)


def test_a_follower_that_another_one_sees_is_kept():
    m = capacity_planner()
    f = m.cleaner = bl.Follower()
    f.work = pyo.Var(bounds=(0, 9))
    f.enough, f.cost = pyo.Constraint(expr=f.work >= m.market.made), pyo.Objective(expr=f.work)
    m.least = pyo.Constraint(expr=m.size >= 2)
    m.total.expr += 20 * f.work
    assert kept(m) == [True, False]
    assert bl.solve(m).objective == pytest.approx(6 + 12 + 40)


def test_a_follower_without_an_optimum_is_kept():
    m = capacity_planner()
    m.market.windfall = pyo.Var(bounds=(0, None))
    m.market.cost.expr -= m.market.windfall
    m.total.expr -= m.market.windfall / 2
    assert bl.solve(m).status == "infeasible"
