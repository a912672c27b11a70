"""Interval arithmetic: the range of a function over a box, and of columns as a program's linear constraints imply."""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np
from pyomo.contrib.fbbt import interval

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.program import Program
from bilevel.tolerances import OVERFLOW, UNDERFLOW

Range = tuple[float, float]
REALS: Range = -math.inf, math.inf
_ROUNDS = 8


class EmptyRangeError(Exception):
    """No value is left, as where a function is defined nowhere on its argument's range."""


def outward(ends: Range) -> Range:
    """Widened by what rounding may have lost. An end that has overflowed inward is brought back."""
    low, high = min(ends[0], OVERFLOW), max(ends[1], -OVERFLOW)
    return low - tolerances.CANCELLATION * abs(low), high + tolerances.CANCELLATION * abs(high)


def negated(ends: Range) -> Range:
    return -ends[1], -ends[0]


def times(one: Range, other: Range) -> Range:
    corners = [(a * b or math.copysign(UNDERFLOW, a * b)) if a and b else 0.0 for a in one for b in other]
    low, high = min(corners), max(corners)
    return 0.0 if 0 < low <= UNDERFLOW else low, 0.0 if -UNDERFLOW <= high < 0 else high


def product(factors: Iterable[Range], coefficient: float) -> Range:
    return reduce(times, factors, (coefficient, coefficient))


def power(ends: Range, exponent: float) -> Range:
    if exponent == 1:
        return ends
    mirrored = _positive_power(negated(ends), exponent) if float(exponent).is_integer() else []
    return _hull([*_positive_power(ends, exponent), *(map(negated, mirrored) if exponent % 2 else mirrored)])


def root(ends: Range, exponent: float, within: Range) -> Range:
    """The values in `within` whose power is between these ends."""
    if exponent == 1:
        return ends
    sides = _positive_power(ends, 1 / exponent)
    if float(exponent).is_integer():
        sides += map(negated, _positive_power(negated(ends) if exponent % 2 else ends, 1 / exponent))
    return _hull([side for side in map(outward, sides) if side[0] <= within[1] and within[0] <= side[1]])


def image(atom: Atom, inner: Range) -> Range:
    """The values of an atom whose argument is within `inner`."""
    if atom.name == "power":
        return power(inner, atom.exponent)
    return {"exp": _exp, "log": _log, "sin": interval.sin, "cos": interval.cos, "abs": _abs}[atom.name](*inner)


def preimage(atom: Atom, ends: Range, inner: Range) -> Range:
    """The arguments within `inner` that give a value between these ends."""
    if atom.name == "power":
        return root(ends, atom.exponent, inner)
    if atom.name in ("exp", "log"):
        return _log(*ends) if atom.name == "exp" else _exp(*ends)
    return (-ends[1], ends[1]) if atom.name == "abs" else REALS


def _abs(low: float, high: float) -> Range:
    return max(low, -high, 0.0), max(-low, high)


def _exp(*ends: float) -> Range:
    return _representable(*(math.exp(end) if end < math.log(OVERFLOW) else math.inf for end in ends))


def _log(low: float, high: float) -> Range:
    if high <= 0:
        raise EmptyRangeError
    return math.log(low) if low > 0 else -math.inf, math.log(high)


def _positive_power(ends: Range, exponent: float) -> list[Range]:
    """Over the nonnegative part of a range; nothing if it is defined nowhere there."""
    if ends[1] <= 0:
        return [(0.0, 0.0)] if ends[1] == 0 and exponent > 0 else []
    with np.errstate(all="ignore"):
        return [_representable(*sorted(np.power([max(0.0, ends[0]), ends[1]], exponent).tolist()))]


def _representable(low: float, high: float) -> Range:
    """Positive ends, which may have underflowed or overflowed."""
    return min(low, OVERFLOW) if low > UNDERFLOW else 0.0, max(high, UNDERFLOW)


def _hull(sides: list[Range]) -> Range:
    if not sides:
        raise EmptyRangeError
    return min(low for low, _ in sides), max(high for _, high in sides)


def function_range(function: Function, lower: Vector, upper: Vector) -> Range:
    """An interval that holds every value of the function, but for rounding."""

    def of(factor: int | Atom) -> Range:
        if isinstance(factor, Atom):
            return image(factor, function_range(factor.argument, lower, upper))
        return lower.item(factor), upper.item(factor)

    least = most = 0.0
    for monomial, value in function.terms.items():
        try:
            low, high = product((power(of(each), monomial.count(each)) for each in dict.fromkeys(monomial)), value)
        except EmptyRangeError:
            return REALS
        least, most = least + min(low, OVERFLOW), most + max(high, -OVERFLOW)
    return least, most


def interval_relaxation(program: Program) -> Program:
    """The linear relaxation, with each nonlinear row kept as what the range of its nonlinear part leaves of it."""
    lp, rows = program.linear_relaxation(), list(program.nonlinear_rows)
    if not rows or ((box := implied_bounds(program))[0] > box[1]).any():
        return lp
    least, most = np.array([function_range(program.nonlinear_rows[row], *box) for row in rows]).T
    with np.errstate(invalid="ignore"):
        ends = np.stack([most - program.row_lower[rows], program.row_upper[rows] - least])
        ends += tolerances.BOUND_MARGIN * np.maximum(1.0, np.abs(ends))
    ends[~(np.abs(ends) <= tolerances.LARGEST_BIG_M)] = np.inf
    kept = np.isfinite(ends).any(axis=0)
    return lp.with_rows(program.matrix[np.array(rows)[kept]], -ends[0, kept], ends[1, kept])


def implied_bounds(program: Program) -> tuple[Vector, Vector]:
    """Column bounds, tightened by each linear row in turn. They cross if that shows the program infeasible."""
    lp = program.linear_relaxation()
    entries, lower, upper = lp.matrix.tocoo(), lp.lower.copy(), lp.upper.copy()
    rows, columns = entries.row[entries.data != 0], entries.col[entries.data != 0]
    for _ in range(_ROUNDS):
        before = np.stack([lower, upper])
        for sign, limits in ((1.0, lp.row_upper), (-1.0, -lp.row_lower)):
            values = sign * entries.data[entries.data != 0]
            least = values * np.where(values > 0, lower[columns], upper[columns])
            open_ended = np.isinf(least)
            least[open_ended] = 0.0
            rounding = tolerances.CANCELLATION * (np.bincount(rows, np.abs(least), lp.height) + np.abs(limits))
            room = (limits + rounding - np.bincount(rows, least, lp.height))[rows] + least
            room[np.bincount(rows, open_ended, lp.height)[rows] > open_ended] = np.inf
            np.minimum.at(upper, columns[values > 0], (room / values)[values > 0])
            np.maximum.at(lower, columns[values < 0], (room / values)[values < 0])
        if (lower > upper).any() or np.allclose(before, [lower, upper], rtol=tolerances.PROPAGATION_PROGRESS, atol=0):
            break
    return lower, upper


def lost_in_tolerance(program: Program) -> float:
    """What the costs that are too small for a solver to see could add up to."""
    lost = (program.cost != 0) & (np.abs(program.cost) < tolerances.LOST_COST)
    if not lost.any():
        return 0.0
    lower, upper = implied_bounds(program)
    return float(np.abs(program.cost[lost]) @ np.maximum(upper - lower, 0.0)[lost])
