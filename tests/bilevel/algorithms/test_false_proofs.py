"""Nonlinear followers on which a solver's verdict, or a careless scale, would prove something false."""

import logging
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.environ import cos, exp, log, sin

import bilevel as bl
from bilevel.algebra.fbbt import Propagation
from bilevel.algebra.function import Function
from bilevel.algebra.program import Column, Program, Row
from bilevel.algorithms.heuristics.stationarity import classify
from bilevel.algorithms.structure import derive_kkt
from bilevel.certificate.check import certify
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from marks import slow_except
from small_models import assert_optimal, maximise, minimise, two_levels

each_method = pytest.mark.parametrize("method", ["auto", "kkt"])


def model(leader, follower, x, y, convex=False):
    """Both minimise a function of x and y."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=x), bl.Follower(convex=convex)
    m.f.y = pyo.Var(bounds=y)
    m.f.cost, m.cost = minimise(follower(m.x, m.f.y)), minimise(leader(m.x, m.f.y))
    return m


def entropy(x, y):
    """Least at y = exp(−1 − x)."""
    return y * log(y) + x * y


def checked(m, **values):
    problem = read(m)
    return certify(problem, np.array([float(values[source.local_name]) for source in problem.sources]))


def assert_nothing_false(result, least):
    slack = 2e-4 * max(1, abs(least))
    assert result.status not in ("infeasible", "unbounded")
    assert result.bound is None or result.bound <= least + slack
    assert result.objective is None or result.objective >= least - slack
    assert result.status == "optimal" or result.notes


@each_method
def test_responses_beside_a_pole_are_not_called_infeasible(method):
    """y is below 1e-11 at every x, so 100·y − x is least at x = 40."""
    m = model(lambda x, y: 100 * y - x, entropy, (25, 40), (0, 1))
    assert_nothing_false(result := bl.solve(m, method=method, time_limit=5), -40)
    assert result.objective is not None


@each_method
def test_an_optimum_beside_a_pole_is_not_cut_off(method):
    """The leader's cost is −40 at x = 40, where y is 1e-18. Its other valley, near x = 10, gives about −10."""
    m = model(lambda x, y: (x - 10) ** 2 * (x - 40) ** 2 / 1e3 - x, entropy, (0, 40), (0, 1))
    result = bl.solve(m, method=method, time_limit=5)
    assert_nothing_false(result, -40)
    assert "logarithm" in " ".join(result.notes)


@pytest.mark.parametrize("method", slow_except(["auto", "kkt"], ["auto"]))
def test_entropy_that_stays_clear_of_its_pole_is_proved(method):
    """x + e³·exp(−1 − x) is least at x = 2, where it is 3."""
    m = model(lambda x, y: x + math.exp(3) * y, entropy, (0, 5), (0, 1))
    assert_optimal(bl.solve(m, method=method), 3)


def test_logarithmic_utility_under_a_budget_is_proved():
    """Half of the budget of 2 goes to each good, so y = 1/x, and (x − 0.2)/x − x peaks at √0.2."""
    m = two_levels(x=(0.1, 2), y=(0, None))
    m.f.z = pyo.Var(bounds=(0, None))
    m.f.utility = maximise(log(m.f.y) + log(m.f.z))
    m.f.budget = pyo.Constraint(expr=m.x * m.f.y + m.f.z <= 2)
    m.gain = maximise((m.x - 0.2) * m.f.y - m.x)
    assert_optimal(bl.solve(m, time_limit=20), 1 - 2 * math.sqrt(0.2))


def test_a_better_response_beside_a_pole_is_not_ruled_out():
    """At x = 1, the slope is zero at y = (1 + √0.92)/2, for a cost of −0.0004. But y = 1e-12 costs −0.105."""
    m = model(lambda x, y: -y, lambda x, y: 0.04 * log(y) + (y - x) ** 2, (1, 2), (1e-12, 3))
    certificate = checked(m, x=1, y=(1 + math.sqrt(0.92)) / 2)
    assert not (certificate.passed and certificate.scope == "global")


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(st.data())
def test_propagation_never_excludes_a_point_that_exists(data):
    """The rows are written through a drawn point."""
    x, y = Function.column(0), Function.column(1)
    point = np.array([data.draw(st.sampled_from([1e-9, 0.3, 1.0, 2.5])), data.draw(st.sampled_from([-2, -0.5, 1.5]))])
    terms = [x, x * y, y * y, y * y * y, y.power(-1), y.power(-2), y.power(3), x.power(-0.5), x * x.apply("log")]
    terms += [(x * y).apply("exp"), y * (y + 3).power(-1), y.apply("abs"), y.apply("sin"), (x + y * y).power(1.5)]
    sums = st.lists(st.tuples(st.sampled_from(terms), st.sampled_from([-3.0, -1.0, 0.5])), min_size=1, max_size=3)
    bodies = [Function.sum(term * weight for term, weight in data.draw(sums)) for _ in range(3)]
    rows = [Row(body, body.value(point), body.value(point)) for body in bodies[1:]]
    columns = [Column(0.0, 3.0), data.draw(st.sampled_from([Column(), Column(-2.0, 2.0)]))]
    points = Propagation(Program.assemble(columns, rows, bodies[0]), (), bodies[0].value(point), Deadline())
    assert not points.excludes(Row(x, 0.0, point[0]))
    assert points.excludes(Row(x, 4.0, 5.0))


