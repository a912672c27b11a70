"""Lagrangian decomposition and root cuts give valid bounds, against enumeration of active sets."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag

import bilevel as bl
from bilevel.algorithms.auto import solve_part
from bilevel.algorithms.methods import root_cuts
from bilevel.algorithms.methods.lagrangian.blocks import Blocks
from bilevel.algorithms.methods.lagrangian.method import _halves, decompose
from bilevel.algorithms.methods.lagrangian.relaxation import LagrangianRelaxation
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from bilevel.solvers.warm_lp import WarmLp
from random_problems import Instance, as_model, draw, enumerate_optimum, optimum_of
from small_models import assert_optimal, maximise, minimise


def three_blocks(seed):
    """Three problems in one follower, which see the same decision. In some, the leader's constraint ties them too."""
    rng, count = np.random.default_rng(seed), 3
    rows = np.hstack([rng.integers(-3, 4, (count, 1)), block_diag(*rng.integers(1, 4, (count, 1, 2)))])
    coupling = rng.integers(-2, 3, (seed % 2, 1 + 2 * count)).astype(float)
    return Instance(
        leaders=1,
        integer=seed % 3 == 0,
        lower=np.zeros(1 + 2 * count),
        upper=np.r_[2.0, [4.0, np.inf] * count],
        cost=rng.integers(-4, 5, 1 + 2 * count).astype(float),
        dual_cost=rng.integers(-3, 1, count) * float(seed % 4 == 0),
        coupling=coupling,
        coupling_limit=np.full(len(coupling), 6.0),
        follower_cost=rng.integers(1, 6, 2 * count).astype(float),
        tolls=rng.integers(0, 3, (2 * count, 1)) * float(seed % 5 < 2),
        rows=rows.astype(float),
        row_lower=(demands := rng.integers(7, 12, count).astype(float)),
        row_upper=demands,
    )


@cache
def optimum_of_blocks(seed):
    return enumerate_optimum(three_blocks(seed))


class Watched(Search):
    """It keeps every bound as it was submitted, as the state would hide one that a point refutes."""

    def __init__(self, instance):
        super().__init__(read(as_model(instance)[0]), SolveOptions(), Deadline(60), solve_part=solve_part)
        self.bounds, submit = [], self.state.submit_bound
        self.state.submit_bound = lambda bound, source: (self.bounds.append(bound), submit(bound, source))
        lp = self.kkt.mpec.program.linear_relaxation()
        point = WarmLp(lp).minimise(lp.cost, Deadline()).point
        self.relaxed = -np.inf if point is None else lp.objective(point) * self.kkt.mpec.scaling.objective


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [1, 100])
def test_no_lagrangian_bound_cuts_off_the_optimum(monkeypatch, nodes):
    monkeypatch.setattr(settings, "block_violated_pairs", 0.5)
    monkeypatch.setattr(settings, "pass_first_nodes", nodes)
    tighter = 0
    for seed in range(24):
        optimum, search = optimum_of_blocks(seed), Watched(three_blocks(seed))
        decompose(search.kkt, search.kkt.mpec, lambda: -np.inf, search.deadline)
        assert max(search.bounds, default=-np.inf) <= optimum + 1e-6 <= search.state.objective + 2e-6
        tighter += search.state.bound > search.relaxed + 0.01
    assert tighter >= 8


def test_a_block_with_one_member_of_a_pair_keeps_every_feasible_point():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.f = f = bl.Follower()
    f.y = pyo.Var()
    f.limit = pyo.Constraint(expr=f.y + m.x <= 5)
    f.gain, m.cost = maximise(f.y), minimise(f.y)
    mpec = Search(read(m), SolveOptions(), Deadline()).kkt.mpec
    feasible = mpec.from_problem(np.array([1.0, 3.0, 2.0]))  # the dual, y and x
    assert mpec.program.linear_violation(feasible) < 1e-9
    is_dual = np.isin(np.arange(mpec.program.width), mpec.pairs.multiplier)
    columns = np.array([is_dual, ~is_dual]) & (mpec.program.lower < mpec.program.upper)
    blocks = Blocks(columns, columns @ abs(mpec.program.matrix).T > 0)
    assert all(part.holds(feasible[part.columns]) for part in LagrangianRelaxation(mpec, blocks, feasible).parts)


@pytest.mark.parametrize("upper", [0.4, 1.0, 1.7, np.inf])
def test_branching_on_a_linking_integer_loses_no_whole_value(upper):
    mpec = Search(read(as_model(three_blocks(0))[0]), SolveOptions(), Deadline()).kkt.mpec
    (column,) = integers = np.flatnonzero(mpec.program.integer)
    program = replace(mpec.program, upper=np.where(mpec.program.integer, upper, mpec.program.upper))
    halves = _halves(replace(mpec, program=program), integers, np.full(program.width, min(upper, 1.0)))
    for value in range(int(min(upper, 3)) + 1):
        assert sum(half.program.lower[column] <= value <= half.program.upper[column] for half in halves) == 1


@pytest.mark.slow
def test_no_root_cut_cuts_off_the_optimum():
    tighter = 0
    cases = [(draw(seed), optimum_of(seed)) for seed in range(60)]
    for instance, optimum in cases + [(three_blocks(seed), optimum_of_blocks(seed)) for seed in range(24)]:
        root_cuts.run(search := Watched(instance), search.deadline)
        assert max(search.bounds, default=-np.inf) <= optimum + 1e-6
        tighter += search.state.bound > search.relaxed + 0.01
    assert tighter >= 20


def tolls(roads=12, users=25):
    """Each road's toll meets users who pay up to their own limit. The roads have nothing to do with each other."""
    limits = np.random.default_rng(0).integers(1, 100, (roads, users))
    m = pyo.ConcreteModel()
    m.toll = pyo.Var(range(roads), bounds=(0, 100))
    m.f = f = bl.Follower()
    f.uses = pyo.Var(range(roads), range(users), bounds=(0, 1))
    f.cost = minimise(sum((m.toll[r] - int(limits[r, u])) * f.uses[r, u] for r, u in f.uses))
    m.revenue = maximise(sum(m.toll[r] * f.uses[r, u] for r, u in f.uses))
    return m, (-np.sort(-limits) * np.arange(1, users + 1)).max(axis=1).sum()


@pytest.fixture
def _no_hull(monkeypatch):
    monkeypatch.setattr(settings, "hull_most_columns", 0)


@pytest.mark.slow
@pytest.mark.usefixtures("_no_hull")
def test_independent_components_are_solved_apart():
    m, optimum = tolls()
    with ThreadPoolExecutor(2) as threads:
        result = bl.solve(m, executor=threads, time_limit=120)
    assert_optimal(result, optimum)
    assert result.method == "Lagrangian decomposition"


@pytest.mark.slow
@pytest.mark.usefixtures("_no_hull")
def test_blocks_are_solved_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    m, optimum = tolls()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(**options) as client, distributed.get_task_stream(client) as tasks:
        result = bl.solve(m, executor=client.get_executor(pure=False), time_limit=120)
    assert_optimal(result, optimum)
    assert len(tasks.data) >= 2
