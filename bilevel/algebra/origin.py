"""Moves a MILP near to the origin. Solvers' tolerances are relative, so far away they would swallow a step of one."""

from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Program

_FAR = 100.0


def nearby_origin(program: Program) -> Vector:
    """A whole point beside the implied bounds. It is zero in each variable that can come near to zero."""
    if program.forced_size <= _FAR:
        return np.zeros(program.width)
    lower, upper = implied_bounds(program)
    if (lower > upper).any():
        lower, upper = program.lower, program.upper
    nearest = np.round(np.clip(0.0, lower, upper))
    return np.where(np.abs(nearest) > _FAR, nearest, 0.0)


def counted_from(origin: Vector, program: Program) -> Program:
    """Its variables are z − origin. A row's bound is loosened by what rounding may have lost, unless it is whole."""
    level, blur = program.matrix @ origin, tolerances.ROUNDING * (abs(program.matrix) @ np.abs(origin))
    row_lower, row_upper = program.row_lower - level, program.row_upper - level
    return replace(
        program,
        lower=program.lower - origin,
        upper=program.upper - origin,
        row_lower=row_lower - blur * (row_lower != np.round(row_lower)),
        row_upper=row_upper + blur * (row_upper != np.round(row_upper)),
        offset=program.objective(origin),
    )
