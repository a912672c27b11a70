"""Pyomo's Complementarity: alone, under an objective, and beside followers and leaders."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog

import bilevel as bl
from bilevel.certificate.check import certify
from bilevel.modeling.reader import read
from complementarity_models import bard, market, ncp, seller
from small_models import assert_optimal

FORMS = [
    (lambda x: (x >= 0, x - 2 >= 0), 2),
    (lambda x: (x + 2 >= 0, x >= 0), 0),
    (lambda x: (x <= 1, x <= 3), 1),
    (lambda x: (x <= 5, 2 * x <= x + 3), 3),
    (lambda x: (2 * x >= x + 1, x >= -4), 1),
    (lambda x: (pyo.inequality(1, x, 4), x - 9), 4),
    (lambda x: (pyo.inequality(1, x, 4), x + 9), 1),
    (lambda x: (x - 3, pyo.inequality(1, 2 * x, 8)), 3),
    (lambda x: (pyo.inequality(1, x, math.inf), x - 9), 9),
    (lambda x: (pyo.inequality(2, x, 2), x - 9), 2),
    (lambda x: (pyo.inequality(1, x, 4), -1), 4),
    (lambda x: (3 * x == 6, x), 2),
    (lambda x: (x, x + 5 == 2 * x), 5),
]


@pytest.mark.parametrize(("sides", "solution"), FORMS)
@pytest.mark.parametrize("place", ["alone", "minimised", "maximised", "in a follower"])
def test_each_form_has_its_one_solution(sides, solution, place):
    m = pyo.ConcreteModel()
    m.b = bl.Follower() if place == "in a follower" else pyo.Block()
    m.b.x = pyo.Var(bounds=(-20, 20))
    m.b.pair = Complementarity(expr=complements(*sides(m.b.x)))
    if place != "alone":
        m.cost = pyo.Objective(expr=-m.b.x if place == "maximised" else m.b.x)
    if place == "in a follower":
        m.b.cost = pyo.Objective(expr=-m.b.x)
    assert bl.solve(m).status == ("equilibrium" if place == "alone" else "optimal")
    assert m.b.x.value == pytest.approx(solution, abs=1e-6)


@pytest.mark.parametrize(
    ("sides", "words"),
    [(lambda x: (x >= 0, x), "has 1 bounds"), (lambda x: (x, x), "has 0 bounds"), (lambda x: (x >= 0, True), "True")],
)
def test_a_malformed_condition_is_named(sides, words):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.pair = Complementarity(expr=complements(*sides(m.x)))
    with pytest.raises(bl.BilevelError, match=f"pair .*{words}"):
        bl.solve(m)


def test_parameters_fixed_variables_and_deactivation_count_at_each_solve():
    m = pyo.ConcreteModel()
    m.x, m.y, m.top = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 2)), pyo.Param(initialize=4, mutable=True)
    m.pair = Complementarity([1], rule=lambda m, _: complements(pyo.inequality(0, m.x, m.top), -m.y))
    m.gain = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    components = [each.name for each in m.component_objects()]
    assert_optimal(bl.solve(m), 6)
    m.top = 5
    m.y.fix(1)
    assert_optimal(bl.solve(m), 6)
    m.pair[1].deactivate()
    assert_optimal(bl.solve(m), 10)
    assert [each.name for each in m.component_objects()] == components


def test_an_mcp_without_a_solution_is_infeasible():
    result = bl.solve(ncp(lambda x: [-1 - x[0]], 1))
    assert result.status == "infeasible"
    assert "pair" in result.notes[0]


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize(("x", "passes"), [(5, True), (5.001, False), (0, False)])
def test_the_certificate_measures_the_residual_in_any_unit(unit, x, passes):
    problem = read(ncp(lambda x: [unit * (x[0] - 5)], 1))
    for dual in (0, unit * (x - 5)):
        assert certify(problem, np.array([dual, 0, x], dtype=float)).passed is passes


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("integer_follower", [False, True])
def test_an_lpcc_agrees_with_enumeration(seed, integer_follower):
    """The follower's y is the greatest integer up to x₀ ∈ {0, …, 4} and 2, and it shifts the conditions."""
    draw = np.random.default_rng(seed).integers
    matrix, offset, cost = draw(-4, 5, (3, 5)), draw(-3, 9, 3), draw(-5, 6, 5)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(0, 4))
    m.x[0].domain, y = pyo.Integers, 0
    if integer_follower:
        m.f = bl.Follower()
        y = m.f.y = pyo.Var(bounds=(0, 2), within=pyo.Integers)
        m.f.cap, m.f.cost = pyo.Constraint(expr=y <= m.x[0]), pyo.Objective(expr=-y)
    slacks = matrix @ list(m.x.values()) + offset
    m.pair = Complementarity(range(3), rule=lambda m, i: complements(m.x[i + 2] >= 0, slacks[i] - y >= 0))
    m.cost = pyo.Objective(expr=cost @ list(m.x.values()))
    values = []
    for first, *binds in itertools.product(range(5), *[[False, True]] * 3):
        shifted, bounds = offset - min(first, 2) * integer_follower, [(0, 4 * each) for each in (True, *binds)]
        piece = linprog(cost, -matrix, shifted, -matrix[binds], shifted[binds], [(first, first), *bounds])
        values += [piece.fun] * piece.success
    if values:
        assert_optimal(bl.solve(m), min(values))
    else:
        assert bl.solve(m).status == "infeasible"


