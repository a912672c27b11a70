"""Followers with integers: against enumeration, and on small cases worked by hand."""

import itertools
import math
import signal
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.settings import settings
from bilevel.certificate.check import certify
from bilevel.modeling.reader import read
from integer_problems import (
    assert_agrees,
    by_breakpoints,
    by_enumeration,
    by_linear_programs,
    draw,
    draw_interdiction,
    draw_packing,
)
from plane_models import plane
from small_models import assert_optimal, maximise, minimise, needs_gurobi, seller

on_a_plane = partial(plane, x=(0, 10))
SOLVERS = [None, "scip", pytest.param("gurobi", marks=needs_gurobi)]
every_solver = pytest.mark.parametrize("solver", SOLVERS)
FAMILIES = {
    "integer": ({}, by_enumeration, 25),
    "nash": ({"sizes": (2, 2, 2)}, by_enumeration, 15),
    "quadratic": ({"sizes": (2, 2), "quadratic": True}, by_enumeration, 10),
    "mixed": ({"continuous": (3, 4)}, by_linear_programs, 10),
    "continuous leader": ({"sizes": (1, 3), "continuous": (0,)}, by_breakpoints, 20),
}


def moore_bard():
    """Moore and Bard (1990), example 1: −22 at (2, 2). Without the follower's optimality it is −42."""
    return on_a_plane(
        lambda x, y: -x - 10 * y,
        lambda x, y: y,
        rows=lambda x, y: [-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15],
        y=(0, 5),
        integer="xy",
    )


def floor_of_x(leader, x=(0, 10), y=(0, None), integer="y", coupling=lambda x, y: []):
    return on_a_plane(leader, lambda x, y: -y, rows=lambda x, y: [y <= x], coupling=coupling, x=x, y=y, integer=integer)


def interdicted_knapsack(items, seed=0):
    profit, weight, cost = np.random.default_rng(seed).integers(1, 100, (3, items)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(items), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(cost[i] * m.x[i] for i in m.x) <= sum(cost) // 3)
    m.f = bl.Follower()
    m.f.y = pyo.Var(range(items), within=pyo.Binary)
    m.f.room = pyo.Constraint(expr=sum(weight[i] * m.f.y[i] for i in m.x) <= sum(weight) // 2)
    m.f.allowed = pyo.Constraint(range(items), rule=lambda f, i: f.y[i] <= 1 - m.x[i])
    m.f.gain = maximise(sum(profit[i] * m.f.y[i] for i in m.x))
    m.loss = minimise(m.f.gain.expr)
    return m, profit, weight, cost


@pytest.mark.parametrize("solver", [None, "scip"])
@pytest.mark.parametrize("family", FAMILIES)
def test_random_problems_agree_with_enumeration(family, solver):
    shape, enumerate_all, count = FAMILIES[family]
    for seed in range(count) if solver is None else range(100, 100 + count // 2):
        case = draw(seed, **shape)
        result = bl.solve(case.model(unit=(1, 1e-4, 1e5)[seed % 3]), solver=solver)
        assert_agrees(result, enumerate_all(case), seed)


@pytest.mark.parametrize("family", ["integer", "nash", "continuous leader"])
def test_random_problems_far_from_the_origin(family):
    shape, enumerate_all, _ = FAMILIES[family]
    for seed in range(200, 208):
        case = draw(seed, **shape)
        assert_agrees(bl.solve(case.model(origin=5_000_000)), enumerate_all(case), seed)


def test_a_follower_is_solved_exactly_a_hundred_million_from_the_origin():
    for case, unit in ((draw_interdiction(1041, 7), 1e-4), (draw(1062, sizes=(3, 4)), 1e5)):
        assert_agrees(bl.solve(case.model(unit, origin=-(10**8))), by_enumeration(case), unit)


def test_a_tree_that_runs_out_of_binaries_starts_again(monkeypatch):
    monkeypatch.setattr(settings, "spare_binaries", 1)
    for seed in range(6):
        case = draw_packing(seed)
        assert_agrees(bl.solve(case.model()), by_enumeration(case), seed)


def test_a_tree_without_the_pairs_agrees_with_enumeration(monkeypatch):
    monkeypatch.setattr(settings, "nodes_with_pairs", 0)
    monkeypatch.setattr(settings, "wide_integer_range", -1)
    for seed in range(10):
        case = draw(seed, continuous=(3, 4))
        assert_agrees(bl.solve(case.model()), by_linear_programs(case), seed)


def test_a_follower_that_is_indifferent_and_has_a_row_without_its_variables():
    m = on_a_plane(lambda x, y: -x - y, lambda x, y: 0, rows=lambda x, y: [x <= 6.5, y <= x], integer="y")
    result = bl.solve(m)
    assert_optimal(result, -12.5)
    m.f.y.setlb(1)
    assert bl.solve(m).worst_case() == bl.WorstCase(pytest.approx(-7.5), True, ())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "branching"},
        {"solver": "highs"},
        {"solver": "highs", "solver_options": {"random_seed": 1}},
        {"solver": "scip"},
        {"solver": "scip", "solver_options": {"randomization/randomseedshift": 1}},
        {"solver": "appsi_highs"},
        pytest.param({"solver": "gurobi"}, marks=needs_gurobi),
    ],
)
def test_moore_and_bard(options):
    m = moore_bard()
    result = bl.solve(m, **options)
    assert_optimal(result, -22)
    assert (m.x.value, m.f.y.value, result.notes) == (2, 2, ())


