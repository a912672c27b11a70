"""Functions of integers that move only in steps."""

import math
from collections.abc import Set
from fractions import Fraction

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.program import Row

_LARGEST_DENOMINATOR = 10**6
_MOST_STEPS = 1e7  # in one coefficient that is no whole number


def step_of(function: Function, integers: Set[int]) -> float | None:
    """A number of which the function, less its constant, is always a whole multiple."""
    sizes = [abs(a) for key, a in function.terms.items() if key]
    if not sizes or not all(factor in integers for key in function.terms for factor in key):
        return None
    if all(size % 1 == 0 for size in sizes):
        return float(math.gcd(*map(int, sizes)))
    least, parts = min(sizes), 1
    for size in sizes:
        ratio = Fraction(size / least).limit_denominator(_LARGEST_DENOMINATOR)
        parts = math.lcm(parts, ratio.denominator)
        if abs(ratio * least - size) > tolerances.EXPANSION * size or parts * max(sizes) > _MOST_STEPS * least:
            return None
    return least / parts


def in_steps(function: Function, step: float) -> Function:
    """The number of steps, without the constant."""
    return Function({key: float(round(a / step)) for key, a in function.terms.items() if key})


def steps_within(room: float, step: float, size: float) -> int:
    """How many steps fit, allowing for the rounding of numbers of this size."""
    return math.floor((room + tolerances.CANCELLATION * size) / step + tolerances.MIP_FEASIBILITY)


def on_lattice(row: Row, integers: Set[int]) -> Row:
    """The row with its bounds tightened to values that it can take. They cross if there is none."""
    if (step := step_of(row.body, integers)) is None:
        return row
    constant = row.body.constant

    def most(room: float) -> float:
        return room if math.isinf(room) else steps_within(room, step, max(abs(room), abs(constant)))

    return Row(in_steps(row.body, step), -most(constant - row.lower), most(row.upper - constant))
