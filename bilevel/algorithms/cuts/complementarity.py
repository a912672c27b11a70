"""Intersection cuts on complementarity pairs (Balas, 1971).

At a vertex where a pair's slack s and multiplier u are both positive, the simplex tableau writes them in the distances
t ≥ 0 of the nonbasic variables from their bounds: s = s̄·(1 − a·t) and u = ū·(1 − b·t). One of the two must reach zero,
so Σ max(aⱼ, bⱼ)·tⱼ ≥ 1, which the vertex violates. No bound on either member is needed.
"""

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Program
from bilevel.algebra.tableau import tableau_rows, without_noise
from bilevel.algorithms.settings import settings
from bilevel.reformulations.mpec import Pairs

Cuts = tuple[sparse.csr_array, Vector]
"""matrix·z ≥ lower."""


def intersection_cuts(lp: Program, basic: Indices, point: Vector, pairs: Pairs) -> Cuts:
    """For those of the pairs that the basic solution `point` violates. Row i counts as the column `lp.width + i`."""
    pairs = pairs[pairs.violations(point) > tolerances.CLEARLY_NONZERO]
    variables = sparse.vstack([sparse.eye_array(lp.width), lp.matrix], format="csr")
    lower, upper, levels = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper), variables @ point
    is_at_lower = levels - lower <= upper - levels
    ends = np.where(is_at_lower, lower, upper)
    is_at_bound = np.isfinite(ends)
    is_at_bound[basic] = False
    vertex = np.where(is_at_bound, ends, levels)
    signs = sparse.diags_array(np.where(is_at_lower, 1.0, -1.0) * (is_at_bound & (lower < upper)))

    equations = sparse.hstack([lp.matrix, -sparse.eye_array(lp.height)], format="csr")
    members = tableau_rows(equations, basic, np.append(pairs.column, pairs.multiplier))
    distances = np.append(pairs.bound, np.zeros(len(pairs))) - members @ vertex
    is_sound = distances * np.append(pairs.direction, np.ones(len(pairs))) < -tolerances.CLEARLY_NONZERO / 2
    progress = sparse.csr_array(members / np.where(is_sound, distances, 1.0)[:, None])
    # A variable that is not at a bound can move either way, so it must have no part in the cut.
    is_sound &= abs(progress) @ np.where(is_at_bound, 0.0, np.maximum(1.0, np.abs(vertex))) <= tolerances.TABLEAU_ZERO
    kept, progress = np.flatnonzero(is_sound.reshape(2, -1).all(axis=0)), progress @ signs
    weights = progress[kept].maximum(progress[kept + len(pairs)]) @ signs
    margins = tolerances.BOUND_MARGIN + tolerances.TABLEAU_ZERO * (abs(weights) @ np.abs(vertex))
    return _well_scaled(without_noise(weights @ variables), 1.0 + weights @ vertex - margins)


def _well_scaled(matrix: sparse.csr_array, lower: Vector) -> Cuts:
    """Cuts that are dense, or whose coefficients lie far apart, are left out."""
    counts = np.diff(matrix.indptr)
    kept = np.flatnonzero((counts > 0) & (counts <= settings.cut_most_entries))
    matrix, lower = matrix[kept], lower[kept]
    largest, smallest = (each.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) for each in (np.maximum, np.minimum))
    kept = np.flatnonzero(largest <= tolerances.CUT_DYNAMISM * smallest)
    sizes = np.sqrt(largest * smallest)[kept]
    return sparse.csr_array(matrix[kept] / sizes[:, None]), lower[kept] / sizes