def test_knapsack_interdiction_agrees_with_enumeration():
    m, profit, weight, cost = interdicted_knapsack(10)
    subsets = np.array(list(itertools.product((0, 1), repeat=10)))
    packed, removed = subsets[subsets @ weight <= sum(weight) // 2], subsets[subsets @ cost <= sum(cost) // 3]
    assert_optimal(bl.solve(m), np.where(removed @ packed.T == 0, packed @ profit, 0).max(axis=1).min())


@every_solver
def test_an_optimum_that_is_not_attained_is_reported_with_its_tolerance(solver):
    """The follower takes the whole part of x, so x − y comes as near to 1 as you like."""
    m = floor_of_x(lambda x, y: y - x)
    result = bl.solve(m, solver=solver)
    assert result.status == "optimal" and -1 < result.objective < -1 + 1e-4
    assert result.bound == pytest.approx(-1, abs=1e-7)
    assert m.f.y.value == math.floor(m.x.value)
    assert "tolerance of 1e-05" in result.notes[0] and "tends to -1." in result.notes[1]


def test_a_margin_that_costs_more_than_the_gap_leaves_the_optimum_open():
    result = bl.solve(floor_of_x(lambda x, y: 1e5 * (1 + y - x)))
    assert result.status == "feasible" and result.bound == pytest.approx(0, abs=1e-6)
    assert "Give a larger gap" in result.notes[0]


def test_a_margin_never_spans_a_whole_jump():
    result = bl.solve(floor_of_x(lambda x, y: y - x, x=(0, 1e6), y=(0, 1e6)))
    assert result.status == "optimal" and result.objective == pytest.approx(-1, abs=1e-4)


@every_solver
def test_an_unbounded_relaxation_of_a_bounded_problem(solver):
    assert_optimal(bl.solve(floor_of_x(lambda x, y: 2 * y - x, x=(0, None), integer="xy"), solver=solver), 0)


@every_solver
@pytest.mark.parametrize("most", [5, None])
def test_an_unbounded_problem(solver, most):
    m = floor_of_x(lambda x, y: y - 2 * x, x=(0, None), y=(0, most), integer="xy")
    assert bl.solve(m, solver=solver).status == "unbounded"


@every_solver
def test_an_unbounded_relaxation_of_an_infeasible_problem(solver):
    m = floor_of_x(lambda x, y: -x, x=(0, None), integer="xy", coupling=lambda x, y: [y <= x - 1])
    result = bl.solve(m, solver=solver)
    assert result.status == "infeasible" and "violates a constraint of the leader's, such as row[1]" in result.notes[0]


def test_a_row_that_no_integers_meet():
    m = on_a_plane(lambda x, y: x, lambda x, y: y, rows=lambda x, y: [2 * y == 2 * x + 1], x=(0, None), integer="xy")
    assert bl.solve(m).status == "infeasible"


def test_decisions_at_which_the_follower_is_unbounded_are_ruled_out():
    assert_optimal(bl.solve(on_a_plane(lambda x, y: x + y, lambda x, y: (x - 2) * y, y=(0, None), integer="y")), 2)
    result = bl.solve(on_a_plane(lambda x, y: x + y, lambda x, y: -y, y=(0, None), integer="y"))
    assert result.status == "infeasible" and "no optimum at any decision" in result.notes[0]


@every_solver
@pytest.mark.parametrize("big", [10, 1e6, 1e9])
def test_the_tolerance_on_integers_does_not_open_a_big_m(solver, big):
    """Any x above zero makes the follower pay for y, which costs the leader 10."""
    m = on_a_plane(
        lambda x, y: 10 * y - x, lambda x, y: y, rows=lambda x, y: [x <= big * y], x=(0, 5), y=(0, 1), integer="y"
    )
    assert_optimal(bl.solve(m, solver=solver), 0)


def test_a_response_far_beyond_the_leaders_rows_counts():
    """y = 100,000 is open to the follower only for x ≥ 1, and it prefers that to 0. The leader forbids it."""
    m = on_a_plane(lambda x, y: -x, lambda x, y: -y, coupling=lambda x, y: [y <= 2], x=(0, 3), y=(0, 1e5), integer="xy")
    m.f.on = pyo.Var(within=pyo.Binary)
    m.f.row.add(m.f.y == 1e5 * m.f.on)
    m.f.row.add(m.f.on <= m.x)
    assert_optimal(bl.solve(m), 0)


def test_a_price_for_a_whole_unit_and_the_tie_it_makes():
    m = on_a_plane(lambda x, y: -x * y, lambda x, y: (x - 7) * y, y=(0, 1), integer="y")
    result = bl.solve(m)
    assert_optimal(result, -7)
    assert result.worst_case() == bl.WorstCase(pytest.approx(0, abs=1e-6), True, ())
    with pytest.raises(bl.BilevelError, match=r'HiGHS cannot take nonlinear terms.*solver="scip"'):
        bl.solve(m, solver="highs")


@pytest.mark.parametrize("origin", [0, 1000])
def test_a_nonlinear_follower_that_rounds(origin):
    """It takes the whole number nearest to x. The leader wants x = 2.3 and y = 3, and pays 0.2² for the tie at 2.5."""
    m = on_a_plane(
        lambda x, y: (x - origin - 2.3) ** 2 + (y - origin - 3) ** 2,
        lambda x, y: (y - x) ** 2,
        x=(origin, origin + 5),
        y=(None, None),
        integer="y",
    )
    result = bl.solve(m)
    assert result.status == "optimal" and result.objective == pytest.approx(0.04, abs=1e-4)
    assert result.worst_case().objective == pytest.approx(1.04, abs=1e-4)


@every_solver
def test_unit_commitment_against_a_continuous_offer(solver):
    """Demand is 100 less the offer x. A unit of 60 at 10 with a fixed cost of 900 runs if 900 + 10·d ≤ 50·d.

    That is for d ≥ 22.5. The leader earns 1 a unit and loses 40 if the unit is off, so it offers 77.5.
    """
    m = seller()
    m.sold.setub(100)
    m.market.on = pyo.Var(within=pyo.Binary)
    m.market.running = pyo.Constraint(expr=m.market.cheap <= 60 * m.market.on)
    m.market.cost.set_value(m.market.cost.expr + 900 * m.market.on)
    m.profit.set_value(m.sold - 40 * (1 - m.market.on))
    result = bl.solve(m, solver=solver)
    assert_optimal(result, 77.5)
    assert result.worst_case().objective == pytest.approx(37.5)


@every_solver
def test_the_leader_uses_the_price_of_a_continuous_follower_beside_an_integer_one(solver):
    """A rival sells as many lots of 15 as fit beside the seller under 60, and the market takes the rest.

    The price of 50 needs sold + 15·lots ≤ 40, but the rival always fills to above 45. So it is 10, for all 60.
    """
    m = seller()
    m.rival = bl.Follower()
    m.rival.lots = pyo.Var(within=pyo.NonNegativeIntegers)
    m.rival.room = pyo.Constraint(expr=15 * m.rival.lots + m.sold <= 60)
    m.rival.gain = maximise(m.rival.lots)
    m.market.balance.set_value(m.market.cheap + m.market.peaker + m.sold + 15 * m.rival.lots == 100)
    assert_optimal(bl.solve(m, solver=solver), 600)
    assert pyo.value(bl.price(m.market.balance, of=m.sold)) == pytest.approx(10)


def test_siblings_without_an_equilibrium():
    """Matching pennies."""
    m = on_a_plane(lambda x, y: x, lambda x, y: y, y=(0, 1), integer="y")
    m.g = bl.Follower()
    m.g.z = pyo.Var(within=pyo.Binary)
    m.f.goal.set_value((m.f.y - m.g.z) ** 2)
    m.g.gain = maximise((m.f.y - m.g.z) ** 2)
    result = bl.solve(m)
    assert result.status == "infeasible" and "all followers have an optimum together" in result.notes[0]


@pytest.mark.parametrize(("x", "y", "passes"), [(2, 2, True), (2, 3, False), (2, 1.1, False), (8, 1, True)])
def test_the_certificate_solves_the_follower_with_its_integers(x, y, passes):
    """At x = 2 its LP has the optimum 1.1, and its MILP 2."""
    m = moore_bard()
    problem = read(m)
    point = np.array([x if source is m.x else y if source is m.f.y else math.nan for source in problem.sources])
    assert certify(problem, point).passed is passes


def test_duals_of_an_integer_follower_are_refused_with_the_way_out():
    m = seller()
    m.market.cheap.domain = pyo.Integers
    message = r"market\.balance.*market\.cheap is an integer.*Relax or fix"
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(m)
    m.profit.set_value(m.sold)
    assert_optimal(bl.solve(m), 80)
    for ask in (lambda: bl.dual(m.market.balance), lambda: bl.price(m.market.balance, of=m.sold)):
        with pytest.raises(bl.BilevelError, match=message):
            ask()
    m.market.cheap.fix(10)
    bl.solve(m)
    assert pyo.value(bl.dual(m.market.balance)) == pytest.approx(50)


@pytest.mark.parametrize(
    ("call", "way_out"),
    [
        (lambda m: bl.solve(m, method="kkt", encoding=bl.BigM(100)), 'method="auto"'),
        (lambda m: bl.solve(m, solver="ipopt"), '"scip"'),
        (bl.reformulate, "bilevel.solve"),
        (lambda m: pyo.TransformationFactory("bilevel.strong_duality").apply_to(m), "bilevel.solve"),
    ],
)
def test_what_needs_optimality_conditions_refuses(call, way_out):
    with pytest.raises(bl.BilevelError, match=rf"f\.y is an integer.*{way_out}"):
        call(moore_bard())


def test_compare_runs_the_routes_that_apply():
    table = bl.compare(moore_bard()).to_frame().set_index("route")
    assert table.objective.dropna().to_dict() == {"auto": -22, "branching": -22}
    assert "f.y is an integer" in table.note["sos1"]


@pytest.mark.parametrize("solver", [None, "scip"])
def test_ctrl_c_returns_the_best_certified_point(solver):
    m, *_ = interdicted_knapsack(90)

    def interrupt_once(progress):
        if progress.objective is not None and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)

    result = bl.solve(m, solver=solver, progress=interrupt_once)
    assert (result.status, result.interrupted, result.certificate.passed) == ("feasible", True, True)
    assert result.objective == pyo.value(m.loss)


