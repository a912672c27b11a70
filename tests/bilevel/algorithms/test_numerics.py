"""Models whose numbers have misled solvers: users' big-Ms, huge limits, overflow."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from small_models import ROUTES, assert_optimal, maximise, minimise, seller, two_levels


def switched(big, gain, bounded=True):
    """With z = 1 the follower answers y = x, which the leader must keep to 4. With z = 0, x is 0."""
    m = two_levels(x=(0, 10 if bounded else None), y=(0, 10 if bounded else None))
    m.z = pyo.Var(within=pyo.Binary)
    m.f.cost = minimise(m.f.y)
    m.f.follows = pyo.Constraint(expr=m.f.y >= m.x - big * (1 - m.z))
    m.cap = pyo.Constraint(expr=m.f.y <= 4 + big * (1 - m.z))
    m.needs = pyo.Constraint(expr=m.x <= big * m.z)
    m.gain = maximise(gain(m) - m.z)
    return m


@pytest.mark.parametrize("big", [1e3, 1e6, 1e9, 1e12])
@pytest.mark.parametrize(("gain", "best"), [(lambda m: m.x, 3), (lambda m: m.x**2, 15), (lambda m: m.x * m.f.y, 15)])
def test_the_size_of_a_users_big_m_changes_no_answer(big, gain, best):
    assert_optimal(bl.solve(switched(big, gain)), best)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("big", [1e6, 1e9])
def test_a_big_m_that_no_bound_can_shrink(route, big):
    assert_optimal(bl.solve(switched(big, lambda m: m.x, bounded=False), **route), 3)


@pytest.mark.parametrize("big", [1e6, 1e9])
def test_the_same_with_a_nonlinear_leader_claims_nothing_false(big):
    result = bl.solve(switched(big, lambda m: m.x**2, bounded=False), time_limit=5)
    assert result.status in ("optimal", "feasible", "unknown")
    assert result.objective <= 15.001
    assert result.bound is None or result.bound >= 14.999


def test_a_switched_on_row_gets_no_tolerance_from_its_big_m():
    single = bl.reformulate(switched(1e9, lambda m: m.x), "kkt")
    for name, value in {"z": 1, "x": 9, "f.y": 0}.items():
        single.variable[name].value = value
    assert "constraints off by 1e+00 at f.follows" in str(single.origin.load())


@pytest.mark.parametrize("route", ROUTES)
def test_huge_limits_that_never_bind(route):
    m = seller()
    m.market.loose = pyo.Constraint(range(1, 5), rule=lambda f, k: k * f.cheap - f.peaker <= 1e12)
    assert_optimal(bl.solve(m, **route), 2000)


def test_no_bound_is_claimed_where_exp_overflows():
    m = two_levels(x=(0, 1000))
    m.f.cost = minimise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y >= m.x)
    m.cost = minimise(1 / (1 + pyo.exp(m.f.y)) - m.x)
    result = bl.solve(m, time_limit=5)
    assert result.bound is None or result.bound <= -1000
    assert result.objective is not None


def test_an_integers_bound_that_misses_a_whole_number_by_rounding():
    m = seller()
    m.n = pyo.Var(within=pyo.Integers, bounds=(0.1 * 3 * 10, 0.3 / 0.1))
    m.profit.set_value(m.profit.expr + m.n)
    assert_optimal(bl.solve(m), 2003)


@pytest.mark.slow
def test_many_nonlinear_solves_in_one_process():
    """SCIP crashes the process after about 64 different threads have run it."""
    m = seller()
    m.profit.set_value(m.profit.expr - m.sold**2)
    for _ in range(30):
        assert_optimal(bl.solve(m), 625)
