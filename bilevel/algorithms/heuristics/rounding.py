"""Simple rounding: of each integer that can be rounded without violating a constraint or raising the objective."""

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Program


def round_freely(program: Program, point: Vector, leeway: float = tolerances.FEASIBILITY) -> tuple[Vector, Indices]:
    """The rounded point, and the integers that could not be rounded."""
    point = point.copy()
    fractional = np.flatnonzero(program.integer & (point != np.round(point)))
    if not len(fractional):
        return point, fractional
    matrix, activity, stuck = program.matrix[:, fractional].tocsc(), program.matrix @ point, []
    for place, column in enumerate(fractional):
        entries = slice(matrix.indptr[place], matrix.indptr[place + 1])
        rows, level = matrix.indices[entries], point[column]
        for whole in sorted((np.floor(level), np.ceil(level)), key=lambda whole: abs(whole - level)):
            moved = activity[rows] + matrix.data[entries] * (whole - level)
            excess = np.maximum(program.row_lower[rows] - moved, moved - program.row_upper[rows])
            dearer = program.cost[column] * (whole - level) > tolerances.FEASIBILITY
            inside = program.lower[column] <= whole <= program.upper[column]
            if inside and not dearer and (excess <= leeway).all():
                activity[rows], point[column] = moved, whole
                break
        else:
            stuck.append(column)
    return point, np.array(stuck, dtype=np.intp)