@pytest.mark.parametrize("shift", [0, 30, 1000])
@pytest.mark.parametrize("reach", [2, 1000])
def test_the_shallower_of_two_wells_fails_wherever_the_origin_is(shift, reach):
    """The slope 4d³ − 4d − 1.5 is zero at d = −0.5 and (1 ± √13)/4. The positive root is the deeper well."""
    wells = lambda x, y: ((y - shift) ** 2 - 1) ** 2 - x * (y - shift)  # noqa: E731
    m = model(lambda x, y: y, wells, (1, 2), (shift - reach, shift + reach))
    assert not checked(m, x=1.5, y=shift + (1 - math.sqrt(13)) / 4)
    deeper = checked(m, x=1.5, y=shift + (1 + math.sqrt(13)) / 4)
    assert (deeper.passed, deeper.scope) == (True, "global")


@pytest.mark.parametrize("shift", [0, 1e3, 1e6, 1e8])
def test_a_concave_follower_far_from_the_origin(shift):
    """With x below 0.5, the upper end is farther from shift + x. So the leader pays 1 + x."""
    m = model(lambda x, y: y - shift + x, lambda x, y: -((y - shift - x) ** 2), (0, 0.4), (shift, shift + 1))
    result = bl.solve(m, time_limit=5)
    assert result.objective == pytest.approx(1) or (result.status != "optimal" and result.certificate.scope == "local")


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_two_wells_in_other_units_are_still_checked_globally(unit):
    """As above, with d = y/unit."""
    wells = lambda x, y: unit * ((y / unit) ** 2 - 1) ** 2 - x * y  # noqa: E731
    m = model(lambda x, y: y, wells, (1, 2), (-2 * unit, 2 * unit))
    assert not checked(m, x=1.5, y=unit * (1 - math.sqrt(13)) / 4)
    deeper = checked(m, x=1.5, y=unit * (1 + math.sqrt(13)) / 4)
    assert (deeper.passed, deeper.scope) == (True, "global")


@pytest.mark.parametrize("quartic", [lambda d: d**4, lambda d: (d**2) ** 2, lambda d: d * d * d * d])
def test_a_convex_follower_far_from_the_origin(quartic):
    """At x = 4, the slope 4d³ − x is zero only at d = 1."""
    m = model(lambda x, y: y, lambda x, y: quartic(y - 1000) - x * y, (1, 5), (990, 1010))
    assert checked(m, x=4, y=1001)
    assert not checked(m, x=4, y=1000.5)


@each_method
@pytest.mark.parametrize("demand", [1, 1e5, 1e6])
def test_a_toll_on_one_of_two_roads_in_any_units(method, demand):
    """Both roads take equally long, which gives the toll at each share s. The revenue is scanned over s."""
    share = np.linspace(0, 1, 100_001)
    toll = 15 * (1 + 0.15 * (2 - 2 * share) ** 4) - 10 * (1 + 0.15 * (2 * share) ** 4)
    m = two_levels(x=(0, 20), y=(0, demand))
    m.f.z = pyo.Var(bounds=(0, demand))
    time = [flow + 0.015 * demand * (2 * flow / demand) ** 5 for flow in (m.f.y, m.f.z)]
    m.f.cost = minimise(10 * time[0] + 15 * time[1] + m.x * m.f.y)
    m.f.all = pyo.Constraint(expr=m.f.y + m.f.z == demand)
    m.revenue = maximise(m.x * m.f.y / demand)
    assert_optimal(bl.solve(m, method=method), (toll * share)[toll <= 20].max())


def test_a_response_refutes_a_verdict_of_infeasibility():
    """log(exp(−y) + exp(−x)) + y/2 is least at y = x, where the logarithm's argument is below 1e-9."""
    m = model(lambda x, y: x, lambda x, y: log(exp(-y) + exp(-x)) + y / 2, (25, 30), (24, 40))
    result = bl.solve(m, method="kkt", time_limit=5)
    assert_nothing_false(result, 25)
    assert m.f.y.value == pytest.approx(m.x.value, abs=1e-3)


