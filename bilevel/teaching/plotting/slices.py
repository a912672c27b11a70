"""Solves the follower globally at one value of the leader's variable.

The line is cut wherever a constraint meets a bound or the objective turns. Between two cuts no constraint changes
between satisfied and violated, and the objective is monotone, so the cuts and the midpoints between them decide
everything.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Mask, Row
from bilevel.teaching.plotting.plane import Interval, Plane, Y, evaluate, evaluate_with_size

SETS = ("feasible", "region", "reaction", "inducible")
"""What the follower may choose; what meets the leader's constraints too; what it does choose; and what is in both."""

FAR = 1e12
"""Stands for infinity on the follower's axis."""

_BLUR = 1e-10
"""How well x is known, relative to its size. A tie at one x is thus a thin band, which bisection cannot miss."""

_ROUNDING = 1e-13
_SHARES, _ZOOMS = np.linspace(0, 1, 129)[:, np.newaxis], 8
_MOST_INTEGERS = 200


@dataclass(frozen=True)
class Slice:
    x: float
    blur: float
    sets: dict[str, tuple[Interval, ...]]
    shape: object
    """Equal for two slices with the same pieces and the same binding constraints: it changes at each corner."""


class Slicer:
    """`window` is where on the follower's axis to look closely, and `unit` a typical size of x."""

    def __init__(self, plane: Plane, window: Interval, unit: float) -> None:
        self.plane, self._unit, self._height = plane, unit, window[1] - window[0]
        self._ends = low, high = max(plane.y.lower, -FAR), min(plane.y.upper, FAR)
        # Terms in x alone cannot sway the follower, and would only hide its preferences in their rounding.
        terms = plane.follower_objective.terms.items()
        self._cost = Function({key: value for key, value in terms if Y in Function({key: value}).columns()})
        self._cost_slope = _slope(self._cost)
        self._rows = [(row, _slope(row.body)) for row in plane.rows]
        reach = self._height * np.geomspace(1e-6, FAR, 500)
        middle = sum(window) / 2
        grid = np.concatenate([np.linspace(*window, 600), np.linspace(low, high, 600), middle + reach, middle - reach])
        self._grid = np.unique(np.clip(np.append(grid, 0.0), low, high))
        first, last = math.floor(window[0]), math.ceil(window[1])
        self._integers = np.arange(first, last + 1.0, math.ceil((last - first + 1) / _MOST_INTEGERS))

    def at(self, x: float) -> Slice:
        blur, plane = _BLUR * max(abs(x), self._unit), self.plane
        ys = self._candidates(x)
        sides = np.array([self._side(row, x, blur, ys) for row in plane.rows]).reshape(len(self._rows), len(ys))
        feasible, allowed = (np.asarray(met.all(axis=0)) for met in np.split(sides <= 0, [len(plane.follower_rows)]))
        best = self._best(x, blur, ys, feasible)
        masks = feasible, feasible & allowed, best, best & allowed
        pieces = [_pieces(mask, plane.y.integer) for mask in masks]
        # The sides at the ends show a crossing of an equality, which no sample is likely to land on.
        shape = [[sides[:, ends].tobytes() for ends in each] for each in pieces]
        bounded = [[[y in self._ends for y in ys[ends]] for ends in each] for each in pieces]
        sets = [tuple((_or_infinite(ys[a]), _or_infinite(ys[b])) for a, b in each) for each in pieces]
        return Slice(x, blur, dict(zip(SETS, sets, strict=True)), (shape, bounded))

    def _candidates(self, x: float) -> Vector:
        """The cuts, with a midpoint between each two; or the integers that can matter."""
        cuts = [*self._ends, *self._turns(self._cost, self._cost_slope, x)]
        for row, slope in self._rows:
            turns = self._turns(row.body, slope, x)
            cuts += turns  # a constraint may only touch its bound there
            for bound in {row.lower, row.upper} - {-math.inf, math.inf}:
                cuts += self._roots(row.body - bound, x, turns)
        ys = np.unique(cuts)
        if self.plane.y.integer:
            ys = np.unique([*np.floor(ys), *np.ceil(ys), *self._integers])
        ys = ys[(self._ends[0] <= ys) & (ys <= self._ends[1])]
        return ys if self.plane.y.integer else np.unique([*ys, *(ys[:-1] + ys[1:]) / 2])

    def _turns(self, function: Function, slope: Function, x: float) -> list[float]:
        """Where a function turns, has a pole, or begins to be defined."""
        if Y not in slope.columns():
            return []
        found = self._roots(slope, x, [])
        if function.degree({Y}) == math.inf:
            found += _edges(lambda y: ~np.isnan(evaluate(function, x, y)), self._grid)
        return found

    def _roots(self, function: Function, x: float, turns: list[float]) -> list[float]:
        """Where a function changes sign. With its turns on the grid, no two roots share a cell."""
        if function.degree({Y}) <= 1:
            level, slope = float(evaluate(function, x, 0.0)), float(evaluate(_slope(function), x, 0.0))
            return [-level / slope] if slope and math.isfinite(level / slope) else []
        grid = np.union1d(self._grid, turns)
        signs = _signs(function, x, grid)
        grid, signs = grid[~np.isnan(signs)], signs[~np.isnan(signs)]
        found = _edges(lambda y: _signs(function, x, y) > 0, grid)
        if (signs == 0).any():  # it may stay at zero for a while, as the slope of a cost with a flat bottom does
            found += _edges(lambda y: _signs(function, x, y) < 0, grid)
        return found

    def _best(self, x: float, blur: float, ys: Vector, feasible: Mask) -> Mask:
        cost, error = self._with_error(self._cost, x, blur, ys)
        usable = feasible & (cost < math.inf)
        if not usable.any():
            return usable
        place = np.flatnonzero(usable)[cost[usable].argmin()]
        with np.errstate(invalid="ignore"):
            best: Mask = usable & (cost - error <= cost[place] + error[place])
        # A cost that falls without end, at a pole or towards infinity, has no minimum.
        far = best & (np.abs(ys) >= FAR / 4)
        underflows = (error[far] == 0).any() and not best[usable].all()  # as exp(−y) does, which is no tie
        if cost[place] == -math.inf or (far == best).all() or underflows:
            return np.zeros_like(best)
        return best

    def _with_error(self, function: Function, x: float, blur: float, ys: Vector) -> tuple[Vector, Vector]:
        """A function's values, and how far rounding and the blur of x could move each."""
        wobble = _ROUNDING * np.maximum(np.abs(ys), self._height) * np.array([[0], [0], [0], [-1], [1]])
        values, sizes = evaluate_with_size(function, x + blur * np.array([[0], [-1], [1], [0], [0]]), ys + wobble)
        with np.errstate(invalid="ignore"):
            error = np.fmax.reduce(np.abs(values - values[0])) + _ROUNDING * sizes[0]
        return values[0], np.where(np.isfinite(error), error, 0.0)

    def _side(self, row: Row, x: float, blur: float, ys: Vector) -> Any:
        """−1 strictly inside the constraint, 0 on a bound, 1 below it, 2 above it, and 3 where it is undefined."""
        body, error = self._with_error(row.body, x, blur, ys)
        side = np.full(len(ys), 3, dtype=np.int8)
        with np.errstate(invalid="ignore"):
            side[(row.lower < body) & (body < row.upper)] = -1
            side[body < row.lower], side[body > row.upper] = 1, 2
            side[(np.abs(body - row.lower) <= error) | (np.abs(body - row.upper) <= error)] = 0
        return side


