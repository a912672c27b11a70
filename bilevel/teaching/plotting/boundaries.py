"""Draws level curves: the edge of each constraint with its name, and the leader's objective through a point."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Row
from bilevel.teaching.plotting.geometry import Geometry
from bilevel.teaching.plotting.plane import evaluate

_GRID = 241
_MOST_NAMED = 10
_CLEARANCE_POINTS = 5.5
_ALONG = 0.01
"""A share of the window within which the reaction runs along an edge, and is no obstacle to its name."""


class _Edge(NamedTuple):
    group: int
    name: str
    row: Row
    outward: int
    points: Vector


def level_curve(ax: Axes, geometry: Geometry, function: Function, level: float, **style: Any) -> Vector:
    """Draw where the function has this level. Gives the curve's points, of which there may be none."""
    xs, ys = np.meshgrid(np.linspace(*geometry.xlim, _GRID), np.linspace(*geometry.ylim, _GRID))
    values = np.ma.masked_invalid(evaluate(function, xs, ys))
    if not values.count() or not values.min() < level < values.max():
        return np.empty((0, 2))
    return np.asarray(ax.contour(xs, ys, values, levels=[level], **style).get_paths()[0].vertices)


def row_edges(ax: Axes, geometry: Geometry, *groups: tuple[dict[str, Row], str, str]) -> list[bool]:
    """Draw and name the edges of constraints, each group in its colour and dashes. Says which groups are in view."""
    edges = []
    for group, (rows, colour, dashes) in enumerate(groups):
        for name, row in rows.items():
            for bound, outward in {row.lower: -1, row.upper: 1}.items():
                points = level_curve(ax, geometry, row.body, bound, colors=colour, linewidths=0.8, linestyles=dashes)
                if len(points):
                    edges.append(_Edge(group, name, row, outward, points))
    for edge in edges if len(edges) <= _MOST_NAMED else []:
        place = _place(geometry, edge.row, edge.points, [other.points for other in edges if other is not edge])
        _name(ax, geometry, edge.name, edge.row.body * edge.outward, place, groups[edge.group][1])
    return [any(edge.group == group for edge in edges) for group in range(len(groups))]


def _place(geometry: Geometry, row: Row, points: Vector, other_edges: list[Vector]) -> Vector:
    """Of the part of an edge that bounds the region, the point that is farthest from everything else."""
    plane, (x, y) = geometry.plane, points.T
    corner, size = np.array([geometry.xlim[0], geometry.ylim[0]]), np.ptp([geometry.xlim, geometry.ylim], axis=1)
    preferences = [
        (np.abs((points - corner) / size - 0.5) < 0.43).all(axis=1),
        (plane.x.lower <= x) & (x <= plane.x.upper) & (plane.y.lower <= y) & (y <= plane.y.upper),
    ]
    for other in plane.rows if row in plane.leader_rows.values() else plane.follower_rows.values():
        if other is not row:
            body = evaluate(other.body, x, y)
            preferences.append((other.lower <= body) & (body <= other.upper))
    kept = np.ones(len(points), dtype=bool)
    for preference in preferences:
        if (kept & preference).any():
            kept &= preference

    def distance(places: Vector, obstacles: Vector) -> Vector:
        return np.asarray(np.linalg.norm((places[:, np.newaxis] - obstacles) / size, axis=2).min(axis=1, initial=1.0))

    crossing = [np.column_stack([band.x, y]) for band in geometry.sets["reaction"] for y in (band.low, band.high)]
    crossing = [curve[distance(curve, points) > _ALONG] for curve in crossing]
    marks = [[(mark.x, mark.y)] for mark in (geometry.solution, geometry.sampled, geometry.relaxation) if mark]
    obstacles = np.concatenate([points[~kept], *other_edges, *crossing, *marks])
    return np.asarray(points[kept][distance(points[kept], obstacles).argmax()])


def _name(ax: Axes, geometry: Geometry, name: str, excess: Function, place: Vector, colour: str) -> None:
    """Write along the edge, on the side to which `excess` grows: outside the region."""
    size = np.ptp([geometry.xlim, geometry.ylim], axis=1)
    steps = np.diag(size) * 1e-6
    rise = evaluate(excess, *(place + steps).T) - evaluate(excess, *(place - steps).T)
    if not np.isfinite(rise).all() or not rise.any():
        return
    # The text runs left to right, so it stands above its line where the outside is above, or to the left.
    above = rise[1] > 0 or (rise[1] == 0 and rise[0] < 0)
    along = np.array([rise[1], -rise[0]]) * size * (1 if above else -1)
    shift = _CLEARANCE_POINTS * rise / np.hypot(*rise)
    ax.text(
        place[0],
        place[1],
        name.removeprefix(geometry.y_name.rpartition(".")[0] + "."),
        transform=offset_copy(ax.transData, ax.figure, shift[0], shift[1], units="points"),  # type: ignore[arg-type]
        rotation=math.degrees(math.atan2(along[1], along[0])),
        transform_rotates_text=True,
        rotation_mode="anchor",
        horizontalalignment="center",
        verticalalignment="bottom" if above else "top",
        color=colour,
        fontsize=8,
        parse_math=False,
        clip_on=True,
        zorder=6,
    )
