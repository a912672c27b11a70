"""Pyomo's features mean in a bilevel model what they mean in Pyomo, and the rest is refused by name."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

import bilevel as bl
from small_models import assert_optimal, maximise, minimise, seller, two_levels


def test_solving_changes_values_and_nothing_else():
    m = seller()

    def structure():
        return [(c.name, c.ctype, c.active) for c in m.component_objects()], [
            (v.name, v.bounds, v.fixed) for v in m.component_data_objects(pyo.Var)
        ]

    before = structure()
    assert_optimal(bl.solve(m), 2000)
    assert structure() == before
    assert [v.value for v in m.component_data_objects(pyo.Var)] == pytest.approx([40, 60, 0])


def test_solving_again_sees_changed_parameters_bounds_and_fixings():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.part = seller()
    m.part.market.balance.set_value(m.part.market.cheap + m.part.market.peaker + m.part.sold == m.demand)
    assert_optimal(bl.solve(m), 40 * 50)
    m.demand = 120
    assert_optimal(bl.solve(m), 60 * 50)
    m.part.sold.fix(70)
    assert_optimal(bl.solve(m), 70 * 10)
    m.part.sold.unfix()
    m.part.market.cheap.fix(45)
    assert_optimal(bl.solve(m), 75 * 50)


def test_a_row_of_fixed_variables_holds_to_the_certificates_tolerance():
    m = seller()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.same = pyo.Constraint(expr=m.a == m.b)
    m.a.fix(1)
    m.b.fix(1 + 1e-9)
    assert_optimal(bl.solve(m), 2000)
    m.b.fix(1.001)
    assert bl.solve(m).status == "infeasible"


def test_a_price_follows_later_changes_to_its_row_and_its_followers_sense():
    m = seller()
    m.market.balance.set_value(-3 * m.sold == 3 * (m.market.cheap + m.market.peaker - 100))
    m.market.cost.set_value(-m.market.cost.expr)
    m.market.cost.sense = pyo.maximize
    assert_optimal(bl.solve(m), 2000)


@pytest.mark.parametrize("duplicate", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_solved_apart_from_its_original(duplicate):
    m = seller()
    other = duplicate(m)
    other.sold.setub(30)
    assert_optimal(bl.solve(other), 1500)
    assert m.sold.value is None
    assert bl.dual(m.market.balance).value is None


def test_an_abstract_model_with_indexed_followers_and_indexed_duals():
    """Each scenario's price is 50 up to a sale of its demand less 60, and then 10."""
    a = pyo.AbstractModel()
    a.scenarios = pyo.Set()
    a.demand = pyo.Param(a.scenarios)
    a.sold = pyo.Var([1], bounds=(0, 80))

    def market(f, scenario):
        m = f.model()
        f.output = pyo.Var([10, 50], bounds=lambda _, cost: (0, 60 if cost == 10 else 100))
        f.cost = minimise(sum(cost * f.output[cost] for cost in f.output))
        f.balance = pyo.Constraint([1], rule=lambda _, t: sum(f.output.values()) + m.sold[t] == m.demand[scenario])

    def profit(m):
        return sum(bl.price(f.balance, of=m.sold)[1] * m.sold[1] for f in m.market.values())

    a.market = bl.Follower(a.scenarios, rule=market)
    a.profit = pyo.Objective(rule=profit, sense=pyo.maximize)
    with pytest.raises(bl.BilevelError, match="create_instance"):
        bl.solve(a)
    m = a.create_instance({None: {"scenarios": {None: ["low", "high"]}, "demand": {"low": 90, "high": 130}}})
    assert_optimal(bl.solve(m, solver="highs"), 70 * (10 + 50))
    assert bl.dual(m.market["low"].balance).extract_values() == {1: pytest.approx(10)}


def test_deactivated_parts_are_left_out():
    m = seller()
    m.market.rules = pyo.Block()
    m.market.rules.cap = pyo.Constraint(expr=m.market.cheap <= 50)
    assert_optimal(bl.solve(m), 2500)
    assert bl.dual(m.market.rules.cap).value == pytest.approx(-40)
    m.market.rules.deactivate()
    assert_optimal(bl.solve(m), 2000)
    assert bl.dual(m.market.rules.cap).value is None


def test_a_reference_does_not_move_a_variable_or_a_row_to_another_level():
    m = seller()
    m.market.their_sale = pyo.Reference(m.sold)
    m.their_row = pyo.Reference(m.market.balance)
    assert_optimal(bl.solve(m), 2000)


def test_an_expression_deeper_than_pythons_recursion_limit():
    m = two_levels(y=(0, None))
    deep = m.f.y
    for _ in range(3000):
        deep = 1.0001 * (deep + 0 * m.x)
    m.f.gain = maximise(m.f.y)
    m.f.row = pyo.Constraint(expr=deep <= m.x)
    m.gain = maximise(m.f.y)
    assert_optimal(bl.solve(m), 10 / 1.0001**3000)


def dual_of_a_skipped_row(m):
    m.market.rows = pyo.Constraint([1, 2], rule=lambda f, i: f.cheap <= 99 if i == 1 else pyo.Constraint.Skip)
    bl.dual(m.market.rows)[2]


def unset_parameter(m):
    m.p = pyo.Param(mutable=True)
    m.row = pyo.Constraint(expr=m.p * m.sold <= 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.market.add_component("inner", bl.Follower()), "three levels"),
        (lambda m: m.add_component("d", Disjunct()), "d is a Disjunct"),
        (lambda m: m.market.balance.deactivate(), "dual of market.balance, which is not an active constraint"),
        (lambda m: m.market.del_component("balance"), "not an active constraint"),
        (lambda m: m.sold.fix(), "uses sold, which has no value"),
        (unset_parameter, "row .*p"),
        (lambda m: m.add_component("row", pyo.Constraint(expr=math.nan * m.sold <= 1)), "row holds nan"),
        (lambda m: m.add_component("row", pyo.Constraint(expr=pyo.floor(m.sold) <= 1)), "row applies 'floor'"),
        (lambda m: m.add_component("row", pyo.Constraint(expr=m.sold**m.sold <= 9)), "needs a positive base"),
        (lambda m: setattr(m.sold, "domain", pyo.Set(initialize=[1, 5])), "sold has a domain with gaps"),
        (lambda m: bl.dual(m.sold), "Only a Constraint has a dual"),
        (lambda m: bl.price(m.market.balance, of=2 * m.sold), "must be that of a variable"),
        (lambda m: bl.price(m.market.balance, of=seller().sold), "does not appear in market.balance"),
        (lambda m: (m.add_component("row", pyo.Constraint(expr=m.sold <= 9)), bl.dual(m.row)), "not inside a Follower"),
        (lambda m: bl.price(m.market.balance, of=m.sold).setub(20), "fixed or given bounds"),
        (dual_of_a_skipped_row, "has no constraint 2"),
    ],
)
def test_a_refusal_names_the_component_and_the_cause(change, message):
    m = seller()
    with pytest.raises(bl.BilevelError, match=message):
        change(m)
        bl.solve(m)
