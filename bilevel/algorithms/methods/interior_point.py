"""A primal-dual interior-point method for a mixed complementarity problem, which has no objective to search on.

The conditions of the user and of any followers are equations h(z) = 0 and pairs slack × multiplier = 0. Newton's method
follows the path on which each product is μ, down to zero, with Mehrotra's predictor and corrector (1992). That suits
monotone problems, and solves many others. It proves nothing: its point goes through the certificate, and if it finds
none, the global search follows.

Dense rows would fill the factors. Their pairs are then sifted: most variables wait at their bounds, and those whose
multipliers come out most negative join the restricted problem, until there are none.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Indices, Mask, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.reformulations.kkt import Conditions, derive
from bilevel.reformulations.mpec import Pairs

NAME = "interior-point method"
_SYMMETRIC = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": tolerances.ZERO, "options": {"SymmetricMode": True}}
_DESCENT = 0.1  # of the fall in the error that a bent step promises, which it must keep


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    problem = structure.problem
    if problem.complementarity is None or not problem.leader.objective.is_constant:
        return "the model is no MCP"
    if options.solver is not None:
        return "a solver was named"
    return "the model has integer variables" if problem.integers else None


def run(search: Search, deadline: Deadline) -> None:
    problem = search.structure.problem
    conditions = derive(problem)
    program, pairs = _system(conditions)
    program, scaling = balance(program)
    pairs = replace(pairs, bound=pairs.bound / scaling.columns[pairs.column])
    given = np.full(program.width, np.nan)
    given[problem.variables] = problem.start[problem.variables]
    for distance in settings.interior_start_distances:
        start = _inside(program, given / scaling.columns, distance)
        point = _sifted(program, pairs, start, deadline)
        if point is not None and search.submit(conditions.to_problem(point * scaling.columns), NAME):
            search.state.submit_bound(problem.leader.objective.constant, NAME)
            return


def _system(conditions: Conditions) -> tuple[Program, Pairs]:
    """The equations, with each pair about a column's bound. Other inequalities are left to the certificate."""
    columns = list(conditions.columns)
    rows = [row for level in conditions.levels for row in level.rows if row.lower == row.upper]
    rows += (Row(slope) for follower in conditions.followers for slope in follower.stationarity.values())
    paired = []
    for side in conditions.pairs:
        slack = side.slack
        movable = [j in conditions.problem.variables and columns[j].lower < columns[j].upper for j in slack.columns()]
        if not slack.is_linear or movable != [True]:
            rows.append(Row(slack - Function.column(len(columns))))
            slack = Function.column(len(columns))
            columns.append(Column())
        ((j, slope),) = slack.linear_terms()
        bound, (lower, upper) = -slack.constant / slope, (columns[j].lower, columns[j].upper)
        columns[j] = Column(max(lower, bound), upper) if slope > 0 else Column(lower, min(upper, bound))
        paired.append((j, bound, np.sign(slope), side.multiplier))
    column, bounds, direction, multiplier = np.reshape(paired, (-1, 4)).T
    number = np.arange(len(paired))
    pairs = Pairs(
        number, column.astype(np.intp), bounds, direction, multiplier.astype(np.intp), np.ones(len(paired)), number
    )
    return Program.assemble(columns, rows, Function()), pairs


def _inside(program: Program, given: Vector, distance: float) -> Vector:
    """The model's values where they lie strictly within the bounds, and otherwise a point that far inside."""
    margin = np.minimum(distance, (program.upper - program.lower) / 2)
    moved = np.clip(np.nan_to_num(given, nan=distance), program.lower + margin, program.upper - margin)
    return np.where((program.lower < given) & (given < program.upper), given, moved)


