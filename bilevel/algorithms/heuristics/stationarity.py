"""The class of stationarity of a local solution (Scheel and Scholtes, 2000; Outrata, 1999).

The objective's gradient is written as a combination of the active constraints' gradients. At a
biactive pair, the weights of its slack and of its multiplier decide the class: strong if both
are nonnegative, M if both are positive or one is zero, C if they do not differ in sign, weak if they
merely exist. The weights need not be unique, so each class is a small search of its own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.result import Stationarity
from bilevel.solvers.interface import Controls
from bilevel.solvers.registry import choose


def classify(mpec: Mpec, point: Vector) -> Stationarity | None:
    """None if the point is not even weakly stationary. Integers are fixed at their values."""
    try:
        lp, pairs = mpec.program.tangent(point), mpec.pairs
    except (ArithmeticError, ValueError):
        return None
    binding, idle = pairs.slacks(point) <= tolerances.ACTIVE, point[pairs.multiplier] <= tolerances.ACTIVE
    both = pairs[binding & idle]
    lower, upper = _signs(point, lp.lower, lp.upper)
    free = np.r_[pairs.column[binding & ~idle], pairs.multiplier[idle & ~binding], np.flatnonzero(lp.integer)]
    lower[free], upper[free] = -np.inf, np.inf
    # The weights of a biactive pair get columns of their own, for their positive and negative parts.
    lower[both.column] = upper[both.column] = lower[both.multiplier] = upper[both.multiplier] = 0.0
    row_lower, row_upper = _signs(lp.matrix @ point, lp.row_lower, lp.row_upper)
    unit = sparse.eye_array(lp.width, format="csc")
    slacks, multipliers = unit[:, both.column] @ sparse.diags_array(both.direction), unit[:, both.multiplier]
    gradient = lp.cost / max(1.0, np.abs(lp.cost).max(initial=0.0) / tolerances.STEEPEST_GRADIENT)
    sizes = np.maximum(1.0, np.abs(gradient))  # each column has its own, or a steep one would excuse the rest
    misses = sparse.diags_array(sizes)
    blocks = [slacks, multipliers, -slacks, -multipliers, misses, -misses, unit, lp.matrix.T]
    matrix = sparse.hstack(blocks, format="csr")
    signed = 4 * len(both) + 2 * lp.width
    lower, upper = np.r_[np.zeros(signed), lower, row_lower], np.r_[np.full(signed, np.inf), upper, row_upper]
    cost, residual = np.zeros(len(lower)), slice(4 * len(both), signed)
    cost[residual] = 1.0
    weak = Program(lower, upper, lower > upper, matrix, gradient, gradient, cost)

    def holds(program: Program) -> bool:
        controls = Controls(Deadline(settings.stationarity_seconds), absolute_gap=tolerances.ZERO)
        found = choose(program, None).solve(program, controls).point
        if found is None:
            return False
        terms = np.minimum(abs(lp.matrix.T) @ np.abs(found[signed + lp.width :]), sizes.max(initial=1.0))
        missed = sizes * found[residual].reshape(2, -1).sum(axis=0)
        return bool((missed <= tolerances.STATIONARITY * np.maximum(sizes, terms)).all())

    names = tuple(mpec.conditions.pairs[number].name for number in both.number)
    gamma, nu, minus_gamma, minus_nu = np.arange(4 * len(both)).reshape(4, -1)
    if holds(replace(weak, upper=np.where(np.isin(np.arange(len(upper)), [minus_gamma, minus_nu]), 0.0, upper))):
        return Stationarity("strong", names)
    if not len(both) or not holds(weak):
        return None
    alike = np.vstack([np.column_stack([gamma, minus_nu]), np.column_stack([minus_gamma, nu])])
    if holds(replace(weak, sos1=np.vstack([alike, np.column_stack([minus_gamma, minus_nu])]))):
        return Stationarity("M", names)
    return Stationarity("C" if holds(replace(weak, sos1=alike)) else "weak", names)


def _signs(level: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The range of each constraint's weight: positive at its lower bound, negative at its upper."""
    near = tolerances.ACTIVE * np.maximum(1.0, np.abs(level))
    return np.where(upper - level <= near, -np.inf, 0.0), np.where(level - lower <= near, np.inf, 0.0)
