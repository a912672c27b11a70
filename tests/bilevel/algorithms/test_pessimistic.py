"""The pessimistic optimum, against hand derivations and against enumeration with SciPy's LP solver."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import bilevel as bl
from random_problems import as_model, draw
from small_models import maximise, minimise, seller, toll, two_levels


def assert_approaches(result, supremum):
    assert result.status == "optimal"
    assert result.bound == pytest.approx(supremum, rel=1e-6, abs=1e-6)
    assert result.objective == pytest.approx(supremum, rel=1e-4, abs=1e-4)
    worst = result.worst_case()
    assert (worst.objective, worst.proved, worst.breaks) == (pytest.approx(result.objective), True, ())


def test_the_seller_stops_short_of_the_price_step():
    m = seller()
    result = bl.solve(m, pessimistic=True)
    assert_approaches(result, 2000)
    assert m.sold.value < 40
    assert result.notes == (
        "The solution lies just short of a tie that goes against the leader, so the bound may not be attained.",
    )


def test_the_toll_stays_below_the_free_road():
    m = toll()
    assert_approaches(bl.solve(m, pessimistic=True), 7)
    assert m.p.value < 7


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_seller_who_cannot_avoid_the_step_sells_everything(domain):
    m = seller()
    m.sold.domain, m.contract = domain, pyo.Constraint(expr=m.sold >= 40)
    assert_approaches(bl.solve(m, pessimistic=True), 800)
    assert pyo.value(bl.dual(m.market.balance)) == pytest.approx(10)


def test_whole_units_stop_one_short():
    m = seller()
    m.sold.domain = pyo.Integers
    assert_approaches(bl.solve(m, pessimistic=True), 39 * 50)


def test_a_price_without_a_floor_is_avoided():
    """At 100 nothing else runs, so any price up to 10 clears. Just below, the seller earns 10 a unit."""
    m = seller()
    m.sold.bounds = 50, 100
    assert_approaches(bl.solve(m, pessimistic=True), 1000)


def indifferent(x):
    """The follower takes any y from 0 to x."""
    m = two_levels(x=x, y=(0, None))
    m.f.cost, m.f.room = minimise(0), pyo.Constraint(expr=m.f.y <= m.x)
    m.limit, m.gain = pyo.Constraint(expr=m.f.y <= 4), maximise(m.x)
    return m


def test_the_leaders_constraints_hold_for_every_tie():
    assert_approaches(bl.solve(indifferent((0, 10)), pessimistic=True), 4)
    assert bl.solve(indifferent((5, 10)), pessimistic=True).status == "infeasible"


def test_a_quadratic_follower_with_a_line_of_optima():
    """y + z = x, so the worst y is x. The least of (x − 3)² + 2x is 5, at x = 2."""
    m = two_levels(x=(0, 4), y=(0, 9))
    m.f.z = pyo.Var(bounds=(0, 9))
    m.f.cost, m.cost = minimise((m.f.y + m.f.z - m.x) ** 2), minimise((m.x - 3) ** 2 + 2 * m.f.y)
    result = bl.solve(m, pessimistic=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5, rel=1e-4))
    assert (m.x.value, m.f.y.value) == pytest.approx((2, 2), abs=0.03)


@pytest.mark.parametrize("domain", [pyo.Reals, pytest.param(pyo.Integers, marks=pytest.mark.slow)])
def test_a_decision_in_the_followers_matrix_gets_no_false_claim(domain):
    """The worst y is 4/x, and the least of x + 4/x is 4."""
    m = two_levels(x=(1, 5), y=(0, 9))
    m.x.domain, m.f.cost, m.f.room = domain, minimise(0), pyo.Constraint(expr=m.x * m.f.y <= 4)
    m.cost = minimise(m.x + m.f.y)
    result = bl.solve(m, pessimistic=True)
    assert result.bound <= 4 + 1e-6 <= result.objective + 2e-6
    assert result.objective == pytest.approx(m.x.value + 4 / m.x.value)
    assert result.status == "optimal" or (domain is pyo.Reals and "could not settle" in result.notes[0])


@pytest.mark.parametrize(
    ("domain", "cost", "cause"),
    [
        (pyo.Integers, lambda y: y, "f.y is an integer"),
        (pyo.Reals, pyo.exp, "f.cost is nonlinear"),
        (pyo.Reals, lambda y: -(y**2), "f.cost is not convex"),
    ],
)
def test_other_followers_are_refused(domain, cost, cause):
    m = two_levels(y=(0, 3))
    m.f.y.domain, m.f.cost, m.cost = domain, minimise(cost(m.f.y)), minimise(m.x + m.f.y)
    with pytest.raises(bl.BilevelError, match=cause):
        bl.solve(m, pessimistic=True)


@pytest.mark.parametrize("example", [e for e in bl.gallery.values() if e.pessimistic_optimum], ids=lambda e: e.name)
def test_the_gallery(example):
    result = bl.solve(example.build(), pessimistic=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(example.pessimistic_optimum, rel=1e-4))


def tied(seed):
    """A bounded instance, with many of the follower's costs zero and often a price in the leader's objective."""
    p, rng = draw(seed), np.random.default_rng(seed)
    return replace(
        p,
        lower=np.maximum(p.lower, -2),
        upper=np.minimum(p.upper, 4),
        follower_cost=p.follower_cost * (rng.random(len(p.follower_cost)) < 0.5),
        dual_cost=rng.integers(-3, 4, len(p.rows)) * float(seed % 3 == 0),
    )


def worst_at(p, x):
    """The leader's worst objective at a decision. It is infinite without a response, or if one breaks a constraint."""
    n, eye = p.leaders, np.eye(len(p.follower_cost))
    taken, cost = p.rows[:, :n] @ x, p.follower_cost + p.tolls @ x
    matrix = np.vstack([p.rows[:, n:], -p.rows[:, n:], eye, -eye])
    limits = np.concatenate([p.row_upper - taken, taken - p.row_lower, p.upper[n:], -p.lower[n:]])
    on_duals = np.concatenate([-p.dual_cost, p.dual_cost, np.zeros(2 * len(eye))])[finite := np.isfinite(limits)]
    matrix, limits = matrix[finite], limits[finite]
    options = {"options": {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}}
    if (one := linprog(cost, matrix, limits, bounds=(None, None), **options)).status:
        return np.inf
    held = one.ineqlin.marginals < -1e-9

    def most(row):
        return row[:n] @ x - linprog(-row[n:], matrix, limits, matrix[held], limits[held], (None, None), **options).fun

    if any(most(row) > limit + 1e-5 for row, limit in zip(p.coupling, p.coupling_limit, strict=True)):
        return np.inf
    if not on_duals.any():
        return most(p.cost)
    bounds = [(0, None if slack < 1e-9 else 0) for slack in one.slack]
    duals = linprog(-on_duals, A_eq=matrix.T, b_eq=-cost, bounds=bounds, **options)
    return np.inf if duals.status else most(p.cost) - duals.fun


