"""Leaders of each kind, several followers, statuses, limits, and what a result says."""

import math
import pickle
import signal

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from formulations.market import load_study, model
from small_models import ROUTES, assert_optimal, maximise, minimise, needs_gurobi, seller, toll, two_levels

every_route = pytest.mark.parametrize("route", ROUTES)
global_solvers = pytest.mark.parametrize("solver", [None, pytest.param("gurobi", marks=needs_gurobi)])


@every_route
def test_an_integer_leader(route):
    m = seller()
    m.blocks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.in_blocks = pyo.Constraint(expr=m.sold == 15 * m.blocks)
    assert_optimal(bl.solve(m, **route), 30 * 50)
    assert m.blocks.value == 2


def test_a_leader_whose_integers_are_the_difficulty_goes_on_to_the_milp():
    """A knapsack with nearly proportional values, whose optimum comes from dynamic programming."""
    weights = np.random.default_rng(0).integers(100, 1000, 40).tolist()
    capacity = sum(weights) // 2
    best = [0] * (capacity + 1)
    for weight in weights:
        for room in range(capacity, weight - 1, -1):
            best[room] = max(best[room], best[room - weight] + weight + 100)
    m = seller()
    m.take = pyo.Var(range(40), within=pyo.Binary)
    m.fits = pyo.Constraint(expr=sum(w * m.take[i] for i, w in enumerate(weights)) <= capacity)
    m.profit.set_value(m.profit.expr + sum((w + 100) * m.take[i] for i, w in enumerate(weights)))
    steps = set()
    assert_optimal(bl.solve(m, progress=lambda state: steps.add(state.step)), 2000 + best[-1])
    assert "solving on HiGHS" in steps


@every_route
def test_a_users_own_big_m_is_not_held_ajar(route):
    m = seller()
    m.built = pyo.Var(within=pyo.Binary)
    m.needs_plant = pyo.Constraint(expr=m.sold <= 1e9 * m.built)
    m.profit.set_value(m.profit.expr - 1500 * m.built)
    assert_optimal(bl.solve(m, **route), 500)


@global_solvers
def test_a_nonlinear_leader(solver):
    """The follower answers y = x, and log(1 + y) − x/4 is largest at x = 3."""
    m = two_levels(y=(0, 8))
    m.f.gain = maximise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y <= m.x)
    m.gain = maximise(pyo.log(1 + m.f.y) - m.x / 4)
    assert_optimal(bl.solve(m, solver=solver), math.log(4) - 0.75)


@global_solvers
def test_a_followers_coefficient_cost_and_limit_all_depend_on_the_leader(solver):
    """While cos x > 0 the follower takes y = √x / (1 + x), which is largest at x = 1."""
    m = two_levels(x=(0, 3), y=(0, 5))
    m.f.gain = maximise(pyo.cos(m.x) * m.f.y)
    m.f.row = pyo.Constraint(expr=(1 + m.x) * m.f.y <= pyo.sqrt(m.x))
    m.gain = maximise(m.f.y)
    assert_optimal(bl.solve(m, solver=solver), 0.5)


@every_route
def test_followers_play_nash(route):
    """a = min(x, 6 − b/2) and b = a/2 + 1 meet at a = 4.4, b = 3.2 once x is large enough."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.one, m.two = bl.Follower(), bl.Follower()
    m.one.a, m.two.b = pyo.Var(), pyo.Var()
    m.one.gain, m.two.cost = maximise(m.one.a), minimise(m.two.b)
    m.one.offer = pyo.Constraint(expr=m.one.a <= m.x)
    m.one.room = pyo.Constraint(expr=m.one.a <= 6 - m.two.b / 2)
    m.two.match = pyo.Constraint(expr=m.two.b >= m.one.a / 2 + 1)
    m.gain = maximise(m.one.a + m.two.b - m.x)
    assert_optimal(bl.solve(m, **route), 3.2)


def test_a_follower_may_take_anothers_price_as_given():
    """A buyer who values 30 units at 20 each stays out at a price of 50, so the seller's best is unchanged."""
    m = seller()
    m.buyer = bl.Follower()
    m.buyer.bought = pyo.Var(bounds=(0, 30))
    m.market.balance.set_value(m.market.cheap + m.market.peaker + m.sold - m.buyer.bought == 100)
    m.buyer.surplus = maximise((20 - bl.dual(m.market.balance)) * m.buyer.bought)
    m.profit.deactivate()
    m.most = maximise(m.buyer.bought - m.sold / 100)
    assert_optimal(bl.solve(m), 30 - 0.7)


