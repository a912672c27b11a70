"""`dual` of a follower's variable."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from small_models import assert_optimal, maximise, minimise, quadratic_market, seller, two_levels


@pytest.mark.parametrize("sense", [1, -1])
def test_a_leader_earns_the_rent_of_a_bound(sense):
    """It owns the 60 cheap units too, which earn 50 − 10 each while it sells at most 40."""
    m = seller(sense=sense)
    m.profit.expr -= sense * bl.dual(m.market.cheap) * m.market.cheap
    assert_optimal(bl.solve(m, method="branching"), 2000 + 60 * 40)
    assert pyo.value(bl.dual(m.market.cheap)) == pytest.approx(-40 * sense)


@pytest.mark.parametrize("sense", [1, -1])
def test_after_a_solve_they_agree_with_an_ordinary_solvers_suffix(sense):
    def market(block):
        block.y = pyo.Var(range(3), bounds=(1, 4))
        block.need = pyo.Constraint(expr=sum(block.y.values()) >= 7)
        block.cost = pyo.Objective(expr=sense * sum((1 + 2 * k) * block.y[k] for k in block.y), sense=sense)

    m, alone = pyo.ConcreteModel(), pyo.ConcreteModel(rule=market)
    m.f, m.cost = bl.Follower(rule=market), minimise(0)
    m.rc, alone.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    bl.solve(m)
    pyo.SolverFactory("appsi_highs").solve(alone)
    expected = pytest.approx([alone.rc[each] for each in alone.y.values()], abs=1e-6)
    assert [each.value for each in bl.dual(m.f.y).values()] == expected
    assert [m.rc[each] for each in m.f.y.values()] == expected


def test_that_of_a_quadratic_follower_may_be_in_a_constraint():
    """With g held to 70 or more by its bound, and a buyer who pays 30, the reduced cost is 10 + 70 − 30."""
    m = quadratic_market()
    m.market.g.setlb(70)
    m.market.spilled = pyo.Var(bounds=(0, None))
    m.market.balance.set_value(m.market.g - m.market.spilled + m.sold == 100)
    m.market.cost.expr -= 30 * m.market.spilled
    m.held = pyo.Constraint(expr=bl.dual(m.market.g) >= 45)
    m.profit.expr = -m.sold
    assert_optimal(bl.solve(m), -30)


def test_what_has_none_is_refused():
    m = two_levels(y=(0, 1))
    m.f.cost, m.gain = minimise(m.x * m.f.y), maximise(bl.dual(m.f.y))
    assert_optimal(bl.solve(m), 10)
    m.f.y.domain = pyo.Binary
    with pytest.raises(bl.BilevelError, match=r'f\.y is an integer.*pricing="fixed"'):
        bl.solve(m)
    m.f.y.fix(0)
    with pytest.raises(bl.BilevelError, match=r"is fixed\. Give it equal bounds"):
        bl.solve(m)
    m = two_levels(y=(0, 1))
    m.f.cost, m.gain = minimise(bl.dual(m.f.y) * m.f.y), maximise(m.x)
    with pytest.raises(bl.BilevelError, match="only a leader may"):
        bl.solve(m)
