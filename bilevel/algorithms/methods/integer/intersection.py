"""Intersection cuts from bilevel-free sets (Fischetti, Ljubić, Monaci and Sinnl, 2017).

Take a polyhedron { z : C·z ≤ c } with the LP's vertex inside it, and no bilevel-feasible point. Each edge of the
vertex's cone leaves it somewhere, and the hyperplane through those points cuts the vertex off (Balas, 1971).
"""

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.settings import settings


def intersection_cut(
    cone: tuple[Vector, Vector], facets: Vector, slacks: Vector, box: tuple[Vector, Vector]
) -> tuple[Vector, float] | None:
    """The cut a·z ≥ b, as a and b. The cone is N·z ≥ n, and `slacks` are those of the facets C at its vertex.

    None if it would be badly scaled. Coefficients too small to keep are replaced by their most within the box.
    """
    normals, levels = cone
    try:
        slopes = np.linalg.solve(normals.T, facets.T)
    except np.linalg.LinAlgError:
        return None
    weights = (slopes / slacks).max(axis=1)
    cut, least = weights @ normals, 1.0 + float(weights @ levels)
    size = np.abs(cut).max()
    if not 0 < size * max(1.0, np.abs(weights).max()) < tolerances.LARGEST_BIG_M:
        return None
    cut[np.abs(cut) <= tolerances.CANCELLATION * (np.abs(weights) @ np.abs(normals))] = 0.0
    small = (cut != 0) & (np.abs(cut) < settings.cut_least_coefficient * size)
    least -= float(cut[small] @ np.where(cut > 0, box[1], box[0])[small]) + tolerances.CUT * (1 + abs(least))
    return (np.where(small, 0.0, cut) / size, least / size) if least > -tolerances.LARGEST_BIG_M else None
