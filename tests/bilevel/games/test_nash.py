"""Followers with no leader, against closed forms and enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from game_models import cournot, outputs


def players(**bounds):
    m = pyo.ConcreteModel()
    for name, limits in bounds.items():
        m.add_component(name, bl.Follower())
        m.component(name).x = pyo.Var(bounds=limits)
    return m


@pytest.mark.parametrize("kind", [bl.Follower, bl.Leader])
@pytest.mark.parametrize(
    ("costs", "expected"), [([10, 20, 30], [30, 20, 10]), ([10, 10, 60], [30, 30, 0]), ([10] * 8, [10] * 8)]
)
def test_cournot(kind, costs, expected):
    """Each firm that sells has output = price − cost, and so earns its output squared."""
    m = cournot(costs, kind)
    result = bl.solve(m)
    assert (result.status, outputs(m)) == ("equilibrium", pytest.approx(expected, abs=1e-6))
    assert [player.objective for player in result.players.values()] == pytest.approx(np.square(expected), abs=1e-5)
    with pytest.raises(bl.BilevelError, match="nobody moves first"):
        result.worst_case()


def test_a_shared_row_has_one_multiplier():
    """With a + b = 30, the conditions 60 − a = μ and 50 − b = μ give μ = 40."""
    m = cournot([10, 20])
    m.cap = pyo.Constraint(expr=m.total <= 30)
    assert (bl.solve(m).status, outputs(m)) == ("equilibrium", pytest.approx([20, 10]))
    assert bl.solve(m.clone()).status == "equilibrium"


def test_so_has_a_row_that_each_player_declares_in_its_own_way():
    m = cournot([10, 20])
    m.firm[0].cap = pyo.Constraint(expr=m.total <= 30)
    m.firm[1].cap = pyo.Constraint(expr=60 - 2 * m.firm[1].output >= 2 * m.firm[0].output)
    m.firm[1].profit.expr, m.firm[1].profit.sense = -m.firm[1].profit.expr, pyo.minimize
    assert (bl.solve(m).status, outputs(m)) == ("equilibrium", pytest.approx([20, 10]))
    assert bl.dual(m.firm[0].cap).value == pytest.approx(40)


def test_a_row_of_one_player_binds_only_that_one():
    """The other sells (80 − a) / 2, and a + b = 45."""
    m = cournot([10, 20])
    m.firm[0].cap = pyo.Constraint(expr=m.total <= 45)
    assert (bl.solve(m).status, outputs(m)) == ("equilibrium", pytest.approx([10, 35]))


def test_a_nonlinear_shared_row():
    """The variational equilibrium maximises 3a + 4b on the disc."""
    m = players(a=(0, 9), b=(0, 9))
    m.a.gain, m.b.gain = pyo.Objective(expr=-3 * m.a.x), pyo.Objective(expr=-4 * m.b.x)
    m.disc = pyo.Constraint(expr=m.a.x**2 + m.b.x**2 <= 25)
    assert (bl.solve(m).status, m.a.x.value, m.b.x.value) == ("equilibrium", pytest.approx(3), pytest.approx(4))


def test_a_contest():
    """Tullock's, for a prize of 100: each spends a quarter of it."""
    m = players(a=(1, 100), b=(1, 100))
    for own in (m.a, m.b):
        own.gain = pyo.Objective(expr=100 * own.x / (m.a.x + m.b.x) - own.x, sense=pyo.maximize)
    assert (bl.solve(m).status, m.a.x.value, m.b.x.value) == ("equilibrium", pytest.approx(25), pytest.approx(25))


def test_a_price_taker_with_constant_returns():
    """The price falls to its cost, at which it is indifferent between all outputs."""
    m = players(firm=(0, None), buyer=(0, None))
    m.buyer.supplied = pyo.Constraint(expr=m.buyer.x <= m.firm.x)
    m.buyer.utility = pyo.Objective(expr=7 * pyo.log(1 + m.buyer.x), sense=pyo.maximize)
    m.firm.profit = pyo.Objective(expr=(bl.dual(m.buyer.supplied) - 0.3) * m.firm.x, sense=pyo.maximize)
    assert (bl.solve(m).status, m.firm.x.value) == ("equilibrium", pytest.approx(7 / 0.3 - 1))


def test_a_kkt_point_of_a_nonconvex_player_is_no_equilibrium():
    """All slopes vanish at (0, 0), but a's best is an end of its range, and b copies it."""
    m = players(a=(-1, 2), b=(-5, 5))
    m.a.cost, m.b.cost = pyo.Objective(expr=-(m.a.x**2)), pyo.Objective(expr=(m.b.x - m.a.x) ** 2)
    assert (bl.solve(m).status, m.a.x.value, m.b.x.value) == ("equilibrium", pytest.approx(2), pytest.approx(2))


