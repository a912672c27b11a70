"""The routes for large or quadratic markets, on hours that are each solved by hand."""

import signal

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl

pytestmark = pytest.mark.slow

DEMANDS = np.linspace(60, 140, 81)
HOURS = range(len(DEMANDS))


def market(cost, most_sold=140.0, limit=lambda g: g <= 1e3, hours=HOURS):
    """A seller and one generator meet each hour's demand."""
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(hours, bounds=(0, most_sold))
    m.f = bl.Follower()
    m.f.g = pyo.Var(hours, bounds=(0, 200))
    m.f.peak = pyo.Var(hours, bounds=(0, 200))
    m.f.cost = pyo.Objective(expr=sum(cost(m.f.g[t]) + 100 * m.f.peak[t] for t in hours))
    m.f.balance = pyo.Constraint(hours, rule=lambda f, t: f.g[t] + f.peak[t] + m.sold[t] == DEMANDS[t])
    m.f.limit = pyo.Constraint(hours, rule=lambda f, t: limit(f.g[t]))
    prices = bl.price(m.f.balance, of=m.sold)
    m.profit = pyo.Objective(expr=sum(prices[t] * m.sold[t] for t in hours), sense=pyo.maximize)
    return m


def best_with_a_cap(cap):
    """The price is g up to the cap, and up to 100 there. The seller holds the cap, or sells half the demand."""
    return np.maximum(100 * (DEMANDS - cap), np.where(cap >= DEMANDS / 2, DEMANDS**2 / 4, 0))


def test_quadratic_costs_are_proved_where_each_hour_has_two_local_optima():
    m, best = market(lambda g: g**2 / 2, limit=lambda g: g <= 80, hours=HOURS[::8]), best_with_a_cap(80)[::8].sum()
    result = bl.solve(m)
    assert (result.status, result.method) == ("optimal", "branch and bound")
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert result.bound >= best * (1 - 1e-9)


def test_the_worst_case_of_a_quadratic_market_is_at_the_foot_of_each_step():
    m = market(lambda g: g**2 / 2, limit=lambda g: g <= 25)
    worst = bl.solve(m, method="local").worst_case()
    assert (worst.objective, worst.proved) == (pytest.approx(25 * (DEMANDS - 25).sum()), True)


