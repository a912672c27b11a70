"""Compaction and the elimination of offer prices keep the optimum, against enumeration of active sets."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.compaction import compacted
from bilevel.algorithms.presolve.offer_prices import without_offer_prices
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.structure import derive_kkt
from bilevel.algorithms.tree.branch_and_bound import BranchAndBound
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from random_problems import Instance, as_model, draw, enumerate_optimum


def kkt_of(instance):
    return derive_kkt(read(as_model(instance)[0]), Deadline())


def assert_optimum(mpec, optimum):
    """Branch and bound on this MPEC alone finds a certified point with this value, and proves it."""
    search = Search(mpec.conditions.problem, SolveOptions(gap=1e-7), Deadline())
    BranchAndBound(MpecState(search, mpec), Deadline()).run(Deadline())
    assert (search.state.objective, search.state.bound) == pytest.approx((optimum, optimum), abs=1e-5)


@pytest.mark.slow
def test_compaction_keeps_the_optimum_under_any_cutoff_above_it():
    pairs_removed = columns_removed = 0
    for seed in range(30):
        if np.isfinite(optimum := enumerate_optimum(instance := draw(seed))):
            mpec = kkt_of(instance)
            for margin in (0.0, 1.0, np.inf):
                smaller = compacted(mpec, (optimum + margin) / mpec.scaling.objective, Deadline())
                assert_optimum(smaller, optimum)
                pairs_removed += len(mpec.pairs) - len(smaller.pairs)
                columns_removed += mpec.program.width - smaller.program.width
    assert pairs_removed > 20
    assert columns_removed > 50


def pool(seed, curve):
    """Two blocks of the leader's and one of a rival's meet a demand. The rival's cost may lie beyond the offers' range.

    `curve` limits the first offer less the second.
    """
    rng = np.random.default_rng(seed)
    floors, demand = rng.integers(0, 3, 2), rng.integers(1, 6, 1).astype(float)
    return Instance(
        leaders=2,
        integer=False,
        lower=np.r_[floors, 0.0, 0.0, 0.0],
        upper=np.r_[floors + rng.integers(1, 4, 2), 2.0, 2.0, np.inf],
        cost=np.r_[0.0, 0.0, rng.integers(-4, 5, 2), 0.0],
        dual_cost=rng.integers(-2, 1, 1).astype(float),
        coupling=np.array([[1.0, -1.0, 0.0, 0.0, 0.0]]),
        coupling_limit=np.array([curve]),
        follower_cost=np.r_[0.0, 0.0, rng.integers(-1, 7)],
        tolls=np.eye(3, 2),
        rows=np.array([[0.0, 0.0, 1.0, 1.0, 1.0]]),
        row_lower=demand,
        row_upper=demand,
    )


@pytest.mark.slow
@pytest.mark.parametrize("curve", [0.0, -1.0, 9.0])
def test_offer_prices_are_eliminated_only_where_no_optimum_is_lost(curve):
    eliminated = []
    for seed in range(12):
        if np.isfinite(optimum := enumerate_optimum(instance := pool(seed, curve))):
            mpec = kkt_of(instance)
            assert_optimum(smaller := without_offer_prices(mpec), optimum)
            eliminated.append(smaller is not mpec)
    assert {9.0: all(eliminated), 0.0: any(eliminated) and not all(eliminated), -1.0: not any(eliminated)}[curve]


def test_an_offer_price_that_costs_the_leader_something_stays():
    instance = pool(0, 9.0)
    mpec = kkt_of(replace(instance, cost=np.r_[1.0, 1.0, instance.cost[2:]]))
    assert without_offer_prices(mpec) is mpec


def test_steps_of_a_curve_that_face_different_prices_stay():
    instance = replace(pool(0, 0.0), lower=np.zeros(5), upper=np.r_[9.0, 9.0, 2.0, 2.0, np.inf])
    mpec, other = kkt_of(instance), kkt_of(replace(instance, rows=np.array([[0.0, 0.0, 2.0, 1.0, 1.0]])))
    assert without_offer_prices(mpec) is not mpec
    assert without_offer_prices(other) is other


def test_an_integer_keeps_whole_bounds():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(bounds=(0, 9), within=pyo.Integers)
    m.f = f = bl.Follower()
    f.y = pyo.Var(bounds=(0, 20))
    f.least = pyo.Constraint(expr=f.y >= m.n)
    f.cost, m.cost = pyo.Objective(expr=f.y), pyo.Objective(expr=2 * m.n)
    mpec = Search(read(m), SolveOptions(), Deadline()).kkt.mpec
    program = compacted(mpec, 5 / mpec.scaling.objective, Deadline()).program  # 2n ≤ 5
    assert program.upper[program.integer].tolist() == [2.0]
