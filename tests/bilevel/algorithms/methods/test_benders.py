"""Benders decomposition against the same two-stage programs given to SciPy in one piece, and cases worked by hand."""

import itertools
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import bilevel as bl
from marks import slow_except


def plant():
    """Capacity costs 3 a unit. Each day buys what it lacks, in lots of 4 at 10 a lot; the days count once and twice.

    With demands of 5 and 9, capacities of 1, 5 and 9 cost 3 + 10 + 2 × 20 = 53, 15 + 2 × 10 = 35, and 27.
    """
    m = pyo.ConcreteModel()
    m.capacity = pyo.Var(bounds=(0, 10))

    def day(b, demand):
        b.lots = pyo.Var(within=pyo.NonNegativeIntegers)
        b.enough = pyo.Constraint(expr=4 * b.lots + m.capacity >= demand)
        b.cost = pyo.Objective(expr=10 * b.lots)

    m.day = bl.Follower([5, 9], rule=day)
    m.total = pyo.Objective(expr=3 * m.capacity + m.day[5].cost.expr + 2 * m.day[9].cost.expr)
    return m


def random_data(seed):
    random = np.random.default_rng(seed)

    def sparse_whole(*shape):
        return random.integers(-4, 6, shape) * (random.random(shape) < 0.7)

    kind = ("binary", "integer", "continuous", "mixed")[seed % 4]
    follower = [
        SimpleNamespace(
            own=sparse_whole(3, 4),
            links=sparse_whole(3, 3),
            limits=random.integers(-4, 9, 3),
            equal=random.random(3) < 0.1,
            cost=random.integers(-5, 10, 4),
            link_cost=sparse_whole(3),
            whole=random.random(4) < (0.5 if seed % 3 else 0.0),
            weight=random.choice([0.25, 1.0, 91.25]),
            maximises=random.random() < 0.3,
        )
        for _ in range(3)
    ]
    whole = {"continuous": [0, 0, 0], "mixed": [1, 0, 1]}.get(kind, [1, 1, 1])
    return SimpleNamespace(
        followers=follower,
        whole=whole,
        most=1 if kind == "binary" else 4,
        cost=random.integers(-20, 40, 3),
        unit=10.0 ** random.integers(-3, 6),
        stretch=10.0 ** random.integers(-2, 4),
        maximises=seed % 5 == 0,
    )


def two_stage(data):
    """Continuous variables and costs are in units of their own."""
    m = pyo.ConcreteModel()

    def declare(block, whole, most):
        units = [1.0 if each else data.stretch for each in whole]
        domains = [pyo.Integers if each else pyo.Reals for each in whole]
        block.v = pyo.Var(range(len(whole)), within=lambda _, j: domains[j], bounds=lambda _, j: (0, most * units[j]))
        return [block.v[j] / unit for j, unit in enumerate(units)]

    def objective(block, cost, maximises):
        block.goal = pyo.Objective(expr=-cost if maximises else cost, sense=pyo.maximize if maximises else pyo.minimize)

    def dot(numbers, variables):
        return pyo.quicksum(float(a) * v for a, v in zip(numbers, variables, strict=True))

    x = declare(m, data.whole, data.most)
    m.share = pyo.Constraint(expr=sum(x) <= 2 * data.most)
    m.follower, total = bl.Follower(range(len(data.followers))), data.unit * dot(data.cost, x)
    for block, each in zip(m.follower.values(), data.followers, strict=True):
        y, block.rows = declare(block, each.whole, 5), pyo.ConstraintList()
        for own, links, limit, equal in zip(each.own, each.links, each.limits.tolist(), each.equal, strict=True):
            block.rows.add((limit if equal else None, dot(own, y) + dot(links, x) + 0 * y[0], limit))
        objective(block, cost := data.unit * (dot(each.cost, y) + dot(each.link_cost, x) + 7), each.maximises)
        total += float(each.weight) * cost
    objective(m, total, data.maximises)
    return m