def test_a_convex_cost_of_the_leaders_that_ties_its_variables():
    """The follower copies x, and (x − 3)² + (x + z − 1)² + z² is least at x = 7/3, z = −2/3."""
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(-5, 5))
    m.f = bl.Follower()
    m.f.y = pyo.Var(bounds=(0, 10))
    m.f.above = pyo.Constraint(expr=m.f.y >= m.x)
    m.f.cost = pyo.Objective(expr=m.f.y)
    m.cost = pyo.Objective(expr=(m.f.y - 3) ** 2 + (m.x + m.z - 1) ** 2 + m.z**2)
    result = bl.solve(m)
    assert (result.status, result.method) == ("optimal", "branch and bound")
    assert (result.objective, m.x.value, m.z.value) == pytest.approx((4 / 3, 7 / 3, -2 / 3), abs=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_the_gap_penalty_does_not_depend_on_the_leaders_units(unit):
    """At the start, the seller meets the whole demand and the curved limit is far. Its best is to make it bind."""
    m = market(lambda g: g**2 / 2, limit=lambda g: g**2 <= 25**2)
    m.profit.expr = unit * m.profit.expr
    result = bl.solve(m, method="local")
    assert (result.status, result.stationarity.kind, result.bound) == ("local", "strong", None)
    assert result.objective == pytest.approx(unit * 100 * (DEMANDS - 25).sum())
    worst = result.worst_case()
    assert (worst.objective, worst.proved) == (pytest.approx(unit * 25 * (DEMANDS - 25).sum()), False)


def test_a_search_that_is_stopped_still_reports_the_favourite_prices():
    """At the start the seller sells all it can, which leaves the generator at its limit and prices of 25 to 100."""
    m = market(lambda g: g**2 / 2, limit=lambda g: g**2 <= 25**2)
    for t in HOURS:
        m.sold[t].setub(DEMANDS[t] - 25)

    def interrupt(progress):
        if "weight" in progress.step:
            signal.raise_signal(signal.SIGINT)

    result = bl.solve(m, method="local", progress=interrupt)
    assert (result.status, result.interrupted) == ("feasible", True)
    assert result.objective == pytest.approx(100 * (DEMANDS - 25).sum())


@pytest.mark.parametrize(("method", "status"), [("auto", "optimal"), ("local", "local")])
def test_a_leader_that_wants_the_least_cost_needs_no_optimality_conditions(method, status):
    m = market(lambda g: g**2 / 2, most_sold=50)
    m.profit.deactivate()
    m.total = pyo.Objective(expr=m.f.cost.expr)
    result = bl.solve(m, method=method)
    assert (result.status, result.objective) == (status, pytest.approx(((DEMANDS - 50) ** 2 / 2).sum()))
    assert [bl.dual(m.f.balance[t]).value for t in HOURS] == pytest.approx(DEMANDS - 50)
    assert result.method == ("convexity" if method == "auto" else "centralised problem on Ipopt")


def test_a_shared_objective_that_is_not_jointly_convex_gets_no_bound_from_its_tangent():
    """The follower's best cost is −x², so x = 2 is best; x = −1 is a local optimum."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2), initialize=-0.9)
    m.f = bl.Follower()
    m.f.y = pyo.Var(bounds=(-5, 5), initialize=-0.9)
    m.f.cost = pyo.Objective(expr=m.f.y**2 - 2 * m.x * m.f.y)
    m.cost = pyo.Objective(expr=m.f.cost.expr)
    result = bl.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-4))


def test_a_shared_objective_without_a_feasible_point():
    m = market(lambda g: g**2, most_sold=1)
    m.profit.deactivate()
    m.total = pyo.Objective(expr=m.f.cost.expr)
    m.f.too_little = pyo.Constraint(expr=m.f.g[0] + m.f.peak[0] <= 50)
    assert bl.solve(m).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "kkt"])
@pytest.mark.parametrize(("weight", "reach"), [(1, 1e9), (1e6, 1e6), (1e4, 1e8)])
def test_a_huge_square_does_not_hide_the_other_costs(weight, reach, method):
    """The follower gives y = |x − 1|. Then 0.4·x − y is −1 at x = 0, and no better than −0.8 beyond x = 1."""
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(-reach, reach))
    m.f = bl.Follower()
    m.f.y = pyo.Var(bounds=(0, 10))
    m.f.above = pyo.Constraint([-1, 1], rule=lambda f, sign: f.y >= sign * (m.x - 1))
    m.f.cost = pyo.Objective(expr=m.f.y)
    m.cost = pyo.Objective(expr=weight * m.w**2 - m.f.y + 0.4 * m.x)
    result = bl.solve(m, method=method, time_limit=3)
    assert result.bound is None or result.bound <= -1 + 1e-6
    assert result.status != "optimal" or result.objective == pytest.approx(-1, abs=1e-4)


@pytest.mark.parametrize(("weight", "reach"), [(1, 1e8), (1e6, 1e5), (1e4, 1e7)])
def test_an_objective_whose_terms_dwarf_it_is_reported_at_its_value(weight, reach):
    """The follower copies x, so the least is −1, where all three variables are at their bound."""
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(bounds=(0, reach)), pyo.Var(bounds=(0, reach))
    m.f = bl.Follower()
    m.f.y = pyo.Var(bounds=(0, reach))
    m.f.above = pyo.Constraint(expr=m.f.y >= m.x)
    m.f.cost = pyo.Objective(expr=m.f.y)
    m.cost = pyo.Objective(expr=weight * (m.f.y - m.w) ** 2 - m.x / reach)
    result = bl.solve(m, time_limit=3)
    assert result.objective == pytest.approx(pyo.value(m.cost), abs=1e-4)
    assert result.bound is None or result.bound <= -1 + 1e-6


def test_a_shared_objective_that_falls_slowly_without_end_is_not_optimal():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.f = bl.Follower()
    m.f.y = pyo.Var()
    m.f.cost = pyo.Objective(expr=(m.f.y - m.x) ** 2 - 1e-11 * m.x)
    m.cost = pyo.Objective(expr=m.f.cost.expr)
    assert bl.solve(m, time_limit=3).bound is None


@pytest.mark.parametrize("sense", [1, -1])
def test_a_large_market_that_is_only_cleared_is_one_lp_with_its_prices(sense):
    """Each hour has 100 MW at 10 and 100 MW at 30, so the price follows from the demand."""
    demand = [50 + 100 * (hour % 2) for hour in range(300)]
    m = pyo.ConcreteModel()
    m.market = f = bl.Follower()
    f.output = pyo.Var(range(300), [10, 30], bounds=(0, 100))
    f.balance = pyo.Constraint(range(300), rule=lambda f, t: f.output[t, 10] + f.output[t, 30] == demand[t])
    f.cost = pyo.Objective(expr=sense * sum(price * mw for (_, price), mw in f.output.items()), sense=sense)
    m.cost = pyo.Objective(expr=f.cost.expr, sense=sense)
    result = bl.solve(m)
    assert (result.status, result.method) == ("optimal", "centralised problem on HiGHS")
    assert (result.objective, result.bound) == pytest.approx([sense * 150 * (500 + 2500)] * 2)
    assert [bl.dual(f.balance[hour]).value for hour in (0, 1)] == pytest.approx([sense * 10, sense * 30])
    f.output[1, 30].setub(10)
    assert bl.solve(m).status == "infeasible"
