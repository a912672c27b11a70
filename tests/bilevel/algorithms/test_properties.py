"""Random problems against enumeration of active sets. Examples are derandomised, so every run is the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel as bl
from marks import slow_except
from random_problems import agrees, as_model, draw, optimum_of
from small_models import ROUTES

pytestmark = pytest.mark.slow

seeds = st.integers(0, 2**32 - 1)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def test_the_instances_cover_every_outcome():
    optima = np.array([optimum_of(seed) for seed in range(40)])
    assert min(np.isfinite(optima).sum(), np.isposinf(optima).sum(), np.isneginf(optima).sum()) >= 3


@seeded(150)
@given(seeds)
def test_the_answer_is_that_of_enumeration(seed):
    instance = draw(seed)
    assert agrees(bl.solve(as_model(instance)[0]), optimum_of(seed))


@seeded(100)
@given(seeds, seeds)
def test_scaling_reordering_and_flipping_senses_change_no_answer(seed, disguise):
    instance = draw(seed)
    model, factor = as_model(instance, disguise)
    assert agrees(bl.solve(model), optimum_of(seed), factor)


@pytest.mark.parametrize("route", [ROUTES[0], *ROUTES[2:]])
@pytest.mark.parametrize("first", slow_except(range(0, 50, 10), [0]))
def test_every_route_agrees_with_enumeration(route, first):
    for seed in range(first, first + 10):  # among them, unbounded problems that SCIP's SOS1 branching calls optimal
        instance = draw(seed)
        model, factor = as_model(instance, seed if seed % 2 else None)
        assert agrees(bl.solve(model, **route), optimum_of(seed), factor), seed


def test_a_cost_on_a_dual_that_no_row_gives_a_scale_is_not_lost():
    instance = draw(990)
    assert optimum_of(990) == -np.inf
    assert bl.solve(as_model(instance, 990)[0]).status == "unbounded"