def _slope(function: Function) -> Function:
    return function.gradient({Y}).get(Y, Function())


def _signs(function: Function, x: float, ys: Vector) -> Any:
    """Zero within rounding, and NaN where the function is undefined."""
    values, sizes = evaluate_with_size(function, x, ys)
    return np.sign(values) * ((np.abs(values) > _ROUNDING * sizes) | np.isinf(values))


def _edges(holds: Callable[[Vector], Any], grid: Vector) -> list[float]:
    """Where a condition starts or stops holding along a grid, to the last digit and on the side where it holds."""
    held = holds(grid)
    places = np.flatnonzero(held[:-1] != held[1:])
    inside, outside, each = grid[places + ~held[places]], grid[places + held[places]], np.arange(len(places))
    for _ in range(_ZOOMS if len(places) else 0):
        ys = inside + (outside - inside) * _SHARES
        held = holds(ys)
        held[0], held[-1] = True, False
        first_out = held.argmin(axis=0)
        inside, outside = ys[first_out - 1, each], ys[first_out, each]
    return list(inside.tolist())


def _pieces(mask: Mask, apart: bool) -> list[list[int]]:
    """The first and last place of each run of true values, or of each one if they stand `apart`."""
    if apart:
        return [[place, place] for place in np.flatnonzero(mask).tolist()]
    runs = [list(run) for true, run in groupby(range(len(mask)), key=mask.__getitem__) if true]
    return [[run[0], run[-1]] for run in runs]


def _or_infinite(y: float) -> float:
    return math.copysign(math.inf, y) if abs(y) >= FAR else float(y) + 0.0
