"""`compare` runs every route on one model, and says why one does not apply."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from small_models import minimise, quadratic_market, seller, trap, two_levels

EXACT = ["auto", "branching", "sos1", "big-m", "indicator", "complementarity", "product", "strong-duality"]


def test_every_route_on_one_model_which_is_left_unchanged():
    m = trap()
    comparison = bl.compare(m, big_m=50, expand=bl.BinaryExpansion(m.x, step=0.75))
    frame = comparison.to_frame().set_index("route")
    assert (frame.status[EXACT] == "optimal").all()
    assert list(frame.objective[EXACT]) == pytest.approx([102] * len(EXACT))
    assert frame.status[["scholtes", "fischer-burmeister", "penalty", "local"]].eq("local").all()
    assert frame.objective["user-big-m"] == pytest.approx(1)
    assert frame.objective["expansion"] == pytest.approx(51.5)  # x = 1.5 and y = 50
    assert (frame.certificate == "passed").all()
    assert frame.integers["user-big-m"] == 2
    assert m.x.value is None
    assert len(str(comparison).split("\n\n")[0].splitlines()) == 1 + len(frame)


def test_a_route_that_does_not_apply_says_why():
    comparison = bl.compare(quadratic_market(), routes=["branching", "sos1", "user-big-m"], solvers=["highs", "scip"])
    frame = comparison.to_frame().set_index(["route", "solver"])
    assert frame.objective.dropna().to_dict() == {("sos1", "scip"): pytest.approx(3025)}
    assert "nonlinear terms" in frame.note["branching", "highs"]
    assert "user-big-m on highs, user-big-m on scip: Not applicable. No big_m was given" in str(comparison)


def test_names_stay_text_in_a_notebook():
    m = two_levels(y=(0, 1))
    m.f.add_component("<b>", minimise(pyo.exp(m.f.y)))
    m.cost = minimise(m.x)
    page = bl.compare(m, routes=["strong-duality"])._repr_html_()
    assert "&lt;b&gt;" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"routes": ["sos"]}, "nearest is 'sos1'"),
        ({"solvers": ["skip"]}, "nearest is 'scip'"),
        ({"bigm": 5}, "nearest is 'big_m'"),
        ({"big_m": -5}, "positive number"),
        ({"gap": 2}, "gap is 2"),
    ],
)
def test_bad_options_are_refused_before_any_route_runs(options, message):
    with pytest.raises(bl.BilevelError, match=message):
        bl.compare(seller(), **options)
