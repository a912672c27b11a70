"""Parts of a random linear MPEC, against one LP for each way of deciding the whole MPEC's pairs."""

import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from bilevel.algebra.program import Program
from bilevel.algorithms.auto import solve_part
from bilevel.algorithms.part import Part
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Pairs

PAIRS, WIDTH, HEIGHT = 4, 10, 3


def draw(seed):
    """Columns k and PAIRS + k form a pair, and the last is an integer. The rows are laid around a feasible point."""
    rng, first = np.random.default_rng(seed), np.arange(PAIRS)
    direction, binding = rng.choice([1.0, -1.0], PAIRS), rng.random(PAIRS) < 0.5
    bound, point = np.where(direction > 0, 0.0, 5.0), rng.integers(1, 5, WIDTH).astype(float)
    point[first[binding]], point[PAIRS + first[~binding]] = bound[binding], 0.0
    matrix, cost = rng.integers(-3, 4, (HEIGHT, WIDTH)).astype(float), rng.integers(-5, 6, WIDTH).astype(float)
    columns = np.zeros(WIDTH), np.full(WIDTH, 5.0), np.arange(WIDTH) == WIDTH - 1
    program = Program(*columns, sparse.csr_array(matrix), matrix @ point - 1, matrix @ point + 2, cost, 7.0)
    return program, Pairs(first, first, bound, direction, PAIRS + first, np.ones(PAIRS), first), point, rng


def by_enumeration(program, pairs, free, point, rows):
    best = math.inf
    constraints = LinearConstraint(program.matrix[rows], program.row_lower[rows], program.row_upper[rows])
    for binding in itertools.product([True, False], repeat=PAIRS):
        lower, upper = np.where(free, program.lower, point), np.where(free, program.upper, point)
        held, values = np.where(binding, pairs.column, pairs.multiplier), np.where(binding, pairs.bound, 0.0)
        if ((lower[held] <= values) & (values <= upper[held])).all():
            lower[held] = upper[held] = values
            found = milp(
                program.cost, constraints=constraints, bounds=Bounds(lower, upper), integrality=program.integer
            )
            best = min(best, found.fun + program.offset) if found.success else best
    return best


@pytest.mark.parametrize("method", ["branching", "auto"])
@pytest.mark.parametrize("seed", range(12))
def test_a_part_has_the_optimum_of_the_whole_with_the_other_columns_fixed(seed, method):
    program, pairs, point, rng = draw(seed)
    free, rows = rng.random(WIDTH) < 0.75, np.arange(HEIGHT) != seed % (2 * HEIGHT)
    part = Part.of(program, pairs, free, point, None if rows.all() else rows)
    sent = pickle.loads(pickle.dumps(replace(part, method=method)))
    result, optimum = solve_part(sent, Deadline()), by_enumeration(program, pairs, free, point, rows)
    assert [result.objective, result.bound] == pytest.approx([optimum] * 2, abs=1e-4)

    point[part.columns] = result.point
    slacks = pairs.direction * (point[:PAIRS] - pairs.bound)
    assert program.cost @ point + program.offset == pytest.approx(optimum, abs=1e-4)
    assert slacks * point[pairs.multiplier] == pytest.approx(0, abs=1e-6)
    assert (program.matrix @ point >= program.row_lower - 1e-6)[rows].all()
    assert (program.matrix @ point <= program.row_upper + 1e-6)[rows].all()


def whole(program, pairs, point):
    return Part.of(program, pairs, np.ones(WIDTH, dtype=bool), point)


def test_a_part_that_only_complementarity_makes_infeasible_has_an_infinite_bound():
    program, pairs, point, _ = draw(0)
    lower, upper = program.lower.copy(), program.upper.copy()
    for column in (pairs.column[0], pairs.multiplier[0]):
        lower[column], upper[column] = 1.0, 4.0
    wide = replace(program, lower=lower, upper=upper, row_lower=np.full(HEIGHT, -1e3), row_upper=np.full(HEIGHT, 1e3))
    result = solve_part(whole(wide, pairs, point), Deadline())
    assert (result.point, result.objective, result.bound) == (None, math.inf, math.inf)


def test_without_time_a_part_returns_its_start_if_that_is_feasible_and_no_bound():
    program, pairs, point, _ = draw(0)
    part = whole(program, pairs, point)
    result = solve_part(replace(part, start=point), Deadline(0))
    assert (result.objective, result.bound) == (pytest.approx(program.cost @ point + 7), -math.inf)
    assert solve_part(replace(part, start=np.full(WIDTH, 2.0)), Deadline(0)).point is None