def in_one_piece(data):
    own = block_diag(*(each.own for each in data.followers))
    matrix = np.hstack([np.vstack([each.links for each in data.followers]), own])
    limits, equal = (np.concatenate([getattr(each, name) for each in data.followers]) for name in ("limits", "equal"))
    link_cost = data.cost + sum(each.weight * each.link_cost for each in data.followers)
    solved = milp(
        np.concatenate([link_cost, *(each.weight * each.cost for each in data.followers)]),
        constraints=[
            LinearConstraint(matrix, np.where(equal, limits, -np.inf), limits),
            LinearConstraint(np.r_[np.ones(3), np.zeros(own.shape[1])], ub=2 * data.most),
        ],
        integrality=np.concatenate([data.whole, *(each.whole for each in data.followers)]),
        bounds=Bounds(0, np.r_[np.full(3, data.most), np.full(own.shape[1], 5)]),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    if solved.status == 2:
        return None
    return data.unit * (solved.fun + 7 * sum(each.weight for each in data.followers)) * (-1 if data.maximises else 1)


@pytest.mark.parametrize("seed", slow_except(range(24), range(8)))
def test_random_two_stage_programs(seed):
    data = random_data(seed)
    result, expected = bl.solve(two_stage(data), method="benders"), in_one_piece(data)
    assert result.status == ("infeasible" if expected is None else "optimal")
    if expected is not None:
        sign, size = -1 if data.maximises else 1, max(1, abs(expected))
        assert result.objective == pytest.approx(expected, abs=1e-4 * size)
        assert sign * result.bound <= sign * expected + 1e-6 * size


@pytest.mark.parametrize("solver", [None, "scip"])
def test_auto_recognises_the_leader_and_loads_the_solution(solver):
    m = plant()
    result = bl.solve(m, solver=solver)
    assert (result.status, result.objective, result.method) == ("optimal", pytest.approx(27), "Benders decomposition")
    assert (m.capacity.value, m.day[9].lots.value) == pytest.approx((9, 0))
    assert result.worst_case().objective == pytest.approx(27)


def test_a_weak_relaxation_is_closed_in_the_extensive_form_and_is_never_called_optimal_before():
    m = plant()
    m.capacity.setub(8)  # relaxed, the quarter lot that is lacking costs 5, for 29; in fact 5 is best, at 35
    limited = bl.Decomposition(m).solve(evaluations=1)
    assert (limited.status, limited.objective, limited.bound) == (
        "feasible",
        pytest.approx(44),
        pytest.approx(29, abs=0.01),
    )
    improved = bl.Decomposition(m).solve(evaluations=2)
    assert (improved.status, improved.objective) == ("feasible", pytest.approx(35))
    closed = bl.solve(m)
    assert (closed.status, closed.objective, closed.method) == ("optimal", pytest.approx(35), "extensive form")


def test_evaluating_and_screening_leave_the_model_alone():
    m = plant()
    engine, decisions = bl.Decomposition(m), [[(m.capacity, level)] for level in (1, 5, 9)]
    first, *others = engine.evaluate(decisions)
    assert [each.objective for each in (first, *others)] == pytest.approx([53, 35, 27])
    assert (first.follower(m.day[9]).objective, first.value(m.day[9].lots), first.certificate.passed) == (20, 2, True)
    assert engine.screen([[(m.capacity, 2)]]) == pytest.approx([6 + 7.5 + 35])
    assert m.capacity.value is None
    first.load()
    assert m.capacity.value == 1


def test_a_decision_that_cannot_beat_its_cutoff_is_not_solved():
    m = plant()
    engine = bl.Decomposition(m)
    engine.screen([[(m.capacity, 2)]])
    before = engine.solves
    assert engine.screen([[(m.capacity, 3)]], cutoffs=[40]) == pytest.approx([9 + 5 + 30])
    assert engine.solves == before


def test_duals_with_the_integers_fixed_have_the_sign_of_pyomos():
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(bounds=(0, 50))
    m.market = b = bl.Follower()
    b.on, b.output = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, None))
    b.limit = pyo.Constraint(expr=b.output <= 200 * b.on)
    b.balance = pyo.Constraint(expr=1000 * (b.output + m.sold) == 100_000)
    b.gain = pyo.Objective(expr=-10 * b.output - 70 * b.on, sense=pyo.maximize)
    m.total = pyo.Objective(expr=m.sold - b.gain.expr)
    (found,) = bl.Decomposition(m).evaluate([[(m.sold, 20)]])
    assert (found.objective, found.follower(b).objective, found.dual(b.balance)) == pytest.approx((890, -870, -0.01))


def test_free_variables_are_eliminated_without_changing_the_optimum():
    """A triangle of equal lines carries two thirds directly. With 40 on that line, the cheap unit gives 60 at most."""
    m = pyo.ConcreteModel()
    m.relief = pyo.Var(bounds=(0, 30))
    m.day = b = bl.Follower()
    b.angle, b.cheap, b.dear = pyo.Var([1, 2]), pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    b.on = pyo.Var(within=pyo.Binary)
    b.rows = pyo.ConstraintList()
    b.rows.add(2 * b.angle[1] - b.angle[2] == b.cheap)
    b.rows.add(2 * b.angle[2] - b.angle[1] == 0)
    b.rows.add(b.angle[1] + b.angle[2] + b.dear + m.relief == 85)
    b.rows.add((-40, b.angle[1], 40))
    b.rows.add(b.dear <= 100 * b.on)
    b.cost = pyo.Objective(expr=b.cheap + 2 * b.dear + 100 * b.on)
    m.total = pyo.Objective(expr=5 * m.relief + b.cost.expr)
    assert bl.solve(m).objective == pytest.approx(60 + 5 * 25)
    assert (b.angle[1].value, b.on.value) == pytest.approx((40, 0))


