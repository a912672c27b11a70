"""The certificate fails at each kind of wrong point, in any units."""

import numpy as np
import pyomo.environ as pyo
import pytest

from bilevel.certificate.check import certify
from bilevel.modeling.reader import read
from small_models import minimise, seller


def failures(m, **values):
    problem = read(m)
    certificate = certify(problem, np.array([float(values[source.local_name]) for source in problem.sources]))
    assert certificate.passed == all(check.passed for check in certificate.checks)
    return {check.name for check in certificate.checks if not check.passed}


@pytest.mark.parametrize("row", [1e-8, 1, 1e8])
@pytest.mark.parametrize("cost", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    ("sold", "cheap", "peaker", "price", "failing"),
    [
        (40, 60, 0, 50, set()),
        (40, 60, 0, 10, set()),
        (40, 60, 0, 50.01, {"duals"}),
        (50, 50, 0, 50, {"duals"}),
        (30, 59.99, 10.01, 50, {"follower optimality", "duals"}),
        (29.99, 60, 10, 50, {"constraints", "duals"}),
        (90, 10, 0, 10, {"bounds and integrality"}),
    ],
)
def test_each_fault_fails_its_check(row, cost, sold, cheap, peaker, price, failing):
    m = seller(lambda a, b, sold: row * (a + b + sold) == row * 100)
    m.market.cost.set_value(cost * m.market.cost.expr)
    assert failures(m, sold=sold, cheap=cheap, peaker=peaker, balance=price * cost / row) == failing
    assert m.sold.value is None


def test_a_dual_on_a_slack_row_fails():
    m = seller()
    m.market.cap = pyo.Constraint(expr=m.market.cheap <= 70)
    assert failures(m, sold=30, cheap=60, peaker=10, balance=50, cap=-40) == {"duals"}


def test_a_small_cost_does_not_hide_behind_a_large_one():
    m = seller()
    m.market.huge = pyo.Var(bounds=(1, 2))
    m.market.cost.deactivate()
    m.market.total = minimise(m.market.cost.expr + 1e12 * m.market.huge)
    assert "duals" in failures(m, sold=30, cheap=0, peaker=70, huge=1, balance=50)


def test_a_fractional_integer_and_a_big_m_row_fail():
    m = seller()
    m.built = pyo.Var(within=pyo.Binary)
    m.needs_plant = pyo.Constraint(expr=m.sold <= 1e9 * m.built)
    point = {"sold": 40, "cheap": 60, "peaker": 0, "balance": 50}
    assert failures(m, built=0, **point) == {"constraints"}
    assert failures(m, built=0.5, **point) == {"bounds and integrality"}


def test_huge_duals_that_cancel_do_not_confirm_a_response():
    m = seller()
    m.market.again = pyo.Constraint(expr=m.market.cheap + m.market.peaker + m.sold == 100)
    assert "follower optimality" in failures(m, sold=30, cheap=0, peaker=70, balance=1e20, again=-1e20)
