"""Followers with norms and second-order cones, against closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.certificate.check import certify
from bilevel.modeling.reader import read
from small_models import minimise, two_levels

FORMS = ["norm", "root", "squared", "turned", "rotated"]


def tracking(form, pull=0.5, weight=1.0, shift=0.0):
    """The follower minimises weight·‖(y − x − shift, z)‖ + pull·y.

    That gives y = x + shift, at the apex, if |pull| < weight, and otherwise the bound of y that `pull` favours.
    """
    m = two_levels(x=(0, 2), y=(-5, 5))
    f = m.f
    f.z = pyo.Var(bounds=(-5, 5))
    square = (f.y - m.x - shift) ** 2 + f.z**2
    if form == "norm":
        f.cost = minimise(weight * pyo.sqrt(square) + pull * f.y)
    else:
        f.t = pyo.Var(bounds=(0, 20))
        f.cost = minimise(weight * f.t + pull * f.y)
    if form == "rotated":
        f.s = pyo.Var(bounds=(0, 20))
        f.cone, f.same = pyo.Constraint(expr=square <= f.t * f.s), pyo.Constraint(expr=f.s == f.t)
    elif form != "norm":
        cones = {"root": square**0.5 <= f.t, "squared": square <= f.t**2, "turned": 3 * f.t**2 - 3 * square >= 0}
        f.cone = pyo.Constraint(expr=cones[form])
    m.cost = minimise((m.x - 1) ** 2 + (f.y - 2) ** 2 + f.z)
    return m


def assert_proved(m, optimum):
    result = bl.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4, abs=1e-4))


@pytest.mark.parametrize("form", FORMS)
def test_an_optimum_at_the_apex_is_proved(form):
    assert_proved(tracking(form), 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_trackers_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    pull, weight, shift = rng.uniform(-1.5, 1.5), rng.uniform(0.5, 2), rng.uniform(-2, 2)
    x = np.linspace(0, 2, 20_001)
    y = x + shift if abs(pull) < weight else -5 * np.sign(pull)
    assert_proved(tracking(FORMS[seed % 5], pull, weight, shift), ((x - 1) ** 2 + (y - 2) ** 2).min())


def test_a_root_that_never_reaches_zero_is_proved():
    m = tracking("norm")
    m.f.cost.set_value(pyo.sqrt(1 + (m.f.y - m.x) ** 2 + m.f.z**2))
    assert_proved(m, 0.5)


def test_a_price_beside_a_cone_at_its_apex():
    """The cost ‖(y, z)‖ of meeting y ≥ x has the slope 1, and at x = 0 any from 0 to 1. The leader takes 0 there."""
    m = two_levels(x=(0, 2), y=(-5, 5))
    m.f.z, m.f.t = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(0, 9))
    m.f.cone, m.f.need = pyo.Constraint(expr=m.f.y**2 + m.f.z**2 <= m.f.t**2), pyo.Constraint(expr=m.f.y - m.x >= 0)
    m.f.cost, m.cost = minimise(m.f.t), minimise(m.x - bl.dual(m.f.need))
    assert_proved(m, -1)


@pytest.mark.slow
def test_nothing_false_is_claimed_without_strong_duality():
    """‖(y, z)‖ ≤ t ≤ y + x forces z = 0 at x = 0, where no multipliers exist. The optimum 0 is there."""
    m = two_levels(x=(0, 1), y=(0, 1))
    m.f.z, m.f.t = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(0, 2))
    m.f.cone, m.f.cap = pyo.Constraint(expr=m.f.y**2 + m.f.z**2 <= m.f.t**2), pyo.Constraint(expr=m.f.t <= m.f.y + m.x)
    m.f.cost, m.cost = minimise(m.f.z), minimise(m.x)
    result = bl.solve(m, time_limit=2)
    assert result.status != "infeasible"
    assert result.bound is None or result.bound <= 1e-6


def test_a_double_cone_is_not_taken_for_convex():
    """With t of either sign, the follower's best is t = −2 and y = 2, and not the apex."""
    m = two_levels(x=(0, 1), y=(-3, 3))
    m.f.t = pyo.Var(bounds=(-2, 1))
    m.f.cone = pyo.Constraint(expr=m.f.y**2 <= m.f.t**2)
    m.f.cost, m.cost = minimise(-m.f.y), minimise(m.x + m.f.y)
    assert_proved(m, 2)


@pytest.mark.parametrize("form", ["norm", "squared"])
@pytest.mark.parametrize(("pull", "off", "passes"), [(0.5, 0, True), (1.01, 0, False), (0.5, 3e-4, False)])
def test_the_certificate_at_the_apex(form, pull, off, passes):
    m = tracking(form, pull)
    problem, values = read(m), {"x": 1.3, "f.y": 1.3 - off, "f.z": 0, "f.t": 0}
    point = np.array([values.get(source.name, np.nan) for source in problem.sources], dtype=float)
    assert certify(problem, point).passed == passes


def test_a_nonconvex_constraint_that_does_not_bind_needs_no_bounds():
    """The follower takes y = x and z = 0 wherever x ≤ 0."""
    m = two_levels(x=(-1, 1))
    m.f.z = pyo.Var(bounds=(0, None))
    m.f.above = pyo.Constraint(expr=m.f.z >= m.f.y**3)
    m.f.cost, m.cost = minimise((m.f.y - m.x) ** 2 + m.f.z), minimise(m.x + m.f.y)
    assert_proved(m, -2)


@pytest.mark.parametrize("form", ["norm", "squared"])
def test_explain_shows_the_dual_cone(form):
    text = " ".join(bl.explain(tracking(form), big_m=False).text().split())
    assert "CONES AND THEIR DUALS" in text
    assert "u x - y, z" in text
    assert "norm(z) <= w" in text