def test_no_solution_is_proved_or_explained():
    m = plant()
    m.day[9].lots.setub(0)
    m.capacity.setub(8)
    assert bl.solve(m).status == "infeasible"
    (found,) = bl.Decomposition(m).evaluate([[(m.capacity, 8)]])
    assert (found.objective, found.infeasible, found.notes) == (None, True, ("day[9] has no feasible solution.",))
    m = plant()
    m.day[5].cost.sense = pyo.maximize
    m.total.expr = m.capacity - m.day[5].cost.expr + m.day[9].cost.expr
    result = bl.solve(m)
    assert (result.status, result.notes) == ("infeasible", ("day[5] is unbounded, so it has no optimum.",))
    m = plant()
    m.capacity.setub(None)
    m.total.expr -= 4 * m.capacity
    assert bl.solve(m).status == "unbounded"
    assert bl.solve(plant(), time_limit=0).status == "unknown"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.total.set_value(m.capacity - m.day[5].cost.expr), r"total is not the leader's own cost plus"),
        (lambda m: m.total.set_value(m.total.expr + m.capacity**2), "total is not linear"),
        (lambda m: m.add_component("few", pyo.Constraint(expr=m.day[5].lots <= 1)), "constraint few uses a follower's"),
        (lambda m: m.day[5].enough.set_value(m.day[5].lots >= m.day[9].lots), r"day\[5\] uses .* another follower's"),
    ],
)
def test_any_other_leader_is_refused_with_the_reason(change, cause):
    change(m := plant())
    with pytest.raises(bl.BilevelError, match=cause):
        bl.solve(m, method="benders")


def test_bad_decisions_and_options_are_named():
    m = plant()
    m.small = pyo.Constraint(expr=m.capacity <= 9)
    engine = bl.Decomposition(m)
    for decision, cause in (
        ([(m.capacity, 11)], "capacity = 11"),
        ([(m.capacity, 10)], "constraint small"),
        ([(m.capacity, float("nan"))], "not a finite number"),
        ([(m.day[5].lots, 1)], "not one free variable of the leader's"),
    ):
        with pytest.raises(bl.BilevelError, match=cause):
            engine.evaluate([decision])
    for options, cause in (
        ({"worker": 2}, "nearest is 'workers'"),
        ({"workers": 0}, "at least 1"),
        ({"solver": "ipopt"}, "needs bounds"),
    ):
        with pytest.raises(bl.BilevelError, match=cause):
            bl.Decomposition(m, **options)


def solves(m, file, **options):
    engine = bl.Decomposition(m, checkpoint=file, **options)
    (found,) = engine.evaluate([[(m.capacity, 1)]])
    return found.objective, engine.solves["exact"], engine.solves["exact_reused"]


def test_a_checkpoint_is_read_only_for_the_same_follower_and_settings(tmp_path):
    file, m = tmp_path / "new folder" / "saved", plant()
    assert [solves(m, file), solves(plant(), file)] == [(53, 2, 0), (53, 0, 2)]
    assert solves(m, file, follower_gap=0.01) == (53, 2, 0)
    m.day[9].enough.set_value(4 * m.day[9].lots + m.capacity >= 9.001)
    assert solves(m, file) == (73, 1, 1)


def test_a_damaged_entry_is_solved_again_and_a_foreign_file_is_left_alone(tmp_path):
    solves(plant(), file := tmp_path / "saved")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE answers SET answer = substr(answer, 1, 200) WHERE rowid = 1")
    assert solves(plant(), file) == (53, 1, 1)
    with closing(sqlite3.connect(other := tmp_path / "mine.sqlite")) as database, database:
        database.execute("CREATE TABLE mine (x)")
    (text := tmp_path / "notes.txt").write_text("my notes " * 200)
    for foreign in (other, text):
        before = foreign.read_bytes()
        with pytest.raises(bl.BilevelError, match=foreign.name):
            solves(plant(), foreign)
        assert foreign.read_bytes() == before


