"""LPs under changed bounds, solved through a working set or block by block, against SciPy on the whole LP."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from bilevel.algebra.program import Program
from bilevel.algorithms.tree.node_lp import Relaxation
from bilevel.algorithms.tree.sifting import Sifting
from bilevel.deadline import Deadline
from bilevel.solvers.block_lp import BlockLp
from bilevel.solvers.safe_bounds import SafeDualBound
from bilevel.solvers.warm_lp import WarmLp


def random_lp(seed, height=40, width=70, density=0.08):
    """Feasible and bounded, with free, one-sided, boxed and fixed columns and rows, and with ties."""
    draw = np.random.default_rng(seed)
    entries = draw.integers(-3, 4, (height, width)) * (draw.random((height, width)) < density)
    matrix, point = sparse.csr_array(entries.astype(float)), draw.integers(0, 4, width).astype(float)

    def around(levels):
        room = draw.choice([0, 1, 3, np.inf], (2, len(levels)), p=[0.3, 0.3, 0.2, 0.2])
        signs = draw.integers(-2, 3, len(levels))
        return levels - room[0], levels + room[1], signs * np.isfinite(np.where(signs > 0, *room))

    (lower, upper, reduced), (row_lower, row_upper, duals) = around(point), around(matrix @ point)
    return Program(lower, upper, np.zeros(width, dtype=bool), matrix, row_lower, row_upper, matrix.T @ duals + reduced)


def least(lp):
    rows = LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper)
    found = milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper), options={"presolve": False})
    assert found.status in (0, 2)
    return found.fun if found.status == 0 else math.inf


def within(lp, ranges):
    lower, upper = lp.lower.copy(), lp.upper.copy()
    for column, ends in ranges.items():
        lower[column], upper[column] = ends
    return replace(lp, lower=lower, upper=upper)


def assert_feasible(lp, point):
    assert ((lp.lower <= point + 1e-7) & (point <= lp.upper + 1e-7)).all()
    assert ((lp.row_lower <= lp.matrix @ point + 1e-6) & (lp.matrix @ point <= lp.row_upper + 1e-6)).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_working_set_gives_the_whole_lps_optimum_or_its_infeasibility_or_a_valid_bound(seed):
    lp, draw = random_lp(seed), np.random.default_rng(seed)
    simplex = WarmLp(lp)
    root = simplex.minimise(lp.cost, Deadline()).point
    working, nodes, kinds = Sifting(lp, root, simplex.basic()), [({}, None)], []
    for _ in range(60):
        ranges, basis = nodes[draw.integers(len(nodes))]
        column = int(draw.integers(lp.width))
        level = float(np.clip(root[column] + draw.integers(-4, 5), lp.lower[column], lp.upper[column]))
        ranges = {column: (level, level), **ranges}
        expected = least(narrowed := within(lp, ranges))
        ceiling = lp.cost @ root + draw.choice([2.5, np.inf])
        if (solved := working.minimise(ranges, ceiling, Deadline(), basis)) is None:
            kinds.append("undecided")
        elif solved.point is None:
            kinds.append("closed")
            assert ceiling <= solved.value <= expected + 1e-7
        else:
            kinds.append("optimal")
            assert (solved.value, lp.cost @ solved.point) == pytest.approx((expected, expected), abs=1e-6)
            assert_feasible(narrowed, solved.point)
            nodes.append((ranges, solved.basis))
    assert kinds.count("undecided") <= 3
    assert {"closed", "optimal"} <= set(kinds)


def test_a_working_set_that_runs_out_of_time_claims_nothing():
    lp = random_lp(0)
    simplex = WarmLp(lp)
    root = simplex.minimise(lp.cost, Deadline()).point
    assert Sifting(lp, root, simplex.basic()).minimise({0: (root[0], root[0])}, math.inf, Deadline(0)) is None


def test_a_working_set_whose_tableau_is_empty_does_not_crash():
    """Minimise y, with x free of all rows and y − z = 1. The first member, x, moves no basic column."""
    lower, upper, one = np.zeros(3), np.full(3, 5.0), np.ones(1)
    lp = Program(lower, upper, lower > 0, sparse.csr_array([[0.0, 1.0, -1.0]]), one, one, np.array([0.0, 1.0, 0.0]))
    working = Sifting(lp, np.array([0.0, 1.0, 0.0]), np.array([1]))
    ranges = [(0.0, 2.0), (3.0, 3.0), (0.0, 0.0)]
    assert [working.minimise({1: ends}, math.inf, Deadline()).value for ends in ranges] == [1, 3, math.inf]


def side_by_side(first, second):
    names = "lower", "upper", "integer", "row_lower", "row_upper", "cost"
    parts = {name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in names}
    return Program(matrix=sparse.csr_array(sparse.block_diag([first.matrix, second.matrix])), **parts)


def test_the_nodes_of_a_large_tree_have_the_values_of_their_lps():
    lp = side_by_side(*(random_lp(seed, 500, 800, 0.005) for seed in (1, 2)))
    relaxation, draw = Relaxation(lp, Deadline()), np.random.default_rng(0)
    nodes = [(relaxation.root, {})]
    with ThreadPoolExecutor(1) as pool:
        for _ in range(25):
            node, ranges = nodes[draw.integers(len(nodes))]
            columns = draw.choice(np.setdiff1d(np.flatnonzero(lp.lower < lp.upper), list(ranges)), 2, replace=False)
            levels = np.clip(relaxation.point(node) + draw.choice([-1, 1]), lp.lower, lp.upper)
            branches = [(j, levels.item(j), levels.item(j)) for j in columns.tolist()]
            for child, (column, *ends) in zip(relaxation.children(node, branches, pool), branches, strict=True):
                expected = least(within(lp, own := {**ranges, column: ends}))
                assert relaxation.value(child) == pytest.approx(expected, abs=1e-5)
                nodes += [(child, own)] * (expected < math.inf)
    assert any(solver.sifting for solver in relaxation._solvers)


def test_blocks_that_are_solved_apart_give_the_whole_lps_optimum_and_duals():
    lp = side_by_side(*(random_lp(seed, 200, 400, 0.01) for seed in (3, 4)))
    lp = replace(lp, lower=np.maximum(lp.lower, -9), upper=np.minimum(lp.upper, 9))
    blockwise, draw = BlockLp(lp, Relaxation(lp, Deadline()).start), np.random.default_rng(0)
    for step in range(8):
        cost = lp.cost + draw.normal(size=lp.width) * (np.arange(lp.width) < 400) * (step % 2)
        column = int(draw.integers(400, 800))
        changed = replace(within(lp, {column: (lp.upper[column],) * 2} if step % 3 else {}), cost=cost)
        vertex, expected = blockwise.minimise(cost, Deadline(), changed), least(changed)
        assert (vertex.point is None) == (expected == math.inf)
        if vertex.point is not None:
            assert_feasible(changed, vertex.point)
            assert cost @ vertex.point == pytest.approx(expected, abs=1e-5)
            assert SafeDualBound(changed).bound(cost, vertex.row_duals) == pytest.approx(expected, abs=1e-4)