def decisions(p):
    """A grid of whole numbers, and beside each of its points one that misses the ties there."""
    grid = np.array(list(itertools.product(*(np.arange(p.lower[j], p.upper[j] + 1) for j in range(p.leaders)))))
    shift = np.random.default_rng(0).choice([-0.5, -1e-3, 1e-3, 1 / 3], grid.shape)
    shift[:, 0] *= not p.integer
    return np.clip(np.vstack([grid, grid + shift]), p.lower[: p.leaders], p.upper[: p.leaders])


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 8)) for k in range(60)])
def test_agrees_with_enumeration(seed):
    p = tied(seed)
    m, _ = as_model(p)
    result, least = bl.solve(m, pessimistic=True), min(worst_at(p, x) for x in decisions(p))
    if result.objective is None:
        assert (result.status, least) == ("infeasible", np.inf)
    else:
        chosen = np.array([m.component(f"z{j}").value for j in range(p.leaders)])
        assert result.status == "optimal"
        assert result.objective == pytest.approx(worst_at(p, chosen), abs=1e-6)
        assert result.bound <= least + 1e-4


@pytest.mark.parametrize("big_m", [10, 1e6])
def test_a_big_m_hides_no_decisions(big_m):
    """Any y ties. With the switch off its worst is 4, and with it on 5 − x, so x = 5 and the switch on are best."""
    m = two_levels(x=(0, 5), y=(0, 4))
    m.on = pyo.Var(within=pyo.Binary)
    m.f.room = pyo.Constraint(expr=m.f.y <= 5 - m.x + big_m * (1 - m.on))
    m.f.cost, m.cost = minimise(0 * m.f.y), minimise(m.x + 3 * m.f.y - m.on)
    assert_approaches(bl.solve(m, pessimistic=True), 4)
