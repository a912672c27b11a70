"""SOS constraints, `Piecewise`, and the prices of a follower with integers."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import bilevel as bl
from small_models import assert_optimal, maximise, minimise, seller, two_levels


def with_set(level, bounds=(0, 1), weights=(1, 2, 3, 4), in_follower=False):
    """Four members are worth 5, 1, 4 and 2 a unit, and the follower passes their worth on."""
    m = two_levels(y=(-20, 20))
    owner = m.f if in_follower else m
    owner.w = pyo.Var(range(4), bounds=bounds)
    owner.few = pyo.SOSConstraint(var=owner.w, weights=dict(enumerate(weights)), sos=level)
    m.f.worth = pyo.Constraint(expr=m.f.y <= sum(a * owner.w[k] for k, a in enumerate((5, 1, 4, 2))))
    m.f.gain = maximise(m.f.y)
    m.gain = maximise(m.f.y) if not in_follower else minimise(m.f.y)
    return m


@pytest.mark.parametrize("in_follower", [False, True])
@pytest.mark.parametrize(
    ("level", "weights", "optimum"),
    [(1, (1, 2, 3, 4), 5), (2, (1, 2, 3, 4), 6), (2, (1, 3, 2, 4), 9), (3, (1, 2, 3, 4), 10)],
)
def test_only_members_that_are_neighbours_by_weight_are_nonzero(level, weights, optimum, in_follower):
    m = with_set(level, weights=weights, in_follower=in_follower)
    before = [each.name for each in m.component_objects()]
    assert_optimal(bl.solve(m), optimum)
    assert [each.name for each in m.component_objects()] == before


def test_members_may_be_negative_unbounded_or_fixed():
    m = with_set(2, bounds=(-1, 1))
    m.gain.sense = pyo.minimize
    assert_optimal(bl.solve(m), -6)
    m = with_set(1, bounds=(0, None))
    m.ball = pyo.Constraint(expr=sum(each**2 for each in m.w.values()) <= 1)
    assert_optimal(bl.solve(m), 5)
    m = with_set(2)
    m.w[1].fix(0.5)
    m.w[0].fix(0)
    assert_optimal(bl.solve(m), 4.5)
    m.few.deactivate()
    assert_optimal(bl.solve(m), 6.5)


def piecewise_seller(form):
    """The cost is 30 a unit up to 20, and 5 a unit beyond. So 40 at a price of 50 earn 2,000 − 700."""
    m = seller()
    m.cost = pyo.Var()
    points = {"pw_pts": [0, 20, 80], "f_rule": [0, 600, 900]}
    m.curve = pyo.Piecewise(m.cost, m.sold, pw_constr_type="EQ", pw_repn=form, **points)
    m.profit.expr -= m.cost
    return m


@pytest.mark.parametrize("form", ["SOS2", "CC", "DCC", "DLOG", "LOG", "MC", "INC", "BIGM_BIN", "BIGM_SOS1"])
def test_a_leader_may_have_a_piecewise_cost(form):
    m = piecewise_seller(form)
    result = bl.solve(m)
    assert_optimal(result, 1300)
    assert (m.sold.value, m.cost.value) == pytest.approx((40, 700))
    assert result.worst_case().objective == pytest.approx(400 - 700)


@pytest.mark.parametrize("in_place", [False, True])
def test_a_set_is_exported_with_binaries_and_explained(in_place):
    m = piecewise_seller("SOS2")
    assert "window" in bl.explain(m).text()
    if in_place:
        pyo.TransformationFactory("bilevel.kkt").apply_to(m, encoding=bl.BigM(1e3))
    single = m.clone() if in_place else bl.reformulate(m, "kkt", encoding=bl.BigM(1e3))
    pyo.SolverFactory("highs").solve(single)
    assert (single.single_level if in_place else single).origin.load().passed
    assert pyo.value((single if in_place else m).profit) == pytest.approx(1300)


def test_each_player_of_a_game_may_have_a_set():
    """Each would take both of its goods, and must choose the better one."""
    m = pyo.ConcreteModel()
    m.player = bl.Follower([0, 1])
    for player in m.player.values():
        player.take = pyo.Var([0, 1], bounds=(0, 1))
        player.one = pyo.SOSConstraint(var=player.take, sos=1)
    for k, player in m.player.items():
        player.gain = maximise(2 * player.take[k] + player.take[1 - k] * m.player[1 - k].take[1 - k])
    assert bl.solve(m).status == "equilibrium"
    assert [each.value for player in m.player.values() for each in player.take.values()] == pytest.approx([1, 0, 0, 1])


def committed(units, demands, most=30, sense=1, within=pyo.Reals):
    """A seller beside units of (start cost, cost, least, most), which are on or off for all hours, and a peaker."""
    m = pyo.ConcreteModel()
    hours = range(len(demands))
    m.sold = pyo.Var(hours, bounds=(0, most), within=within)
    f = m.market = bl.Follower(pricing="fixed")
    f.on = pyo.Var(range(len(units)), within=pyo.Binary)
    f.output, f.peaker = pyo.Var(f.on.index_set(), hours, bounds=(0, None)), pyo.Var(hours, bounds=(0, None))
    f.least = pyo.Constraint(f.output.index_set(), rule=lambda f, g, t: f.output[g, t] >= units[g][2] * f.on[g])
    f.most = pyo.Constraint(f.output.index_set(), rule=lambda f, g, t: f.output[g, t] <= units[g][3] * f.on[g])
    f.balance = pyo.Constraint(hours, rule=lambda f, t: sum(f.output[:, t]) + f.peaker[t] + m.sold[t] == demands[t])
    cost = sum(units[g][0] * f.on[g] + units[g][1] * sum(f.output[g, :]) for g in f.on) + 90 * sum(f.peaker.values())
    f.cost = pyo.Objective(expr=sense * cost, sense=sense)
    m.profit = maximise(sum(bl.price(f.balance[t], of=m.sold[t]) * m.sold[t] for t in hours))
    return m


TWO_UNITS = [(100, 10, 0, 60), (400, 50, 0, 100)]


@pytest.mark.parametrize("sense", [1, -1])
def test_a_price_is_that_of_the_optimal_commitment(sense):
    """Below a residual of 10, the second unit is not worth its start, and the peaker sets 90: so sell 40 at 90."""
    m = committed(TWO_UNITS, [100], most=80, sense=sense)
    assert_optimal(bl.solve(m), 3600)
    assert (m.market.on[1].value, pyo.value(bl.dual(m.market.balance[0]))) == pytest.approx((0, 90 * sense))
    m.sold.setub(25)
    assert_optimal(bl.solve(m), 25 * 50)


def test_each_scenario_has_its_own_commitment():
    """Of the demands 8 and 15, the first is left to the peaker at 30 once 3 are sold. The other is served at 10."""

    def market(f, demand):
        f.on, f.output, f.peaker = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 50))
        f.running = pyo.Constraint(expr=f.output <= 20 * f.on)
        f.balance = pyo.Constraint(expr=f.output + f.peaker + m.sold == demand)
        f.cost = minimise(100 * f.on + 10 * f.output + 30 * f.peaker)

    m = pyo.ConcreteModel()
    m.sold = pyo.Var(bounds=(0, 5))
    m.market = bl.Follower([8, 15], rule=market, pricing="fixed")
    m.profit = maximise(sum(bl.price(each.balance, of=m.sold) for each in m.market.values()) * m.sold)
    assert_optimal(bl.solve(m, time_limit=20), (30 + 10) * 5)


def enumerated(units, demands, most):
    """The best profit over whole sales, by merit order. Demands are fractional, so that each price is unique."""

    def cleared(on, sales):
        running = [unit for unit, is_on in zip(units, on, strict=True) if is_on]
        costs, bounds = [unit[1] for unit in running] + [90], [unit[2:] for unit in running] + [(0, None)]
        hours = [linprog(costs, A_eq=[[1] * len(costs)], b_eq=[rest], bounds=bounds) for rest in demands - sales]
        if not all(hour.success for hour in hours):
            return np.inf, 0
        cost = sum(hour.fun for hour in hours) + sum(unit[0] for unit in running)
        return round(cost, 6), -sales @ [hour.eqlin.marginals[0] for hour in hours]

    decisions = map(np.array, itertools.product(range(most + 1), repeat=len(demands)))
    return max(-min(cleared(on, each) for on in itertools.product([0, 1], repeat=len(units)))[1] for each in decisions)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_fixed_pricing_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    units, demands = random.integers([20, 5, 0, 3], [150, 60, 3, 7], (3, 4)).tolist(), random.integers(5, 14, 2) + 0.5
    result = bl.solve(committed(units, demands.tolist(), most=3, within=pyo.Integers))
    assert_optimal(result, enumerated(units, demands, 3))


def test_prices_that_the_model_does_not_use_have_values_after_the_solve():
    m = committed(TWO_UNITS, [100], most=20)
    m.profit.expr = m.sold[0]
    assert_optimal(bl.solve(m), 20)
    prices = bl.dual(m.market.balance[0]), bl.dual(m.market.peaker[0]), bl.dual(m.market.on[0])
    assert list(map(pyo.value, prices)) == pytest.approx([50, 90 - 50, 100 - 60 * (50 - 10)], rel=1e-6)


def test_an_unknown_pricing_is_refused():
    with pytest.raises(bl.BilevelError, match=r"pricing.*fixed"):
        bl.Follower(pricing="convex hull")