def test_work_goes_on_here_if_the_executor_fails():
    (executor := ThreadPoolExecutor(1)).shutdown()
    with pytest.warns(UserWarning, match="solved in this process"):
        assert bl.Decomposition(plant(), executor=executor).solve().objective == pytest.approx(27)


def test_a_follower_out_of_time_reports_its_best_solution_and_its_gap():
    """A market split problem (Cornuéjols and Dawande): any choice is feasible, and the optimum is hard to prove."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    m = pyo.ConcreteModel()
    m.split = b = bl.Follower()
    b.x, b.miss = pyo.Var(range(50), within=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    b.rows = pyo.ConstraintList()
    for (i, row), sign in itertools.product(enumerate(weights), (1, -1)):
        b.rows.add(sign * (sum(a * b.x[j] for j, a in enumerate(row)) - sum(row) // 2) <= b.miss[i])
    b.cost = pyo.Objective(expr=100 + sum(b.miss.values()))
    m.total = pyo.Objective(expr=b.cost.expr)
    result = bl.Decomposition(m, follower_time_limit=1).solve(evaluations=1)
    assert (result.status, result.bound) == ("feasible", pytest.approx(100))
    assert result.objective == pytest.approx(pyo.value(b.cost))
    assert (
        f"split ran out of time. Its best feasible solution counts, which is within {result.gap:.2%}"
        in result.notes[-1]
    )


@pytest.mark.parametrize(("big_m", "penalty"), [(1e4, 1e3), (1e5, 1e8), (1e7, 1e6), (1e9, 1e9)])
@pytest.mark.parametrize("seed", slow_except(range(3), [0]))
def test_steep_cuts_hide_none_of_the_leaders_costs(seed, big_m, penalty):
    random = np.random.default_rng(seed)
    rents, distances = random.integers(5, 60, 4), random.integers(1, 20, (3, 4))
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(4), within=pyo.Binary)
    m.serve = b = bl.Follower()
    b.sent, b.unserved = pyo.Var(range(3), range(4), bounds=(0, None)), pyo.Var(range(3), bounds=(0, None))
    b.demand = pyo.Constraint(range(3), rule=lambda b, i: sum(b.sent[i, :]) + b.unserved[i] == 3)
    b.if_open = pyo.Constraint(range(4), rule=lambda b, j: sum(b.sent[:, j]) <= big_m * m.open[j])
    b.cost = pyo.Objective(expr=sum(distances.item(at) * b.sent[at] for at in b.sent) + penalty * sum(b.unserved[:]))
    m.total = pyo.Objective(expr=sum(rents.item(j) * m.open[j] for j in m.open) + b.cost.expr)
    choices = itertools.product([0, 1], repeat=4)
    best = min(rents @ each + 3 * np.where(each, distances, penalty).min(axis=1).sum() for each in choices)
    alone = bl.solve(m, method="benders")
    assert (alone.bound or 0) <= best + 1e-6 <= alone.objective + 2e-6
    assert alone.status == "optimal" or "big-M" in alone.notes[0]
    b.unserved.domain = pyo.Integers
    result = bl.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(("slope", "need", "price"), [(1e-5, 1e9, 0), (1, 1e14, 0.5)])
def test_a_slight_slope_on_an_unbounded_decision_is_not_lost(slope, need, price):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.f = bl.Follower()
    m.f.y = pyo.Var(bounds=(0, None))
    m.f.row = pyo.Constraint(expr=m.f.y + slope * m.x >= need)
    m.f.cost = pyo.Objective(expr=m.f.y)
    m.total = pyo.Objective(expr=m.f.y + price * m.x)
    result = bl.solve(m, method="benders")
    assert (result.status, result.objective) == ("optimal", pytest.approx(price * need, abs=1e-3))


def test_a_follower_with_tiny_costs_is_still_solved_to_its_optimum():
    random = np.random.default_rng(1)
    values = (weights := random.integers(20, 60, 25)) + random.integers(0, 12, 25)
    m = pyo.ConcreteModel()
    m.f = b = bl.Follower()
    b.y = pyo.Var(range(25), within=pyo.Binary)
    b.fits = pyo.Constraint(expr=sum(weights.item(i) * b.y[i] for i in b.y) <= 301)
    b.cost = pyo.Objective(expr=-1e-9 * sum(values.item(i) * b.y[i] for i in b.y))
    m.total = pyo.Objective(expr=b.cost.expr)
    best = milp(-values, constraints=LinearConstraint(weights, ub=301), integrality=1, bounds=Bounds(0, 1)).fun
    assert 1e9 * bl.solve(m).objective == pytest.approx(best)
