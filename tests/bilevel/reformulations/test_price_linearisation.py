"""Price × quantity becomes linear where the conditions allow it. HiGHS takes only linear models, so it shows that."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from small_models import assert_optimal, maximise, minimise, seller


def with_own_plant():
    """The leader offers a capacity, and is paid for what the market then takes from it at a cost of 5."""
    m = seller()
    m.market.own = pyo.Var(bounds=(0, None))
    m.market.offer = pyo.Constraint(expr=m.market.own <= m.sold)
    m.market.balance.set_value(m.market.cheap + m.market.peaker + m.market.own == 100)
    m.market.cost.set_value(m.market.cost.expr + 5 * m.market.own)
    m.profit.set_value((bl.price(m.market.balance, of=m.market.own) - 5) * m.market.own)
    return m


def test_a_price_times_the_followers_own_dispatch():
    assert_optimal(bl.solve(with_own_plant(), solver="highs"), 40 * 45)


def test_a_product_in_a_row_of_the_leaders():
    m = seller()
    m.enough = pyo.Constraint(expr=m.profit.expr >= 1200)
    m.profit.deactivate()
    m.least = minimise(m.sold)
    assert_optimal(bl.solve(m, solver="highs"), 24)


def test_a_quantity_that_reaches_the_row_through_equations():
    m = seller()
    m.plant = pyo.Var([1, 2], bounds=(0, 30))
    m.total = pyo.Var()
    m.adds_up = pyo.Constraint(expr=m.total == m.plant[1] + m.plant[2])
    m.delivered = pyo.Constraint(expr=m.sold == 0.5 * m.total)
    price = bl.price(m.market.balance, of=m.sold)
    m.profit.set_value(0.5 * price * m.plant[1] + 0.5 * price * m.plant[2])
    assert_optimal(bl.solve(m, solver="highs"), 30 * 50)


def test_a_quantity_that_is_itself_nonlinear():
    m = seller(lambda a, b, sold: a + b + sold**2 == 100)
    m.sold.setub(9)
    m.profit.set_value(bl.dual(m.market.balance) * m.sold**2)
    assert bl.reformulate(m, "kkt").objective.polynomial_degree() == 1
    assert_optimal(bl.solve(m), 2000)


def test_a_product_that_does_not_cancel_is_kept_and_solved_globally():
    """Only one of two sellers is the leader's, and the other must sell half as much: 1.5 × sold ≤ 40."""
    m = seller()
    m.other = pyo.Var(bounds=(0, 40))
    m.half = pyo.Constraint(expr=m.other >= 0.5 * m.sold)
    m.market.balance.set_value(m.market.cheap + m.market.peaker + m.sold + m.other == 100)
    m.some = pyo.Constraint(expr=m.sold + m.other <= 90)
    assert_optimal(bl.solve(m, time_limit=60), 50 * 40 / 1.5)
    with pytest.raises(bl.BilevelError, match="HiGHS cannot take nonlinear terms"):
        bl.solve(m, solver="highs")


def test_nearly_equal_coefficients_do_not_count_as_a_cancellation():
    m = seller()
    m.other = pyo.Var(bounds=(0, 1))
    m.market.balance.set_value(m.market.cheap + m.market.peaker + m.sold + m.other == 100)
    m.profit.set_value(bl.dual(m.market.balance) * (m.sold + (1 + 1e-9) * m.other))
    assert bl.reformulate(m, "kkt").objective.polynomial_degree() == 2


def test_other_nonlinear_terms_stay_beside_a_cancelled_product():
    """50 q − q² is largest at q = 25."""
    m = seller()
    m.profit.deactivate()
    m.net = maximise(m.profit.expr - m.sold**2)
    assert_optimal(bl.solve(m), 625)
    assert m.sold.value == pytest.approx(25, abs=0.3)