def _sifted(program: Program, pairs: Pairs, start: Vector, deadline: Deadline) -> Vector | None:
    """A pair can wait if its multiplier occurs only in one equation, which then merely gives its value.

    A variable with a pair at each bound waits at the lower one. None waits where a function may be undefined.
    """
    matrix, batch = program.matrix.tocsc(), settings.interior_sifting_batch
    curved = [j for function in program.nonlinear_parts for j in function.columns()]
    edged = [j for part in program.nonlinear_parts for atom in part.atoms() if atom.has_edge for j in atom.columns]
    is_lone = (np.diff(matrix.indptr)[pairs.multiplier] == 1) & ~np.isin(pairs.multiplier, curved)
    is_lone &= ~np.isin(pairs.column, edged)
    rising, falling = (np.bincount(pairs.column, pairs.direction == sign)[pairs.column] for sign in (1, -1))
    lone = pairs[is_lone & np.where(pairs.direction > 0, rising == 1, (falling == 1) & (rising == 0))]
    rows, slopes = (each[matrix.indptr[lone.multiplier]] for each in (matrix.indices, matrix.data))
    waits = np.diff(program.matrix.indptr)[rows] > settings.interior_dense_row
    may_return = waits.copy()
    waits &= waits.sum() > batch
    while waits.any():
        held = np.isin(pairs.column, lone.column[waits])
        restricted = program.holding(lone.column[waits], lone.bound[waits])
        restricted = restricted.holding(pairs.multiplier[held], np.zeros(held.sum()))
        if (point := _follow_path(restricted, pairs[~held], rows[waits], start, deadline)) is None:
            break
        try:
            multipliers = np.where(waits, (program.row_lower - program.activity(point))[rows] / slopes, np.inf)
        except (ArithmeticError, ValueError):
            break
        if not (violated := int((multipliers < -tolerances.FEASIBILITY).sum())):
            point[lone.multiplier[waits]] = np.maximum(multipliers[waits], 0.0)
            return point
        idle = may_return & ~waits & (point[lone.multiplier] > 0)  # each returns only once, so that this ends
        waits, may_return = waits | idle, may_return & ~idle
        waits[np.argsort(multipliers)[: min(batch, violated)]] = False
        batch = max(batch, int((lone.slacks(point) > 0).sum()) // 2)
    return _follow_path(program, pairs, rows[:0], start, deadline)


def _follow_path(program: Program, pairs: Pairs, omitted: Indices, start: Vector, deadline: Deadline) -> Vector | None:
    """A solution of the equations that are not omitted, with one member of each pair exactly at its bound."""
    point = np.clip(start, program.lower, program.upper)
    free = program.lower < program.upper
    kept = ~np.isin(np.arange(program.height), omitted)
    program = _with_rows(program, kept)
    best, least_error = None, tolerances.CERTIFICATE
    with suppress(ArithmeticError, ValueError, RuntimeError), np.errstate(all="raise", under="ignore"):
        for _ in range(settings.interior_iterations):
            tangent = program.tangent(point)
            residual = tangent.row_lower - tangent.matrix @ point
            sizes = np.append(abs(tangent.matrix) @ np.abs(point), np.abs(pairs.bound)) + 1
            if (error := np.abs(np.append(residual, pairs.violations(point)) / sizes).max(initial=0)) < least_error:
                best, least_error = point, error
            if error <= tolerances.NOISE or deadline.expired:
                break
            step = _newton_step(tangent.matrix, residual, pairs, free, point)
            if (moved := _line_search(program, pairs, point, step)) is None:
                break
            point = moved
    if best is not None:
        binding = pairs.binding(best)
        best[pairs.column[binding]], best[pairs.multiplier[~binding]] = pairs.bound[binding], 0.0
    return best


def _with_rows(program: Program, kept: Mask) -> Program:
    places = np.cumsum(kept) - 1
    nonlinear = {places.item(i): function for i, function in program.nonlinear_rows.items() if kept[i]}
    ends = program.row_lower[kept]
    return replace(program, matrix=program.matrix[kept], row_lower=ends, row_upper=ends, nonlinear_rows=nonlinear)


def _newton_step(jacobian: sparse.csr_array, residual: Vector, pairs: Pairs, free: Mask, point: Vector) -> Vector:
    """The predictor aims at μ = 0. How far it gets sets the target of the corrector, which uses the same factors."""
    slacks, multipliers = pairs.slacks(point), point[pairs.multiplier]
    kept = free & ~np.isin(np.arange(len(point)), pairs.multiplier)
    # Each pair's linearised product gives the change of its multiplier from that of its slack.
    slopes = -pairs.direction * multipliers / slacks
    follows = sparse.csr_array((slopes, (pairs.multiplier, pairs.column)), (len(point), len(point)))[:, kept]
    solve = _factorised(jacobian[:, kept], jacobian @ follows)

    least_slacks = tolerances.NOISE / 10 * np.abs(pairs.bound)  # less would be lost in the bound's rounding

    def toward(products: Vector | float) -> Vector:
        step = np.zeros(len(point))
        step[pairs.multiplier] = (products + least_slacks * multipliers) / slacks - multipliers
        step[kept] = solve(residual - jacobian @ step)
        return step + follows @ step[kept]

    predictor = toward(0.0)
    if not len(pairs):
        return predictor
    length, mean = _longest(pairs, point, predictor), np.mean(slacks * multipliers)
    centring = min(1.0, float(np.mean(pairs.gaps(point + length * predictor)) / mean)) ** 3
    return toward(centring * mean - length * pairs.direction * predictor[pairs.column] * predictor[pairs.multiplier])


def _longest(pairs: Pairs, point: Vector, step: Vector) -> float:
    """The share of a step that keeps both members of each pair positive."""
    members = np.append(pairs.slacks(point), point[pairs.multiplier])
    changes = np.append(pairs.direction * step[pairs.column], step[pairs.multiplier])
    return 1 / max(1.0, float((-changes / members).max(initial=0.0)) / settings.interior_step_share)


def _line_search(program: Program, pairs: Pairs, point: Vector, step: Vector) -> Vector | None:
    """Backtracks until the equations are defined, and the error is small enough.

    Where the pairs leave only a short step, which jams a problem that is not monotone, a longer one bends at bounds.
    """

    def error(at: Vector) -> float:
        return float(np.abs(program.activity(at) - program.row_lower).sum() + pairs.gaps(at).sum())

    share = settings.interior_step_share
    lower, upper = point + share * (program.lower - point), point + share * (program.upper - point)
    longest, before = _longest(pairs, point, step), error(point)
    length = longest if longest > settings.interior_short_step else 1.0
    while length > tolerances.ZERO:
        moved = np.clip(point + length * step, lower, upper)
        with suppress(ArithmeticError, ValueError):
            if error(moved) < before * (settings.interior_error_growth if length <= longest else 1 - length * _DESCENT):
                return moved
        length = max(length / 2, longest) if length > longest else length / 2
    return None


def _factorised(direct: sparse.csr_array, barrier: sparse.csr_array) -> Callable[[Vector], Vector]:
    """Solves with their sum. If that is singular or not square, as under Walras's law, it is by least squares.

    With the barrier's entries on the diagonal, the pattern is nearly symmetric, and pivots there keep the fill low.
    """
    matrix = direct + barrier
    height, width = matrix.shape
    if height == width:
        with suppress(RuntimeError, ValueError):
            order = np.argsort(min_weight_full_bipartite_matching(2.0 * (matrix != 0) - (barrier != 0))[1])
            factors = splu(matrix[order].tocsc(), **_SYMMETRIC)
            return lambda target: factors.solve(target[order])
    weights = 1 / np.maximum(abs(matrix).sum(axis=1), 1.0)
    matrix = sparse.diags_array(weights) @ matrix
    rows, columns = (settings.interior_damping * sparse.eye_array(size) for size in (height, width))
    augmented = sparse.block_array([[rows, matrix], [matrix.T, -columns]], format="csc")
    factors = splu(augmented, **_SYMMETRIC)

    def least_squares(target: Vector) -> Vector:
        solution = np.zeros(width)
        for _ in range(settings.interior_refinements):
            solution += factors.solve(np.append(weights * target - matrix @ solution, np.zeros(width)))[height:]
        return solution

    return least_squares
