"""A result that stops short names what stands in the way of a proof."""

import pyomo.environ as pyo

import bilevel as bl
from small_models import assert_optimal, maximise, minimise, seller, two_levels

NO_NODES = {"method": "kkt", "solver": "scip", "solver_options": {"limits/totalnodes": 0}}
"""These stop a search short at the same place on every machine."""


def paid_for_another_quantity():
    """The price is paid on a contract that the market does not see. It is at most 50, on at most 30 units."""
    m = seller()
    m.contract = pyo.Var(bounds=(0, 30))
    m.cover = pyo.Constraint(expr=m.contract <= m.sold)
    m.profit.set_value(bl.dual(m.market.balance) * m.contract)
    return m


def test_a_product_that_did_not_cancel_is_named():
    result = bl.solve(paid_for_another_quantity(), **NO_NODES)
    (note,) = (note for note in result.notes if "did not cancel" in note)
    assert "1 of the leader's products" in note and "contract" in note and "balance" in note


def test_products_that_cancelled_are_not_blamed():
    notes = bl.solve(seller(), **NO_NODES).notes
    assert "SCIP stopped at a limit of its own." in notes
    assert not any("did not cancel" in note or "nothing bounds" in note for note in notes)


def test_a_proved_result_names_no_obstacle():
    assert_optimal(result := bl.solve(paid_for_another_quantity()), 50 * 30)
    assert result.notes == ()


def test_the_variable_that_leaves_the_relaxation_unbounded_is_named():
    """The follower copies x, but in the relaxation its y can rise without end."""
    m = two_levels(y=(0, None))
    m.f.cost, m.gain = minimise(m.f.y), maximise(m.f.y)
    m.f.above = pyo.Constraint(expr=m.f.y >= m.x)
    result = bl.solve(m, **NO_NODES)
    assert result.bound is None
    assert "SCIP stopped at a limit of its own." in result.notes
    assert any("nothing bounds f.y. Give it bounds." in note for note in result.notes)


def test_an_unbounded_price_is_named_with_its_own_remedy():
    """Without the peaker, a seller that holds back to 40 units leaves the price no upper limit."""
    m = paid_for_another_quantity()
    m.market.peaker.setub(0)
    (note,) = (note for note in bl.solve(m, **NO_NODES).notes if "nothing bounds" in note)
    assert "market.balance" in note and "Limit the price" in note
