"""Branch and cut for a follower that sees only integers: each cut, and whole solves, against enumeration."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import bilevel as bl
from bilevel.algebra.program import Program
from bilevel.algorithms.cuts.milp_follower import MilpFollower
from bilevel.algorithms.methods.integer.intersection import intersection_cut
from bilevel.algorithms.methods.integer.responses import ResponsePool
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from integer_problems import assert_agrees, by_enumeration, by_linear_programs, draw, draw_packing
from plane_models import plane
from small_models import assert_optimal

pytestmark = pytest.mark.slow

FAMILIES = {
    "coupled": (lambda seed: draw(seed, sizes=(3, 4)), by_enumeration),
    "packing": (draw_packing, by_enumeration),
    "binary": (lambda seed: draw_packing(seed, (6, 6), most=1), by_enumeration),
    "mixed": (lambda seed: draw(seed, continuous=(3, 4)), by_linear_programs),
}


@pytest.fixture(autouse=True)
def _however_few_constraints(monkeypatch):
    monkeypatch.setattr(settings, "few_constraints", -1)


class Enumerated:
    """A random follower, a pool with some of its responses, and its optimal responses at every decision."""

    def __init__(self, seed):
        self.case = case = draw_packing(seed) if seed % 2 else draw(seed, sizes=(3, 3))
        (player,) = case.followers
        rows = sparse.csr_array(player.rows), player.lower, player.upper
        self.follower = MilpFollower(
            Program(1.0 * case.low, 1.0 * case.high, case.whole, *rows, player.cost), player.own
        )
        self.linking, self.rng = self.follower.linking, np.random.default_rng(seed)
        points = np.array(list(case.grid(range(len(case.low)))), dtype=float)
        points = points[player.admits(points)]
        costs = points[:, player.own] @ player.cost[player.own]
        is_optimal = [
            cost == costs[(points[:, :3] == x).all(axis=1)].min() for x, cost in zip(points[:, :3], costs, strict=True)
        ]
        self.optimal = np.column_stack([points, costs])[is_optimal]
        """Each with the follower's cost as its last entry."""
        self.pool = ResponsePool(self.follower)
        for point in self.optimal[::3]:
            self.pool.add(point[player.own])

    def random_box(self):
        """Its ends over the linking variables, and the optimal points within it."""
        lower, upper = (
            1.0
            * np.sort(self.rng.integers(self.case.low, self.case.high + 1, (2, len(self.case.low))), axis=0)[
                :, self.linking
            ]
        )
        decisions = self.optimal[:, self.linking]
        return lower, upper, self.optimal[((lower <= decisions) & (decisions <= upper)).all(axis=1)]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-4, 5_000_000), (1e5, -1000)])
def test_random_problems_agree_with_enumeration(family, unit, origin):
    build, enumerate_all = FAMILIES[family]
    for seed in range(abs(origin), abs(origin) + 6):
        case = build(seed)
        result = bl.solve(case.model(unit, origin))
        assert_agrees(result, enumerate_all(case), seed)
        assert "value-function cuts" not in [stage.name for stage in result.statistics], seed


def test_no_optimal_response_is_lost_to_dominance():
    fixed = 0
    for each in map(Enumerated, range(0, 40, 2)):
        (lower, upper), responses = each.follower.undominated_bounds(), each.optimal[:, each.follower.own]
        assert ((lower <= responses) & (responses <= upper)).all()
        fixed += (lower == upper).sum()
    assert fixed > 3


def test_the_upper_bound_cut_holds_in_its_box():
    tight = 0
    for each in map(Enumerated, range(12)):
        for _ in range(8):
            lower, upper, inside = each.random_box()
            if (safe := each.follower.respond_to_all(lower, upper, Deadline()).point) is not None:
                assert each.pool.add(safe) >= each.pool.cost_within(lower, upper)
            worst, bound = inside[:, -1].max(initial=-math.inf), each.pool.cost_within(lower, upper)
            assert worst <= bound
            tight += bound - worst < 1e-6
    assert tight > 20


def test_a_response_stays_a_bound_until_a_threatening_variable_moves():
    checked = 0
    for each in map(Enumerated, range(12)):
        for _ in range(8):
            lower, upper, inside = each.random_box()
            signs = each.rng.choice([-1.0, 1.0], len(lower))
            corner = np.where(signs > 0, lower, upper)
            if (cost := each.pool.cost_within(corner, corner)) < math.inf:
                has_moved = (inside[:, each.linking] != corner) & each.pool.threats(corner, signs, lower, upper)
                assert (inside[~has_moved.any(axis=1), -1] <= cost).all()
                checked += (~has_moved.any(axis=1)).sum()
    assert checked > 100


def test_an_intersection_cut_removes_the_vertex_and_no_optimal_point_of_its_cone():
    checked = 0
    for each in map(Enumerated, range(12)):
        box = np.append(each.case.low, -1e3), np.append(each.case.high, 1e3)
        for _ in range(40):
            lower, upper, inside = each.random_box()
            vertex = np.append(each.rng.uniform(each.case.low, each.case.high), each.rng.uniform(-20, 10))
            if not len(inside) or (free_set := each.pool.free_set(vertex, lower, upper)) is None:
                continue
            facets, slacks = free_set
            assert ((inside - vertex) @ facets.T >= slacks - 1e-9).any(axis=1).all()
            normals = each.rng.normal(size=(len(vertex), len(vertex)))
            normals *= np.sign(normals @ (inside[0] - vertex))[:, None]
            if cut := intersection_cut((normals, normals @ vertex), facets, slacks, box):
                in_cone = inside[((inside - vertex) @ normals.T >= 0).all(axis=1)]
                assert vertex @ cut[0] < cut[1] <= (in_cone @ cut[0]).min()
                checked += 1
    assert checked > 50


def test_a_problem_that_presolving_would_finish_is_still_shown_to_the_follower():
    """The constraints leave only x = 1 and y = 2, and the follower would take y = 3 if it could."""
    for most, status in ((2, "optimal"), (3, "infeasible")):
        m = plane(
            lambda x, y: x + y, lambda x, y: -y, rows=lambda x, y: [y <= x + 2], x=(1, 1), y=(0, most), integer="xy"
        )
        m.only = pyo.Constraint(expr=m.f.y == 2)
        assert bl.solve(m).status == status


def test_symmetric_variables_that_the_follower_tells_apart():
    """All is symmetric in the relaxation but the follower's prices. It takes the dearest item that is open to it."""
    for prices in ([1, 2, 3, 4], [4, 3, 2, 1], [2, 4, 1, 3]):
        m = pyo.ConcreteModel()
        m.x, m.f = pyo.Var(within=pyo.Binary), bl.Follower()
        m.f.y = pyo.Var(range(4), within=pyo.Binary)
        m.f.room = pyo.Constraint(expr=sum(m.f.y.values()) <= 1 + m.x)
        m.f.gain = pyo.Objective(expr=-sum(price * m.f.y[j] for j, price in enumerate(prices)))
        m.cost = pyo.Objective(expr=sum(m.f.y.values()) - 3 * m.x)
        assert_optimal(bl.solve(m), -1)
        assert [m.f.y[j].value for j in range(4)] == [price > 2 for price in prices]


def test_a_search_that_is_cut_short_at_any_moment_claims_nothing_false():
    case = draw_packing(3, (4, 4))
    best = by_enumeration(case)
    for limit in np.linspace(0.005, 0.12, 16):
        result = bl.solve(case.model(), time_limit=limit)
        assert result.status != "infeasible"
        assert result.bound is None or result.bound <= best + 1e-6
        assert result.objective is None or result.objective >= best - 1e-6
