"""A user's huge penalty or big-M must not let a tolerance pass for a proof."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from integer_problems import by_breakpoints, by_enumeration, draw
from small_models import assert_optimal, maximise, minimise


def facilities(seed, penalty):
    """The leader opens sites, and pays other rates than its followers do. Also gives the least cost, by enumeration."""
    rng, sites, towns = np.random.default_rng(seed), range(4), range(3)
    fixed = rng.integers(5, 60, 4)
    costs = np.array([[rng.permutation(19)[:4] + 1 for _ in towns] for _ in range(2)])
    demand, rates = rng.integers(1, 5, (2, 3)), rng.integers(1, 20, (2, 3, 4))
    fine = penalty if seed % 2 else 100
    m = pyo.ConcreteModel()
    m.open, m.f = pyo.Var(sites, within=pyo.Binary), bl.Follower(range(2))
    paid = sum(int(fixed[j]) * m.open[j] for j in sites)
    for s, f in m.f.items():
        f.y, f.short = pyo.Var(towns, sites, bounds=(0, None)), pyo.Var(towns, bounds=(0, None))
        f.rows, short = pyo.ConstraintList(), sum(f.short.values())
        for i in towns:
            f.rows.add(sum(f.y[i, :]) + f.short[i] == int(demand[s, i]))
        for j in sites:
            f.rows.add(sum(f.y[:, j]) <= 1e7 * m.open[j])
        f.cost = minimise(sum(int(costs[s, i, j]) * f.y[i, j] for i, j in f.y) + penalty * short)
        paid += sum(int(rates[s, i, j]) * f.y[i, j] for i, j in f.y) + fine * short
    m.cost = minimise(paid)

    def total(opened):
        chosen = np.where(opened, costs, np.inf).argmin(axis=2, keepdims=True)
        return fixed @ opened + (np.take_along_axis(rates, chosen, 2)[..., 0] * demand).sum()

    plans = filter(any, itertools.product([0, 1], repeat=4))
    return m, min(fine * demand.sum(), *map(total, plans))


@pytest.mark.parametrize(("seed", "penalty"), [(0, 1e6), (3, 1e7), (5, 1e7), (3, 1e9), (0, 1e11)])
@pytest.mark.parametrize("encoding", [None, "sos1", "big-m", "indicator"])
def test_a_huge_penalty_gives_no_false_bound(seed, penalty, encoding):
    m, least = facilities(seed, penalty)
    result = bl.solve(m, method="kkt", encoding=encoding)
    if encoding is None or result.status == "optimal":
        assert_optimal(result, least)
    else:
        assert result.status in ("feasible", "unknown")
        assert result.bound is None or result.bound <= least + 1e-4
        assert any("huge penalty" in note for note in result.notes)


def test_nor_a_false_verdict_of_infeasibility():
    m, least = facilities(0, 1e11)
    assert_optimal(bl.solve(m, method="strong-duality"), least)


@pytest.mark.parametrize("big", [1e4, 1e7, 1e9])
@pytest.mark.parametrize(("least_x", "infimum"), [(None, -1), (0, -1), (2.98, 1)])
def test_the_m_of_a_leaders_switch_does_not_widen_the_margin(big, least_x, infimum):
    """With the switch on, y is x rounded down. So 2y − x is least just short of the first whole x."""
    m = pyo.ConcreteModel()
    m.x, m.on, m.f = pyo.Var(bounds=(least_x, 5)), pyo.Var(within=pyo.Binary), bl.Follower()
    m.f.y = pyo.Var(bounds=(0, 5), within=pyo.Integers)
    m.f.row = pyo.Constraint(expr=m.f.y <= m.x + big * (1 - m.on))
    m.f.gain, m.cost = maximise(m.f.y), minimise(2 * m.f.y - m.x)
    assert_optimal(bl.solve(m), infimum)


@pytest.mark.parametrize("big", [1e7, 1e9])
def test_the_m_of_a_followers_switch_does_not_excuse_a_broken_row(big):
    """The follower switches on, and takes y = x. The leader then pays 100 − x."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(1, 4)), bl.Follower()
    f = m.f
    f.y, f.on = pyo.Var(bounds=(0, 10)), pyo.Var(within=pyo.Binary)
    f.rows = pyo.Constraint([0.5, 0], rule=lambda _, room: f.y <= m.x + room + big * (1 - f.on))
    f.gain, m.cost = maximise(f.y + 20 * f.on), minimise(100 * f.on + m.x - 2 * f.y)
    assert_optimal(bl.solve(m), 96)


@pytest.mark.parametrize(
    ("seed", "big", "family", "oracle"),
    [(2, 1e9, {}, by_enumeration), (5, 1e7, {"sizes": (1, 3), "continuous": (0,)}, by_breakpoints)],
)
def test_the_tree_ends_where_every_row_has_a_switch_that_is_on(seed, big, family, oracle):
    case = draw(seed, **family)
    m = case.model()
    m.on, rows = pyo.Var(within=pyo.Binary), m.f[0].rows
    m.rows.add(m.on >= 1)
    for row in list(rows.values()):
        row.deactivate()
        for sign, bound in ((1, row.ub), (-1, row.lb)):
            if bound is not None:
                rows.add(sign * (row.body - bound) <= big * (1 - m.on))
    result, least = bl.solve(m, time_limit=30), oracle(case)
    if least == np.inf:
        assert result.status == "infeasible"
    else:
        assert_optimal(result, least)
