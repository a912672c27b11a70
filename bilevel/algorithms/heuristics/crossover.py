"""Crossover (Rothberg, 2007): keeps each pair on which two points agree, and solves the rest as a small MPEC."""

from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask
from bilevel.algorithms.part import Part
from bilevel.algorithms.search import MpecState
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Pairs


def crossover(kkt: MpecState, best: Vector, other: Vector, deadline: Deadline) -> Vector:
    """At least as good as `best`. The other point may violate pairs, and have fractional integers."""
    pairs, program = kkt.mpec.pairs, kkt.mpec.program
    differs, binding = compared(pairs, best, other)
    if not differs.any():
        return best
    shared = pairs[~differs].decide(program, binding[~differs])
    point = np.clip(best, shared.lower, shared.upper)
    part = Part.of(shared, pairs[differs], shared.lower < shared.upper, point)
    result = kkt.search.solve_part(replace(part, start=point[part.columns], absolute_gap=kkt.allowance), deadline)
    if result.point is not None:
        point[part.columns] = result.point
    return point


def compared(pairs: Pairs, point: Vector, other: Vector) -> tuple[Mask, Mask]:
    """The pairs that the two points decide differently, and a piece of the first that suits the other elsewhere."""
    slack = np.maximum(pairs.slacks(point), pairs.slacks(other))
    multiplier = np.maximum(point, other)[pairs.multiplier]
    differs = np.minimum(slack, multiplier) > tolerances.ZERO
    return differs, np.where(differs, pairs.binding(point), slack <= multiplier)
