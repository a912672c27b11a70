"""Proved bounds are never tighter than the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from bilevel.algebra.program import Program
from bilevel.algorithms.presolve.reduced_cost_tightening import bounds_by_reduced_costs
from bilevel.deadline import Deadline
from bilevel.solvers.safe_bounds import SafeDualBound
from bilevel.solvers.warm_lp import WarmLp


def random_lp(seed):
    """Feasible and bounded, with some free columns and some one-sided ones."""
    rng = np.random.default_rng(seed)
    matrix, inside = rng.normal(size=(6, 12)) * (rng.random((6, 12)) < 0.6), rng.uniform(1, 4, 12)
    matrix[range(3), range(3)] += 3
    lower, upper = np.r_[np.full(3, -np.inf), np.zeros(9)], np.r_[np.full(6, np.inf), np.full(6, 5.0)]
    cost = matrix.T @ rng.normal(size=6) + np.r_[np.zeros(3), rng.uniform(0.1, 1, 3), rng.normal(size=6)]
    return Program(lower, upper, lower > 1, sparse.csr_array(matrix), matrix @ inside, matrix @ inside, cost)


def least(lp, cost, budget=1e9):
    bounds = np.column_stack([lp.lower, lp.upper])
    return linprog(cost, lp.cost[None, :], [budget], lp.matrix, lp.row_lower, bounds=bounds).fun


@pytest.mark.parametrize("seed", range(20))
def test_screening_encloses_every_point_within_the_budget(seed):
    lp = random_lp(seed)
    simplex, budget = WarmLp(lp), least(lp, lp.cost) + 0.2
    duals = simplex.minimise(lp.cost, Deadline()).row_duals
    lower, upper = bounds_by_reduced_costs(lp, simplex.basic(), duals, budget, Deadline())
    assert np.isfinite([lower, upper]).all()
    for column, unit in enumerate(np.eye(lp.width)):
        assert lower[column] <= least(lp, unit, budget) + 1e-9
        assert upper[column] >= -least(lp, -unit, budget) - 1e-9


@pytest.mark.parametrize("error", [0, 1e-9, 1e-5, 1e-1])
def test_wrong_duals_weaken_a_bound_and_never_falsify_it(error):
    for seed in range(20):
        lp = random_lp(seed)
        duals = WarmLp(lp).minimise(lp.cost, Deadline()).row_duals + error * np.random.default_rng(seed).normal(size=6)
        boxed = replace(lp, lower=np.maximum(lp.lower, -1e3), upper=np.minimum(lp.upper, 1e3))
        for program in (lp, boxed):
            assert SafeDualBound(program).bound(lp.cost, duals) <= least(program, lp.cost) + 1e-9
        if not error:
            assert SafeDualBound(lp).bound(lp.cost, duals) == pytest.approx(least(lp, lp.cost))


def test_a_reduced_cost_within_a_solvers_tolerance_gives_no_bound_on_an_open_range():
    """Minimise y − 1e-10 x with x, y ≥ 0: a solver may stop at 0, but there is no least value."""
    zero, empty = np.zeros(2), np.empty(0)
    lp = Program(zero, zero + np.inf, zero > 0, sparse.csr_array((0, 2)), empty, empty, np.array([-1e-10, 1.0]))
    assert SafeDualBound(lp).bound(lp.cost, empty) == -np.inf