@every_route
def test_an_unbounded_problem_is_told_from_one_whose_relaxation_is(route):
    m = two_levels(x=(0, None), y=(0, None))
    m.f.cost = minimise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y >= m.x)
    m.gain = maximise(m.f.y - 2 * m.x)
    assert_optimal(bl.solve(m, **route), 0)
    m.gain.set_value(m.f.y)
    result = bl.solve(m, **route)
    assert (result.status, result.objective, result.bound) == ("unbounded", None, None)


@pytest.mark.slow
@pytest.mark.parametrize("objective", [lambda m: -m.x * m.f.y, lambda m: pyo.log(m.f.y), lambda m: -1 / m.f.y])
def test_a_nonlinear_problem_without_an_optimum_gets_no_proof(objective):
    m = two_levels(x=(0, None), y=(0, None))
    m.f.cost = minimise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y >= m.x)
    m.cost = minimise(objective(m))
    result = bl.solve(m, time_limit=3)
    assert result.status in ("feasible", "unknown", "unbounded")
    assert result.bound is None


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        (lambda m: m.x.setlb(11), "The bounds of x leave it no value"),
        (lambda m: m.f.add_component("low", pyo.Constraint(expr=m.f.y >= 20)), "constraints of f cannot be met"),
        (lambda m: m.add_component("low", pyo.Constraint(expr=m.f.y >= 20)), "contradict each other"),
        (lambda m: m.f.gain.set_value(-m.f.y), "f has no optimum at any decision"),
    ],
)
def test_infeasible_comes_with_a_hint(change, hint):
    m = two_levels()
    m.f.gain = maximise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y <= m.x)
    m.cost = minimise(m.x)
    change(m)
    result = bl.solve(m)
    assert result.status == "infeasible"
    assert hint in result.notes[0]


def test_the_worst_case_is_of_the_model_as_it_was_solved():
    m = seller()
    result = bl.solve(m)
    m.market.cost.set_value(m.market.cheap)
    assert result.worst_case().objective == pytest.approx(40 * 10)
    assert m.sold.value == pytest.approx(40)


def test_the_worst_case_names_the_leaders_rows_that_a_tie_can_break():
    m = toll()
    m.traffic = pyo.Constraint(expr=m.f.y >= 0.5)
    m.safe = pyo.Constraint(expr=m.f.y <= 1)
    assert bl.solve(m).worst_case().breaks == ("traffic",)


def test_a_worst_case_without_limit_is_infinite():
    m = two_levels(x=(0, 1), y=(0, None))
    m.f.cost = minimise(m.x * m.f.y)
    m.cost = minimise(m.x + m.f.y)
    assert bl.solve(m).worst_case() == bl.WorstCase(math.inf, True, ())


def test_no_time_gives_no_claim():
    m = seller()
    result = bl.solve(m, time_limit=0)
    assert (result.status, result.objective, result.certificate.passed) == ("unknown", None, False)
    assert "time limit" in result.notes[0]
    assert m.sold.value is None
    with pytest.raises(bl.BilevelError, match="has no decision"):
        result.worst_case()


@pytest.mark.parametrize("route", [{}, pytest.param({"solver": "scip"}, marks=pytest.mark.slow)])
def test_a_search_that_is_cut_short_returns_its_best_point_and_a_valid_bound(route):
    """Ctrl-C ends the same clock as the time limit, and can be sent at a known step. The optimum is 7,527.78."""
    m = model.strategic(load_study("rts24-market"))
    sent = []

    def interrupt(state):
        if state.objective is not None and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    result = bl.solve(m, progress=interrupt, **route)
    assert (result.status, result.interrupted, result.certificate.passed) == ("feasible", True, True)
    assert 0 < result.objective <= 7527.79 <= result.bound <= 8601
    assert result.gap == pytest.approx(result.bound / result.objective - 1)
    assert pyo.value(m.profit) == pytest.approx(result.objective)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_result_prints_and_pickles_and_the_library_prints_nothing(capfd):
    result = bl.solve(seller(), method="kkt")
    assert capfd.readouterr() == ("", "")
    assert str(result).splitlines()[:2] == ["status      optimal", "objective   2,000"]
    assert "<table>" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)) == result
