"""The follower of a max-min problem needs no pairs if the leader changes only its costs."""

import math

import pyomo.environ as pyo
import pytest

import bilevel as bl
from lone_methods import search_for
from random_markets import weighted_problem
from random_problems import agrees


@pytest.mark.parametrize("seed", range(10))
def test_random_problems_keep_their_optimum(seed):
    model, optimum = weighted_problem(seed, (-1, -0.5), ("tolls",))
    assert math.isinf(optimum) or not len(search_for(model).structure.kkt.pairs)
    assert agrees(bl.solve(model), optimum)


@pytest.mark.parametrize("seed", range(4))
def test_a_leader_that_changes_constraints_too_gets_the_same_optimum(seed):
    model, optimum = weighted_problem(seed, (-1,), ("tolls", "shifts"))
    assert agrees(bl.solve(model), optimum)


def test_a_follower_that_the_leader_constrains_keeps_its_pairs():
    m, _ = weighted_problem(0, (-1,), ("tolls",))
    m.watch = pyo.Constraint(expr=m.market[0].y[0] <= 1)
    assert len(search_for(m).structure.kkt.pairs)
