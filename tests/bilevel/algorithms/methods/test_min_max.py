"""Min-max problems with a nonconvex follower."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import bilevel as bl
from small_models import assert_optimal, maximise, minimise, two_levels


def lagrangian_dual(parts, bounds=(0, None), within=pyo.Reals):
    """The leader maximises, over its weights, the least of parts[0] + weights · parts[1:] on the unit square."""
    m = pyo.ConcreteModel()
    m.weight = pyo.Var([1, 2], bounds=bounds, within=within)
    m.f = bl.Follower()
    m.f.x, m.f.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    first, *others = parts(m.f.x, m.f.y)
    value = first + sum(weight * part for weight, part in zip(m.weight.values(), others, strict=True))
    m.f.cost, m.gain = minimise(3 * value), maximise(value)
    return m


def on_a_grid(parts, bounds=(0, None), integer=False):
    first, *others = (part.ravel() for part in parts(*np.meshgrid(*[np.linspace(0, 1, 121)] * 2)))
    matrix = np.column_stack([np.ones(len(first)), *(-part for part in others)])
    bounds = [(None, None), bounds, bounds]
    return -linprog([-1, 0, 0], matrix, first, bounds=bounds, integrality=[0, integer, integer]).fun


def test_the_leader_needs_no_bounds():
    def parts(x, y):
        return -y, 2 * x * y + x**2 - y**2 - x, -x * y - 0.3 * x**2 - 0.2 * y**2 - 0.5 * x + 1.5 * y

    assert on_a_grid(parts) == pytest.approx(-0.7559, abs=1e-4)
    assert_optimal(bl.solve(lagrangian_dual(parts), time_limit=30), -0.7559)


@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_a_grid(seed):
    coefficients, integer = np.random.default_rng(seed).uniform(-1, 1, (3, 6)).round(2).tolist(), seed % 2

    def parts(x, y):
        return [a * x * x + b * x * y + c * y * y + d * x + e * y + f for a, b, c, d, e, f in coefficients]

    result = bl.solve(lagrangian_dual(parts, (-3, 3), pyo.Integers if integer else pyo.Reals), time_limit=30)
    assert (result.status, result.method) == ("optimal", "min-max cutting planes on HiGHS")
    assert result.objective == pytest.approx(on_a_grid(parts, (-3, 3), integer), abs=5e-4)


def test_a_constraint_that_links_the_levels_rules_the_cuts_out():
    """The follower takes y = 3 − x. The cut of its response to x = 1 would give the bound 5, above the optimum."""
    m = two_levels(x=(1, 2), y=(0, 2))
    m.f.cap = pyo.Constraint(expr=m.f.y <= 3 - m.x)
    m.f.gain, m.cost = maximise(m.f.y**2), minimise(m.f.y**2 + m.x)
    assert_optimal(bl.solve(m, time_limit=30), 3)
