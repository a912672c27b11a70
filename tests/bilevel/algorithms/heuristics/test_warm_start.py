"""The values in the model are certified first, and those that are stale or partial do no harm."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from random_problems import agrees, as_model, draw, optimum_of
from small_models import assert_optimal, maximise, minimise, seller, toll, two_levels


def after(result, name):
    return next(stage.objective for stage in result.statistics if stage.name == name)


@pytest.mark.parametrize("method", ["auto", "branching", "kkt", "strong-duality", "local"])
def test_every_method_starts_from_the_leaders_values_at_the_best_price(method):
    m = seller()
    m.sold.value = 40
    result = bl.solve(m, method=method)
    assert after(result, "warm start") == pytest.approx(2000)
    assert result.objective == pytest.approx(2000)


def test_a_local_method_returns_no_worse_than_a_start_on_a_narrow_peak():
    m = two_levels(x=(0, 10), y=(0, None))
    m.f.cost = minimise((m.f.y - m.x) ** 2)
    m.gain = maximise(m.f.y + 100 * pyo.exp(-100 * (m.f.y - 2) ** 2))
    m.x.value = 2
    assert bl.solve(m, method="local").objective >= 102 - 1e-6


def test_a_tie_goes_to_the_leader_with_or_without_the_followers_values():
    m = toll()
    m.p.value = 7
    assert after(bl.solve(m), "ties of the warm start") == pytest.approx(7)
    assert after(bl.solve(m), "warm start") == pytest.approx(7)


def test_an_integer_follower_responds_to_the_start():
    m = two_levels(x=(0, 8), y=(0, 10))
    m.x.domain = m.f.y.domain = pyo.Integers
    m.f.row = pyo.Constraint(expr=2 * m.f.y <= m.x)
    m.f.gain, m.gain = maximise(m.f.y), maximise(3 * m.f.y - m.x)
    m.x.value, m.f.y.value = 5, 10
    result = bl.solve(m)
    assert after(result, "warm start") == pytest.approx(3 * 2 - 5)
    assert_optimal(result, 3 * 4 - 8)


@pytest.mark.parametrize("seed", range(12))
def test_a_start_that_is_partial_or_out_of_bounds_does_no_harm(seed):
    m, factor = as_model(draw(seed))
    for place, variable in enumerate(m.component_data_objects(pyo.Var)):
        variable.set_value([0.5, None, -40.0, 3.0][(place * (seed % 3) + seed) % 4], skip_validation=True)
    assert agrees(bl.solve(m), optimum_of(seed), factor)


@pytest.mark.parametrize("options", [{"encoding": "product"}, {"encoding": "sos1"}, {"method": "strong-duality"}])
def test_what_the_solver_cannot_take_is_refused_before_any_method_runs(options, capsys):
    m = seller()
    m.sold.value = 40
    with pytest.raises(bl.BilevelError, match="HiGHS cannot take"):
        bl.solve(m, **{"method": "kkt", **options}, solver="highs", tee=True)
    assert "Running" not in capsys.readouterr().out


def test_a_start_at_a_followers_inflection_point_is_not_taken_for_a_response():
    """At x = 0 the follower's y = 0 is stationary, and y = −1 is better. Its response jumps to √x at x = 1/4."""
    m = two_levels(x=(-1, 1), y=(-1, 1))
    m.f.cost, m.cost = minimise(m.f.y**3 / 3 - m.x * m.f.y), minimise((m.x - 0.25) ** 2 + m.f.y**2)
    m.x.value, m.f.y.value = 1e-25, 5e-13
    assert bl.solve(m).objective == pytest.approx(0.25, abs=1e-3)