@pytest.mark.parametrize("encoding", ["sos1", "product"])
@pytest.mark.parametrize(
    ("leader", "follower", "row"),
    [
        (
            lambda x, y: 0.1 * y - (y + 3) ** (x / 2) + 2 * x,
            lambda x, y: 0.9 / (y + 3) - 1.46 * x * y**2 - 0.23 * sin(2 * y),
            lambda x, y: 1.66 * cos(y + x) + 0.51,
        ),
        (
            lambda x, y: -1.58 * y**4 + 1.02 * exp(-x * y),
            lambda x, y: 0.27 * x * y - 0.87 * (y - x) ** 2 + 1.16 * (y + 2) ** 1.5,
            lambda x, y: -0.37 * (y - x) ** 2 + 0.17,
        ),
    ],
)
def test_small_fritz_john_systems_agree_with_enumeration(leader, follower, row, encoding):
    """The follower's optimum at each of the five values of x is found on a grid."""
    grid = np.linspace(-2, 2, 4001).tolist()
    responses = {x: min((follower(x, y), y) for y in grid if row(x, y) <= 0)[1] for x in range(-1, 4)}
    least = min(leader(x, y) for x, y in responses.items())
    m = model(leader, follower, (-1, 3), (-2, 2))
    m.x.domain = pyo.Integers
    m.f.row = pyo.Constraint(expr=row(m.x, m.f.y) <= 0)
    result = bl.solve(m, method="kkt", encoding=encoding, time_limit=10)
    assert result.objective == pytest.approx(least, abs=5e-3)
    assert result.bound <= least + 5e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("follower", "most"), [(lambda x, y: x / y, 1e5), (lambda x, y: -x * log(y), 1e8), (lambda x, y: x * exp(-y), 30)]
)
def test_a_slope_that_decays_is_not_zero(follower, most):
    """Each cost falls all the way to the upper bound, so y + x is at least that plus 1."""
    m = model(lambda x, y: y + x, follower, (1, 2), (1, most))
    assert checked(m, x=1, y=most)
    assert not checked(m, x=1, y=0.9 * most)
    assert_nothing_false(bl.solve(m, time_limit=3), most + 1)


def test_a_slope_that_underflows_proves_nothing():
    """exp(−900) is zero in floating point, but the follower's optimum is y = 1000."""
    certificate = checked(model(lambda x, y: y, lambda x, y: x * exp(-y), (1, 2), (0, 1000)), x=1, y=900)
    assert not (certificate.passed and certificate.scope == "global")


@pytest.mark.slow
def test_a_follower_that_always_wants_more_has_no_certified_response():
    result = bl.solve(model(lambda x, y: y + x, lambda x, y: -x * log(y), (1, 2), (1, None)), time_limit=2)
    assert result.status in ("unknown", "infeasible")


@pytest.mark.parametrize(("a", "b", "kind"), [(1e6, -1, "weak"), (1e4, -0.01, "weak"), (1e6, 1, "strong")])
def test_a_steep_column_does_not_excuse_the_sign_of_another(a, b, kind):
    """The multiplier of y ≥ 0 is y − x. At the origin, a·y + b·(y − x) gives the pair the weights a and b."""
    m = model(lambda x, y: a * y + b * (y - x), lambda x, y: y * y / 2 - x * y, (-1, 1), (0, None))
    problem = read(m)
    mpec = derive_kkt(problem, Deadline())
    assert classify(mpec, mpec.from_problem(np.zeros(len(problem.columns)))).kind == kind


@pytest.mark.parametrize(("convex", "words"), [(False, "f is not convex"), (True, "f is declared convex, but")])
def test_a_concave_follower_is_told_that_it_is_not_convex(convex, words):
    """The follower takes y = 1, but its KKT point y = x = 0 holds the bound at 0."""
    result = bl.solve(model(lambda x, y: x + y, lambda x, y: -((y - x) ** 2), (0, 0.4), (0, 1), convex), method="kkt")
    assert (result.status, result.objective) == ("feasible", pytest.approx(1))
    (note,) = result.notes
    assert words in note
    assert "declare it" not in note


def test_a_tiny_value_inside_a_logarithm_is_kept_and_zero_fails_quietly(caplog):
    m = model(lambda x, y: x, entropy, (25, 40), (0, 1))
    mpec, answer = (
        derive_kkt(read(m), Deadline()),
        np.array([{"x": 30, "y": 1e-14}[v.local_name] for v in read(m).sources]),
    )
    assert mpec.to_problem(mpec.from_problem(answer)) == pytest.approx(answer, rel=1e-9, abs=0)
    with caplog.at_level(logging.ERROR):
        assert "f.cost, which is undefined" in str(checked(m, x=30, y=0))
    assert not caplog.records
