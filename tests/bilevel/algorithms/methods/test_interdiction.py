"""A binary leader that works against linear followers."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.methods import interdiction
from lone_methods import bound_and_best, search_for
from random_markets import weighted_problem

EFFECTS = ("shifts",), ("switches",), ("shifts", "tolls"), ("shifts", "switches", "tolls")


def reason(model):
    search = search_for(model)
    return interdiction.why_not(search.structure, search.options)


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_have_the_optimum_of_enumeration(seed):
    model, optimum = weighted_problem(seed, (-1, -0.5)[: 1 + seed % 2], EFFECTS[seed // 6], 6, 1 + seed % 3)
    assert reason(model) is None
    interdiction.run(search := search_for(model), search.deadline)
    assert search.state.is_proved
    assert search.state.bound <= optimum + 1e-6
    assert bound_and_best(search) == pytest.approx((optimum, optimum), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_search_with_a_margin_proves_a_bound_within_that_margin(seed):
    model, optimum = weighted_problem(seed, (-1,), EFFECTS[-1], 6, 3)
    search = search_for(model)
    assert interdiction._Tree(search).prove(4.0, search.deadline)
    bound, best = bound_and_best(search)
    assert best - 4.01 <= bound <= optimum + 1e-6


def supply():
    """Demand of 10 is met from the sources that are kept. At least 3 of the 5 must be."""
    m, sizes = pyo.ConcreteModel(), [1, 5, 2, 4, 3]
    m.kept = pyo.Var(range(5), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.kept.values()) >= 3)
    f = m.operator = bl.Follower()
    f.made = pyo.Var(range(5), bounds=(0, None))
    f.limit = pyo.Constraint(range(5), rule=lambda f, k: f.made[k] <= sizes[k] * m.kept[k])
    f.shed = pyo.Var(bounds=(0, None))
    f.balance, f.cost = pyo.Constraint(expr=sum(f.made.values()) + f.shed == 10), pyo.Objective(expr=f.shed)
    m.damage = pyo.Objective(expr=f.shed, sense=pyo.maximize)
    return m


def test_an_attack_may_set_a_binary_to_zero():
    interdiction.run(search := search_for(supply()), search.deadline)
    assert bound_and_best(search) == pytest.approx((-4, -4), rel=1e-4)


def test_a_leader_with_other_aims_is_left_to_other_methods():
    m = supply()
    m.damage.expr += m.operator.made[0]
    assert "not a max-min problem" in reason(m)
