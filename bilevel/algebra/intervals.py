"""Ranges by interval arithmetic: of a function over a box, and of columns as a program's linear rows imply."""

import math

import numpy as np
from pyomo.contrib.fbbt import interval

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.program import Program

_ROUNDS = 8


def function_range(function: Function, lower: Vector, upper: Vector) -> tuple[float, float]:
    """An interval that holds every value of the function."""
    total = 0.0, 0.0
    for monomial, value in function.terms.items():
        product = value, value
        for factor in dict.fromkeys(monomial):
            if isinstance(factor, Atom):
                ends = _atom_range(factor, function_range(factor.argument, lower, upper))
            else:
                ends = lower.item(factor), upper.item(factor)
            corners = [a * b if a and b else 0.0 for a in product for b in _power_range(ends, monomial.count(factor))]
            product = (-math.inf, math.inf) if any(map(math.isnan, corners)) else (min(corners), max(corners))
        total = interval.add(*total, *product)
    return total


def _atom_range(atom: Atom, ends: tuple[float, float]) -> tuple[float, float]:
    if atom.name == "power":
        return _power_range(ends, atom.exponent)
    return getattr(interval, "interval_abs" if atom.name == "abs" else atom.name)(*ends)


def _power_range(ends: tuple[float, float], exponent: float) -> tuple[float, float]:
    try:
        return ends if exponent == 1 else interval.power(*ends, exponent, exponent, 0.0)
    except Exception:  # Pyomo has several classes for "undefined here"; knowing nothing is always right
        return -math.inf, math.inf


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
        if (lower > upper).any() or np.allclose(before, [lower, upper], rtol=1e-2, atol=0):
            break
    return lower, upper


def lost_in_tolerance(program: Program) -> float:
    """What the costs that are too small for a solver to see could add up to."""
    lost = (program.cost != 0) & (np.abs(program.cost) < tolerances.LOST_COST)
    if not lost.any():
        return 0.0
    lower, upper = implied_bounds(program)
    return float(np.abs(program.cost[lost]) @ np.maximum(upper - lower, 0.0)[lost])
