"""Piecewise-linear cost curves: whether points make a convex one, and its segments."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

Point = tuple[float, float]
"""Output in MW, and cost in USD an hour."""

_ROUNDING = 1e-3  # of a point's cost: how far printing may have lifted it above a convex curve
_NEGLIGIBLE = 1e-6  # likewise, and not worth a warning
_IN_LINE = 1e-12  # relative difference of two slopes that are the same


class Segment(NamedTuple):
    usd_per_h: float
    """Where its line meets zero output."""
    usd_per_mwh: float


def points_by_unit(cost_curves: pd.DataFrame) -> dict[str, list[Point]]:
    """Return each unit's points in order of output, without repeats."""
    points: dict[str, set[Point]] = {}
    for row in cost_curves.itertuples():
        points.setdefault(row.unit, set()).add((row.output_mw, row.cost_usd_per_h))
    return {unit: sorted(found) for unit, found in points.items()}


def flaw(points: list[Point]) -> str | None:
    """Why these are not a convex curve, as the end of a sentence about it."""
    if len(points) < 2:
        return "needs at least two different points"
    for (output, cost), (next_output, next_cost) in pairwise(points):
        if output == next_output:
            return f"has two costs at {output:g} MW, {cost:g} and {next_cost:g}"
    fall = _falling_slope(points, _ROUNDING)
    return fall and f"is not convex: {fall}. Prices need a marginal cost that never falls"


def rounding(points: list[Point]) -> str | None:
    """What `segments` straightens in a curve that has no flaw, as the end of a sentence about it."""
    fall = _falling_slope(points, _NEGLIGIBLE)
    return fall and f"is not quite convex: {fall}. That is taken as rounding, and the curve is straightened there"


def segments(points: list[Point]) -> list[Segment]:
    """Return the segments in order of rising slope. The first and the last extend beyond the points."""
    return [Segment(a[1] - _slope(a, b) * a[0], _slope(a, b)) for a, b in pairwise(_lower_hull(points))]


def _falling_slope(points: list[Point], tolerance: float) -> str | None:
    if len(points) < 3:
        return None
    outputs, costs = np.array(points).T
    excess = costs - np.interp(outputs, *np.array(_lower_hull(points)).T)
    beyond = excess > tolerance * np.maximum(abs(costs), abs(costs - costs[0]))
    if not beyond.any():
        return None
    slopes = np.diff(costs) / np.diff(outputs)
    at = int(np.diff(slopes).argmin())
    return f"its slope falls from {slopes[at]:g} to {slopes[at + 1]:g} USD/MWh at {outputs[at + 1]:g} MW"


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and not _bends_up(hull[-2], hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _bends_up(left: Point, middle: Point, right: Point) -> bool:
    before = _slope(left, middle)
    return _slope(middle, right) - before > _IN_LINE * abs(before)


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
