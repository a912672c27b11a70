"""Makes a linear MPEC really smaller, as a MILP solver's restart does (Achterberg et al., 2020).

Given a cutoff, reduced costs bound every column, and so decide most pairs: a line that is never congested has no
multiplier, and load that is never shed is zero. A bound that no point within the cutoff reaches can be dropped, as the
set of those points is convex. That leaves many columns free, such as flows, angles and all but one of the nodal prices,
and they are substituted out. Every point within the cutoff is kept, and no other point gets within it.
"""

from dataclasses import replace
from itertools import takewhile

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algebra.substitution import substitutions
from bilevel.algorithms.presolve.obbt import by_reduced_costs
from bilevel.algorithms.presolve.offer_prices import without_offer_prices
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec, ReducedMpec
from bilevel.solvers.block_lp import Start
from bilevel.solvers.safe_bounds import least, loosen


def compacted(mpec: Mpec, cutoff: float, deadline: Deadline, start: Start | None = None) -> Mpec:
    """The cutoff is the objective of a point of the MPEC, or infinite. `start` is for the MPEC's relaxation."""
    proved = without_offer_prices(_without_implied_rows(mpec, cutoff))
    mpec, start = proved, start if proved is mpec else None
    for _ in range(settings.reduced_cost_rounds):
        before = len(mpec.pairs)
        tighter = by_reduced_costs(proved, cutoff, deadline, start) if np.isfinite(cutoff) else proved
        if tighter.program.has_crossed_bounds or deadline.expired:
            break
        mpec, start = _substituted(_without_unreached_bounds(mpec, tighter), deadline), None
        lower, upper = tighter.program.lower[mpec.columns], tighter.program.upper[mpec.columns]
        proved = replace(mpec, program=replace(mpec.program, lower=lower, upper=upper))
        if before - len(mpec.pairs) <= settings.compaction_progress * before:
            break
    return proved


def _without_implied_rows(mpec: Mpec, cutoff: float) -> Mpec:
    """Without the leader's constraints that the cutoff implies, such as a least rate of return.

    Such a row is nearly a multiple of the objective. It is dense, and ties the primal and the dual part of every LP.
    """
    program, implied = mpec.program, []
    is_one_sided = np.isfinite(program.row_lower) != np.isfinite(program.row_upper)
    is_dense = (program.matrix != 0) @ (1.0 * (program.cost != 0)) > np.count_nonzero(program.cost) / 2
    for row in np.flatnonzero(is_one_sided & is_dense & (mpec.row_levels == 0) & np.isfinite(cutoff)):
        sign, end = (1, program.row_lower[row]) if program.row_upper[row] == np.inf else (-1, -program.row_upper[row])
        body = sign * program.matrix[[row]].toarray()[0]
        factor = max(0.0, -float(np.median(body[program.cost != 0] / program.cost[program.cost != 0])))
        rest = least(body + factor * program.cost, program.lower, program.upper, tolerances.CANCELLATION * abs(body))
        if loosen(rest.sum() - factor * (cutoff - program.offset)) > end:
            implied.append(row)
    rows = np.setdiff1d(np.arange(program.height), implied)
    return (
        mpec.reduced(program.only_rows(rows), mpec.pairs, np.arange(program.width), rows, np.copy) if implied else mpec
    )


def _without_unreached_bounds(mpec: Mpec, proved: Mpec) -> Mpec:
    """The MPEC with the pairs and fixed columns of `proved`, and without what its ranges show to be never reached."""
    program, lower, upper = mpec.program, proved.program.lower, proved.program.upper
    is_kept = (lower == upper) | program.integer
    rising, falling = program.matrix.maximum(0), program.matrix.minimum(0)
    smallest, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    loose = replace(
        program,
        lower=np.where(is_kept, lower, _reached(program.lower, lower)),
        upper=np.where(is_kept, upper, -_reached(-program.upper, -upper)),
        row_lower=_reached(program.row_lower, smallest),
        row_upper=-_reached(-program.row_upper, -most),
    )
    return replace(mpec, program=loose, pairs=proved.pairs)


def _reached(bounds: Vector, smallest: Vector) -> Vector:
    """Lower bounds, with −∞ for those that the least values stay clear of."""
    return np.where(smallest > bounds + tolerances.POSITIVE, -np.inf, bounds)


def _substituted(mpec: Mpec, deadline: Deadline) -> ReducedMpec:
    """Without its fixed columns and free rows, and without as many free columns as pays."""
    program, pairs = mpec.program, mpec.pairs
    is_paired = np.isin(np.arange(program.width), [pairs.column, pairs.multiplier])
    is_fixed, is_equation = (program.lower == program.upper) & ~is_paired, program.row_lower == program.row_upper
    is_needed = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    is_free = np.isinf(program.lower) & np.isinf(program.upper) & ~program.integer & ~is_paired
    if mpec.column_levels.any():  # the leader's columns are what links the followers
        is_free &= mpec.column_levels > 0
    values, targets = np.where(is_fixed, program.lower, 0.0), np.where(is_equation, program.row_lower, 0.0)
    row_groups = np.append(np.where(is_equation, mpec.row_levels, -1), -1)
    column_groups = np.append(np.where(is_free, mpec.column_levels, -1), -1)
    states = substitutions(_system(program, is_needed, is_fixed, values, targets), row_groups, column_groups)
    first = next(states)
    affordable = takewhile(lambda state: state.matrix.nnz <= 2 * first.matrix.nnz and not deadline.expired, states)
    best = min(
        [first, *affordable], key=lambda state: state.matrix.nnz - settings.substitution_row_weight * len(state.columns)
    )
    columns = np.setdiff1d(np.flatnonzero(~is_fixed), best.columns)
    matrix, constants = best.matrix[:, columns], best.matrix[:, [-1]].toarray()[:, 0]
    row_lower, row_upper = (ends - targets - constants[:-1] for ends in (program.row_lower, program.row_upper))
    is_violated = np.maximum(row_lower, -row_upper) > tolerances.CERTIFICATE
    rows = np.flatnonzero((np.diff(matrix.indptr)[:-1] > 0) | is_violated)
    bounds = program.lower[columns], program.upper[columns], program.integer[columns]
    cost = matrix[[-1]].toarray()[0]
    smaller = Program(*bounds, matrix[rows], row_lower[rows], row_upper[rows], cost, program.offset + constants[-1])

    def postsolve(point: Vector) -> Vector:
        whole = np.append(values, 1.0)
        whole[columns] = point
        return best.completed(whole)[:-1]

    pairs = replace(pairs, column=columns.searchsorted(pairs.column), multiplier=columns.searchsorted(pairs.multiplier))
    return mpec.reduced(smaller, pairs, columns, rows, postsolve)


def _system(program: Program, rows: Mask, fixed: Mask, values: Vector, targets: Vector) -> sparse.csr_array:
    """These rows less their targets, and then the cost. The fixed columns are added up in a last one."""
    stacked = sparse.vstack([sparse.diags_array(1.0 * rows) @ program.matrix, program.cost[None, :]], format="csr")
    constants = stacked @ values - np.append(targets, 0.0)
    return sparse.hstack([stacked @ sparse.diags_array(1.0 * ~fixed), constants[:, None]], format="csr")
