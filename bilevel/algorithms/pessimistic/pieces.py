"""Moves a solution within its piece of the KKT conditions: away from ties, or up to the piece's edge."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.registry import choose


def away_from_ties(mpec: Mpec, solution: Vector, worst: Vector, deadline: Deadline) -> Vector | None:
    """A nearby solution at which as many pairs as possible have one member positive, which rules out other responses.

    A positive slack keeps its multiplier at zero in every tie, and the reverse. Where both members are zero, the one
    to be raised is that which excludes the response `worst`.
    """
    pairs, point = mpec.pairs, mpec.start_at(solution)
    has_moved = pairs.slacks(mpec.start_at(worst)) > tolerances.ACTIVE
    binding = np.where(pairs.biactive(point), has_moved, pairs.binding(point))
    lp = _piece(mpec, point, binding).tangent(point)
    members = np.where(binding, pairs.multiplier, pairs.column)
    signs, zeros = np.where(binding, 1.0, pairs.direction), np.where(binding, 0.0, pairs.bound)
    count, reach = len(pairs), settings.tie_reach * np.maximum(1.0, np.abs(point))
    lower, upper = (np.clip(end, lp.lower, lp.upper) for end in (point - reach, point + reach))
    margins = replace(lp, lower=lower, upper=upper).with_columns(np.zeros(count), np.full(count, settings.tie_margin))
    chosen = sparse.csr_array((signs, (range(count), members)), shape=(count, lp.width))
    margins = margins.with_rows(sparse.hstack([chosen, -sparse.eye_array(count)]), signs * zeros, np.inf)
    reward = settings.tie_margin_weight * max(1.0, np.abs(lp.cost).max())
    found = Highs().solve(margins.with_cost(np.append(lp.cost, np.full(count, -reward))), Controls(deadline)).point
    return None if found is None else mpec.to_problem(found)


def best_on_piece(mpec: Mpec, solution: Vector, gap: float, deadline: Deadline) -> Vector | None:
    """The optimum of the piece that holds a solution, with its integers fixed. None if it is not found."""
    point = mpec.start_at(solution)
    piece = _piece(mpec, point, mpec.pairs.binding(point))
    found = choose(piece, None).solve(piece, Controls(deadline, gap, gap / mpec.scaling.objective))
    return mpec.to_problem(found.point) if found.stop is Stop.OPTIMAL and found.point is not None else None


def _piece(mpec: Mpec, point: Vector, binding: Mask) -> Program:
    integers = np.flatnonzero(mpec.program.integer)
    piece = mpec.pairs.decide(mpec.program, binding).holding(integers, point[integers])
    return replace(piece, integer=np.zeros_like(piece.integer))
