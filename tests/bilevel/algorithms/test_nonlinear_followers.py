"""Quadratic, convex and nonconvex followers. The answers are worked by hand."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

import bilevel as bl
from marks import slow_except
from small_models import assert_optimal, maximise, minimise, needs_gurobi, quadratic_market, two_levels

GLOBAL_ROUTES = [
    pytest.param({}, id="auto"),
    pytest.param({"method": "kkt"}, id="sos1"),
    pytest.param({"method": "kkt", "encoding": "product"}, id="product"),
    pytest.param({"solver": "gurobi"}, id="gurobi", marks=needs_gurobi),
]


def disc(least_x=0, centre=0):
    """The follower's y is centre − √x. At x = 0 it has one feasible point and no multiplier."""
    m = two_levels(x=(least_x, 1))
    m.f.cost = minimise(m.f.y)
    m.f.disc = pyo.Constraint(expr=(m.f.y - centre) ** 2 <= m.x)
    m.cost = minimise(m.x)
    return m


def concave(**options):
    """The follower's optimum is y = 2, but −1 and 0 are KKT points too, and the leader would like them better."""
    m = pyo.ConcreteModel()
    m.f = bl.Follower(**options)
    m.f.y = pyo.Var(bounds=(-1, 2))
    m.f.cost = minimise(-(m.f.y**2))
    m.cost = minimise(m.f.y**2)
    return m


@pytest.mark.parametrize("route", GLOBAL_ROUTES)
def test_a_seller_against_a_quadratic_cost(route):
    m = quadratic_market()
    assert_optimal(bl.solve(m, **route), 3025)
    assert m.sold.value == pytest.approx(55, abs=1e-4)
    assert pyo.value(bl.dual(m.market.balance)) == pytest.approx(55, abs=1e-4)


def test_revenue_against_a_quadratic_cost_is_freed_of_its_price():
    single = bl.reformulate(quadratic_market())
    products = generate_standard_repn(single.objective.expr)
    assert [(a.index(), b.index()) for a, b in products.quadratic_vars] == [("market.g", "market.g")]
    assert list(products.quadratic_coefs) == [-1]


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_a_buyer_with_logarithmic_utility_in_any_units(sense, unit):
    """It buys 1/x at the price x, so the leader's (x − 0.2)/x − x peaks at √0.2."""
    m = two_levels(x=(0.1, 2), y=(0, 20))
    utility = unit * (pyo.log(m.f.y) - m.x * m.f.y)
    m.f.cost = maximise(utility) if sense > 0 else minimise(-utility)
    m.gain = maximise((m.x - 0.2) * m.f.y - m.x)
    assert_optimal(bl.solve(m), 1 - 2 * math.sqrt(0.2))


@pytest.mark.parametrize("route", GLOBAL_ROUTES)
@pytest.mark.parametrize(("least_x", "centre"), [(0, 0), (-1, 0), (0, 3)])
def test_an_optimum_without_multipliers_is_found_and_proved(route, least_x, centre):
    m = disc(least_x, centre)
    assert_optimal(bl.solve(m, **route), 0)
    assert m.f.y.value == pytest.approx(centre, abs=1e-2)


@pytest.mark.parametrize("route", GLOBAL_ROUTES)
def test_a_model_whose_kkt_system_is_empty_is_not_called_infeasible(route):
    m = two_levels(x=(1, 2))
    m.f.cost = minimise(m.f.y)
    m.f.point = pyo.Constraint(expr=m.f.y**2 <= 0)
    m.cost = minimise(m.x)
    assert_optimal(bl.solve(m, **route), 1)


def test_a_dual_that_does_not_exist_has_no_value():
    m = two_levels(x=(1, 2))
    m.f.cost = minimise(m.f.y)
    m.f.point = pyo.Constraint(expr=m.f.y**2 <= 0)
    m.cost = minimise(m.x - m.f.y)
    assert_optimal(bl.solve(m, method="kkt"), 1)
    assert bl.dual(m.f.point).value is None


def test_the_dual_of_a_curved_row_is_its_shadow_price():
    """The follower's optimum is −√x, whose slope at x = 0.25 is −1."""
    m = disc(least_x=0.25)
    assert_optimal(bl.solve(m), 0.25)
    assert pyo.value(bl.dual(m.f.disc)) == pytest.approx(-1, abs=1e-5)
    m.cost.expr = m.x - bl.dual(m.f.disc)  # x + 1/(2√x) is least where x^1.5 = 1/4
    assert_optimal(bl.solve(m), 4 ** (-2 / 3) + 4 ** (1 / 3) / 2)


def test_an_infeasible_convex_model_is_proved_so():
    m = disc(least_x=0.25)
    m.wish = pyo.Constraint(expr=m.f.y >= 0)
    result = bl.solve(m)
    assert result.status == "infeasible"
    assert "wish" in result.notes[0]