def test_no_time_at_all():
    result = bl.solve(moore_bard(), time_limit=0)
    assert (result.status, result.notes) == ("unknown", ("The time limit was reached.",))


def test_far_from_the_origin_a_step_of_one_still_counts_in_the_certificate():
    """The follower wants y = x − 1. Six away, it could gain 36."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(5e6, 5e6 + 3), within=pyo.Integers, initialize=5_000_000)
    m.f = bl.Follower()
    m.f.y = pyo.Var(bounds=(0, 1e7), within=pyo.Integers, initialize=5_000_005)
    m.f.miss = pyo.Objective(expr=(m.x - m.f.y - 1) ** 2)
    m.lead = pyo.Objective(expr=m.x - m.f.y)
    problem = read(m)
    assert not certify(problem, problem.start)


def test_duals_that_need_not_exist_are_refused_beside_an_integer_follower():
    m = moore_bard()
    g = m.grower = bl.Follower()
    g.water = pyo.Var(bounds=(0, 20))
    g.ration, g.crop = pyo.Constraint(expr=g.water <= m.x), maximise(g.water**0.5)
    m.cheap = pyo.Constraint(expr=bl.dual(g.ration) <= 1)
    with pytest.raises(bl.BilevelError, match="duals of grower"):
        bl.solve(m)