def test_a_player_with_a_kink():
    m = players(a=(0, 10), b=(0, 10))
    m.a.cost, m.b.cost = pyo.Objective(expr=abs(m.a.x - m.b.x / 2)), pyo.Objective(expr=abs(m.b.x - 4))
    assert (bl.solve(m).status, m.a.x.value, m.b.x.value) == ("equilibrium", pytest.approx(2), pytest.approx(4))


def test_a_game_that_is_proved_to_have_no_equilibrium():
    m = players(a=(0, None), b=(0, 1))
    m.a.cost, m.b.cost = pyo.Objective(expr=-m.a.x + m.b.x), pyo.Objective(expr=m.b.x)
    result = bl.solve(m, starts=1)
    assert result.status == "feasible"
    assert {"It is proved that the game has no equilibrium.", "a can gain without limit."} <= set(result.notes)


def test_shared_rows_that_cannot_be_met():
    m = cournot([10, 20])
    m.cap = pyo.Constraint(expr=m.total <= -1)
    assert bl.solve(m, starts=1).status == "infeasible"


def test_cournot_in_whole_units():
    m = cournot([10, 20], domain=pyo.NonNegativeIntegers)
    assert bl.solve(m).status == "equilibrium"
    a, b = outputs(m)
    assert (90 - a - b) * a == max((90 - q - b) * q for q in range(100))
    assert (80 - a - b) * b == max((80 - a - q) * q for q in range(100))


@pytest.mark.parametrize("seed", range(6))
def test_bimatrix_games_against_enumeration(seed):
    first, second = np.random.default_rng(seed).integers(-9, 10, (2, 3, 3))
    m = pyo.ConcreteModel()
    m.player = bl.Follower(range(2))
    for player in m.player.values():
        player.pick = pyo.Var(range(3), within=pyo.Binary)
        player.one = pyo.Constraint(expr=sum(player.pick.values()) == 1)
    cells = list(itertools.product(range(3), repeat=2))
    for player, table in zip(m.player.values(), (first, second), strict=True):
        payoff = sum(int(table[i, j]) * m.player[0].pick[i] * m.player[1].pick[j] for i, j in cells)
        player.payoff = pyo.Objective(expr=payoff, sense=pyo.maximize)
    result = bl.solve(m)
    regrets = np.stack([first.max(axis=0) - first, second.max(axis=1, keepdims=True) - second], axis=-1)
    i, j = (next(k for k in range(3) if player.pick[k].value == 1) for player in m.player.values())
    assert result.status == ("equilibrium" if (regrets.max(axis=-1) == 0).any() else "feasible")
    assert [player.regret for player in result.players.values()] == pytest.approx(regrets[i, j], abs=1e-3)


def test_a_variable_that_nobody_owns_is_refused():
    m = cournot([10, 20])
    m.price = pyo.Var()
    m.demand = pyo.Constraint(expr=m.price == 100 - m.total)
    with pytest.raises(bl.BilevelError, match=r"nobody decides price.*make it an Expression"):
        bl.solve(m)


def test_a_thin_margin_counts_on_a_quantity_that_a_row_limits():
    """The price is 1000.000005 whatever is sold, so that a million units earn 5."""
    m = players(seller=(0, None), buyer=(1000.000005, 1000.000005))
    m.seller.capacity = pyo.Constraint(expr=m.seller.x <= 1e6)
    m.seller.profit = pyo.Objective(expr=(m.buyer.x - 1000) * m.seller.x, sense=pyo.maximize)
    m.buyer.idle = pyo.Var(within=pyo.Binary)
    m.buyer.cost = pyo.Objective(expr=m.buyer.x + m.buyer.idle + 1e-6 * m.seller.x)
    seller = bl.solve(m).players["seller"]
    assert seller.objective + seller.regret == pytest.approx(5, rel=1e-3)


def test_a_convex_player_that_can_gain_without_limit():
    m = players(a=(None, None), b=(1, 2))
    m.a.free = pyo.Var(bounds=(0, None))
    m.a.cost = pyo.Objective(expr=(m.a.x - m.b.x) ** 2 - m.a.free * m.b.x)
    m.b.cost = pyo.Objective(expr=m.b.x + m.a.x + m.a.free)
    result = bl.solve(m, starts=1)
    assert (result.status, result.players["a"].regret) == ("feasible", None)
    assert any("appears to be unbounded" in note for note in result.notes)


def test_an_assertion_of_convexity_is_recorded_under_its_players_name():
    m = players(b=(0, 1))
    m.a = bl.Follower(convex=True)
    m.a.x = pyo.Var(bounds=(-1, 2))
    m.a.cost = pyo.Objective(expr=m.a.x**4 / 10 - m.a.x**2 + m.b.x * m.a.x / 10)
    m.b.cost = pyo.Objective(expr=(m.b.x - 0.5) ** 2 + m.a.x)
    result = bl.solve(m)
    assert (m.a.x.value, m.b.x.value) == pytest.approx((2, 0.5), abs=1e-5)
    assert [each.split(" is convex by your assertion")[0] for each in result.assumptions] == ["a"]