@pytest.mark.parametrize(
    "options", [{}, {"method": "kkt"}, {"method": "kkt", "encoding": "big-m"}, {"method": "local"}]
)
def test_the_kkt_points_of_a_nonconvex_follower_are_only_candidates(options):
    m = concave()
    result = bl.solve(m, **options)
    assert (m.f.y.value, result.objective) == pytest.approx((2, 4))
    assert result.certificate.scope == "global"
    if result.status == "feasible":
        assert result.bound <= 4
        assert "f is not convex, because of f.cost" in str(result)


def test_a_ray_of_kkt_points_does_not_make_a_nonconvex_model_unbounded():
    """y = 0 is a KKT point at every x. But the follower takes y = 1, and then x is at most 1."""
    m = two_levels(x=(0, None), y=(0, 1))
    m.f.cost = minimise(-(m.f.y**2))
    m.cap = pyo.Constraint(expr=m.x * m.f.y <= 1)
    m.gain = maximise(m.x)
    result = bl.solve(m, time_limit=10)
    assert result.status not in ("unbounded", "infeasible")
    assert result.objective <= 1 + 1e-6


def test_an_assertion_of_convexity_is_recorded_only_where_it_is_needed():
    """Both followers take y = x. That y·z is convex where y = z is beyond the rules."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.f = bl.Follower([1, 2], convex=True)
    for k, f in m.f.items():
        f.y, f.z = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(-5, 5))
        f.same = pyo.Constraint(expr=f.y == f.z)
        f.cost = minimise((f.y * f.z if k == 1 else f.y**2) - 2 * m.x * f.y)
    m.cost = minimise((m.f[1].y - 1) ** 2 + (m.f[2].y - 2) ** 2)
    result = bl.solve(m.clone())
    assert_optimal(result, 0.5)
    assert len(result.assumptions) == 1
    assert "f[1] is convex by your assertion" in str(result)


def test_a_false_assertion_does_not_certify_a_wrong_response():
    result = bl.solve(concave(convex=True))
    assert result.objective == pytest.approx(4)


def test_a_large_nonconvex_follower_is_checked_only_locally_and_never_called_optimal():
    m = pyo.ConcreteModel()
    m.f = bl.Follower()
    m.f.y = pyo.Var(range(120), bounds=(1, 2))
    m.f.cost = minimise(-sum(y**2 for y in m.f.y.values()))
    m.gain = maximise(sum(m.f.y.values()))
    result = bl.solve(m)
    assert result.objective == pytest.approx(240)
    assert (result.status, result.certificate.scope) == ("feasible", "local")


def test_a_root_that_can_reach_zero_gives_no_bound_and_says_how_to_get_one():
    """The buyer takes 1/(4x²), and (x − 0.2)/(4x²) peaks at x = 0.4."""
    m = two_levels(x=(0.1, 2), y=(0, 30))
    m.f.utility = maximise(pyo.sqrt(m.f.y) - m.x * m.f.y)
    m.gain = maximise((m.x - 0.2) * m.f.y)
    result = bl.solve(m)
    assert (result.status, result.bound) == ("local", None)
    assert result.objective == pytest.approx(0.3125)
    assert "Keep the base above zero" in str(result)
    m.f.y.setlb(0.01)
    assert_optimal(bl.solve(m), 0.3125)


def test_abs_in_a_follower_is_refused_with_the_way_out():
    m = two_levels()
    m.f.cost = minimise(abs(m.f.y - m.x))
    m.cost = minimise(m.x)
    with pytest.raises(bl.BilevelError, match=r"f\.cost takes abs.*t >= e"):
        bl.solve(m)


def test_the_worst_case_among_the_ties_of_a_quadratic_follower():
    m = two_levels(x=(0, 1), y=(0, 1))
    m.f.z = pyo.Var(bounds=(0, 1))
    m.f.cost = minimise((m.f.y + m.f.z - m.x) ** 2)
    m.gain = maximise(m.f.y + 0.25 * m.f.z)
    result = bl.solve(m)
    assert_optimal(result, 1)
    assert result.worst_case() == bl.WorstCase(pytest.approx(0.25), True, ())


@pytest.mark.parametrize("seed", slow_except(range(12), range(4)))
def test_random_quadratic_followers_agree_with_a_scan_of_the_leaders_choice(seed):
    """Each follower's variable is a clipped line in x, so its response is known in closed form."""
    draw = np.random.default_rng(seed)
    slopes, offsets, weights, targets = draw.uniform(-2, 2, (4, 3))
    curvatures = 10.0 ** draw.integers(-3, 4, 3)
    xs = np.linspace(-2, 2, 400_001)
    ys = np.clip(np.outer(slopes, xs) + offsets[:, None], -1, 1)
    best = (weights @ (ys - targets[:, None]) ** 2 + 0.3 * xs).min()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.f = bl.Follower()
    m.f.y = pyo.Var(range(3), bounds=(-1, 1))
    m.f.cost = minimise(sum(curvatures[j] * (m.f.y[j] - slopes[j] * m.x - offsets[j]) ** 2 for j in range(3)))
    m.cost = minimise(sum(weights[j] * (m.f.y[j] - targets[j]) ** 2 for j in range(3)) + 0.3 * m.x)
    assert_optimal(bl.solve(m), best)
