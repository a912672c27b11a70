"""The interior-point method on MCPs with known solutions."""

import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import bilevel as bl
from complementarity_models import kojima_shindo, ncp


def solved(m):
    result = bl.solve(m)
    assert (result.status, result.method) == ("equilibrium", "interior-point method")
    return m


def values(variable):
    return [each.value for each in variable.values()]


@pytest.mark.parametrize("start", [None, 0, 1, 10])
def test_kojima_and_shindo(start):
    """It is not monotone, so from some starts another method must finish."""
    assert bl.solve(m := ncp(kojima_shindo, 4, start)).status == "equilibrium"
    assert values(m.x) in (pytest.approx([1, 0, 3, 0], abs=1e-6), pytest.approx([6**0.5 / 2, 0, 0, 0.5], abs=1e-6))


def test_the_oligopoly_of_murphy_sherali_and_soyster():
    """From their paper of 1982. Its functions are undefined below zero."""

    def marginal_losses(q):
        price = (5000 / sum(q)) ** (1 / 1.1)
        firms = zip(q, (10, 8, 6, 4, 2), (1.2, 1.1, 1.0, 0.9, 0.8), strict=True)
        return [cost + (own / 5) ** (1 / beta) - price + own * price / (1.1 * sum(q)) for own, cost, beta in firms]

    assert values(solved(ncp(marginal_losses, 5)).x) == pytest.approx([36.93, 41.82, 43.71, 42.66, 39.18], abs=0.01)


def test_an_exchange_economy_has_one_condition_too_many():
    """Two traders own one good each, and spend a half and a quarter on the first. So 1/2 + p/4 = 1."""
    m = ncp(lambda p: [1 - (p[0] / 2 + p[1] / 4) / p[0], 1 - (p[0] / 2 + 3 * p[1] / 4) / p[1]], 2)
    m.x[0].fix(1)
    assert solved(m).x[1].value == pytest.approx(2)


def test_a_string_over_an_obstacle():
    """Its ends are at zero, and it is lifted to 1 at a quarter of its length. So it is two straight lines."""
    m, size = pyo.ConcreteModel(), 1000
    m.u = pyo.Var(range(size + 1))
    m.u[0].fix(0), m.u[size].fix(0)
    m.contact = Complementarity(
        range(1, size), rule=lambda m, i: complements(m.u[i] >= int(i == 250), 2 * m.u[i] >= m.u[i - 1] + m.u[i + 1])
    )
    assert values(solved(m).u) == pytest.approx(np.interp(range(size + 1), [0, 250, size], [0, 1, 0]), abs=1e-4)


@pytest.mark.parametrize("regions", [5, 22])
def test_a_spatial_equilibrium_has_the_prices_of_its_welfare_qp(regions):
    """The larger one is sifted."""
    script = runpy.run_path(str(Path(__file__).parents[4] / "scripts/benchmarks/spatial_equilibrium.py"))
    data = script["random_regions"](regions, seed=1)
    bids = [pyo.value(bid) for bid in solved(script["build"](data)).bid.values()]
    assert bids == pytest.approx(script["bids_of_welfare_optimum"](data), abs=1e-3)


def test_the_global_search_finds_the_solution_that_a_further_constraint_asks_for():
    """0 ≤ x ⟂ (x − 1)(x − 2)(x − 3)(x − 7) ≥ 0 holds at 0 and at each root."""
    m = ncp(lambda x: [(x[0] - 1) * (x[0] - 2) * (x[0] - 3) * (x[0] - 7)], 1)
    m.between = pyo.Constraint(expr=(2.5, m.x[0], 5))
    assert bl.solve(m).status == "equilibrium"
    assert m.x[0].value == pytest.approx(3, abs=1e-5)


def test_degenerate_conditions_at_bounds_far_from_zero():
    """Both sides of the first condition are zero, which takes many steps. The second binds from the start."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.first = Complementarity(expr=complements(m.x >= 1000, m.x + m.y >= 1700))
    m.second = Complementarity(expr=complements(m.y >= 700, m.y >= m.x / 2))
    assert (solved(m).x.value, m.y.value) == pytest.approx((1000, 700))


def test_dense_conditions_with_two_bounds_are_sifted():
    """With f = x + mean(x) − target, the solution is the target less that mean, cut off at the bounds."""
    solution = np.clip(unbounded := np.linspace(-8, 2, 250), 0, 1)
    m, target = pyo.ConcreteModel(), unbounded + solution.mean()
    m.x = pyo.Var(range(250))
    mean = sum(m.x.values()) / 250
    m.pair = Complementarity(
        range(250), rule=lambda m, i: complements(pyo.inequality(0, m.x[i], 1), m.x[i] + mean - target[i])
    )
    assert values(solved(m).x) == pytest.approx(solution, abs=1e-6)