def test_every_route_takes_an_mpec():
    table = bl.compare(bard()).to_frame()
    proved = table[table.status == "optimal"]
    assert {"auto", "sos1", "product", "strong-duality"} <= set(proved.route)
    assert list(proved.objective) == pytest.approx([17] * len(proved), rel=1e-4)
    assert table.objective.min() >= 17 - 1e-3


def test_explain_states_the_conditions_and_cancels_the_revenue():
    text = bl.explain(seller(), big_m=False).text()
    assert "The complementarity conditions clearing" in text
    assert "⊥ price ≥ 0" in text
    assert "100 price - " in text
    assert "⊥ x[0] ≥ 0" in bl.explain(ncp(lambda x: [x[0] - 1], 1)).text()


def test_a_local_solution_has_its_stationarity_class():
    """Scheel and Scholtes (2000): the optimum at the origin is not strongly stationary."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.below_x, m.below_y = pyo.Constraint(expr=m.z <= 4 * m.x), pyo.Constraint(expr=m.z <= 4 * m.y)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.cost = pyo.Objective(expr=m.x + m.y - m.z)
    result = bl.solve(m, method="local")
    assert result.objective == pytest.approx(0, abs=1e-6)
    assert (result.stationarity.kind, result.stationarity.biactive) == ("M", ("pair.bounds:lower",))


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize(("build", "optimum"), [(bard, 17), (seller, 2000)])
def test_a_reformulation_keeps_the_conditions(build, optimum, in_place):
    m = build()
    if in_place:
        pyo.TransformationFactory("bilevel.kkt").apply_to(m)
    single = m.single_level if in_place else bl.reformulate(m, encoding="complementarity")
    assert_optimal(bl.solve(m if in_place else single), optimum)
    assert single.origin.load().passed


def test_one_condition_may_have_an_encoding_of_its_own():
    m = bard()
    single = bl.reformulate(m, encoding="complementarity", encoding_for={"pair[1]": "sos1"})
    assert (len(single.complements), len(single.complementarity)) == (2, 1)


@pytest.mark.parametrize("equation", [False, True])
def test_a_market_clears_among_price_takers(equation):
    m = market(equation=equation)
    result = bl.solve(m)
    assert result.status == "equilibrium"
    assert (m.price.value, m.firm["peaker"].output.value) == pytest.approx((50, 40))
    assert {name: round(player.objective) for name, player in result.players.items()} == {
        "firm[cheap]": 2400,
        "firm[peaker]": 0,
    }


@pytest.mark.parametrize("equation", [False, True])
def test_a_leader_anticipates_the_clearing_price_and_its_revenue_becomes_linear(equation):
    m = seller(equation)
    assert_optimal(bl.solve(m, solver="highs"), 2000)
    assert (m.sold.value, m.price.value) == pytest.approx((40, 50))


def test_rival_leaders_anticipate_the_conditions():
    """Cournot's duopoly with the demand 12 − price: each sells a third."""
    m = pyo.ConcreteModel()
    m.price, m.firm = pyo.Var(), bl.Leader([1, 2])
    for firm in m.firm.values():
        firm.sold = pyo.Var(bounds=(0, 10))
        firm.profit = pyo.Objective(expr=m.price * firm.sold, sense=pyo.maximize)
    m.clearing = Complementarity(expr=complements(m.price >= 0, m.firm[1].sold + m.firm[2].sold >= 12 - m.price))
    assert bl.solve(m).status == "equilibrium"
    assert (m.firm[1].sold.value, m.firm[2].sold.value, m.price.value) == pytest.approx((4, 4, 4), abs=0.1)


def test_what_cannot_hold_the_conditions_refuses_them(tmp_path):
    m = seller()
    with pytest.raises(bl.BilevelError, match="clearing is a Complementarity"):
        bl.formats.write(m, tmp_path / "seller.aux")
    with pytest.raises(bl.BilevelError, match="clearing is a Complementarity"):
        bl.solve(m).worst_case()
    with pytest.raises(bl.BilevelError, match="cannot be decomposed"):
        bl.solve(m, method="benders")


@pytest.mark.parametrize("name", ["core.scale_model", "contrib.aggregate_vars"])
def test_a_transformation_that_overlooks_the_conditions_is_refused(name):
    m = bard()
    m.z, m.scaling_factor = pyo.Var(), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.same, m.scaling_factor[m.x] = pyo.Constraint(expr=m.z == m.x), 10
    with pytest.raises(bl.BilevelError, match=f"pair is a Complementarity, which Pyomo's {name}"):
        bl.solve(pyo.TransformationFactory(name).create_using(m))
