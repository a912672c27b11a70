"""The local methods, and the class of stationarity that it reports."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.heuristics.stationarity import classify
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import derive_kkt
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from small_models import corner, maximise, minimise, needs_cyipopt, quadratic_market, seller, toll

SOLVERS = ["ipopt", pytest.param("cyipopt", marks=needs_cyipopt)]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("encoding", ["scholtes", "fischer-burmeister", "penalty", "product"])
@pytest.mark.parametrize(("build", "best"), [(seller, (800, 2000)), (quadratic_market, (3025,))])
def test_each_smooth_encoding_converges_and_claims_nothing_global(build, best, encoding, solver):
    """The seller has a second local optimum, where it sells all 80 at a price of 10."""
    result = bl.solve(build(), method="kkt", encoding=encoding, solver=solver)
    assert (result.status, result.bound, result.gap) == ("local", None, None)
    assert round(result.objective, 3) in best
    assert result.certificate.passed
    assert result.stationarity.kind == "strong"


def test_strong_duality_on_a_local_solver():
    result = bl.solve(toll(), method="strong-duality", solver="ipopt")
    assert (result.status, result.objective) == ("local", pytest.approx(7))


@pytest.mark.parametrize(
    ("objective", "kind"),
    [
        (lambda slack, multiplier: slack + multiplier, "strong"),
        (lambda slack, multiplier: -slack + 0 * multiplier, "M"),
        (lambda slack, multiplier: -slack - multiplier, "C"),
        (lambda slack, multiplier: slack - multiplier, "weak"),
    ],
)
def test_the_class_follows_the_signs_of_the_gradient_at_a_biactive_pair(objective, kind):
    """With the slack and the multiplier as coordinates, the two weights are the objective's two slopes."""
    problem = read(corner(objective))
    mpec = derive_kkt(problem, Deadline())
    origin = mpec.from_problem(np.zeros(len(problem.columns)))
    assert classify(mpec, origin) == bl.Stationarity(kind, ("f.y:lower",))


def test_a_point_with_a_slope_along_its_piece_has_no_class():
    problem = read(corner(lambda slack, multiplier: slack))
    mpec = derive_kkt(problem, Deadline())
    assert classify(mpec, mpec.from_problem(np.ones(len(problem.columns)))) is None


@pytest.mark.parametrize(("start", "reached"), [(2.0, 3), (-2.0, -3)])
def test_the_method_begins_at_the_values_in_the_model(start, reached):
    m = corner(lambda slack, multiplier: (slack - 3) ** 2 + (multiplier - 3) ** 2, start)
    result = bl.solve(m, method="kkt", encoding="scholtes")
    assert m.x.value == pytest.approx(reached)
    assert (result.objective, result.stationarity.biactive) == (pytest.approx(9), ())


def test_a_local_method_never_calls_a_model_infeasible():
    m = seller()
    m.wish = pyo.Constraint(expr=m.market.cheap <= 1)
    result = bl.solve(m, method="local")
    assert result.status == "unknown"
    assert m.sold.value is None


def test_the_leaders_integers_end_whole():
    """Lots of 12 earn 48 × 62 or 60 × 50, and the relaxation would take 55."""
    m = quadratic_market()
    m.lots = pyo.Var(within=pyo.Integers, bounds=(0, 6))
    m.in_lots = pyo.Constraint(expr=m.sold == 12 * m.lots)
    result = bl.solve(m, method="local")
    assert (result.status, m.lots.value, result.objective) == ("local", 5, pytest.approx(3000))


def test_a_large_convex_model_keeps_its_local_solution_when_the_global_search_is_stopped(monkeypatch):
    monkeypatch.setattr(settings, "open_ended_seconds", 0.5)
    """In each hour the price is exp(demand − sold), so the best sale is 1, and earns exp(demand − 1)."""
    demands = np.linspace(1.5, 3, 400)
    hours = range(len(demands))
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(hours, bounds=(0, 1.4))
    m.f = bl.Follower()
    m.f.g = pyo.Var(hours, bounds=(0, 5))
    m.f.cost = minimise(sum(pyo.exp(g) for g in m.f.g.values()))
    m.f.balance = pyo.Constraint(hours, rule=lambda f, t: f.g[t] + m.sold[t] == demands[t])
    prices = bl.price(m.f.balance, of=m.sold)
    m.profit = maximise(sum(prices[t] * m.sold[t] for t in hours))
    result = bl.solve(m)
    assert (result.status, result.certificate.scope) == ("local", "global")
    assert result.objective == pytest.approx(np.exp(demands - 1).sum())
    assert "The global search was stopped" in result.notes[0]
