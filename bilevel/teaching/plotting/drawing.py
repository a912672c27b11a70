"""Draws a `Geometry`. The colours suit colour-blind readers, and each thing also differs in width or shape."""

import math
from collections.abc import Iterator
from io import BytesIO
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.ticker import MaxNLocator

from bilevel.solvers.interface import Stop
from bilevel.teaching.plotting.boundaries import level_curve, row_edges
from bilevel.teaching.plotting.geometry import Geometry
from bilevel.teaching.plotting.optima import Mark
from bilevel.teaching.plotting.plane import evaluate
from bilevel.teaching.plotting.sweep import Band

_BLUE, _ORANGE, _VERMILION, _GREEN, _PURPLE, _GREY = "#00497A", "#E69F00", "#D55E00", "#009E73", "#A8508A", "#595959"
_REGION, _FEASIBLE, _LATTICE = "#CFE4F3", "#EDEDED", "#8FB4CF"
_PALE_BLUE, _PALE_ORANGE = "#7FAFD4", "#F7DFA8"
_INVISIBLE = 2e-3
"""A share of the window within which two points look like one."""

_STATUS_LABELS = {
    "optimal": "optimum (proved)",
    "local": "local solution, not proved best",
    "feasible": "feasible point, not proved best",
}
_STATUS_NOTES = {
    "infeasible": "The problem is infeasible.",
    "unbounded": "The problem is unbounded.",
    "unknown": "The solver found no certified point.",
    "refused": "bilevel.solve does not take this model, so nothing is proved.",
}


class NotebookFigure(Figure):
    """Shows in a notebook even if pyplot, which would teach the notebook how, was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


def draw(geometry: Geometry, ax: Axes | None) -> Figure:
    ax = NotebookFigure(figsize=(8.6, 4.8), layout="constrained").add_subplot() if ax is None else ax
    keys = [*_regions(ax, geometry), *_responses(ax, geometry), *_marks(ax, geometry)]
    keys += [Patch(visible=False, label=fill(note, 36)) for note in _notes(geometry)]
    ax.set(xlim=geometry.xlim, ylim=geometry.ylim)
    ax.set_xlabel(f"{geometry.x_name} (leader)", parse_math=False)
    ax.set_ylabel(f"{geometry.y_name} (follower)", parse_math=False)
    if geometry.title:
        ax.set_title(geometry.title, parse_math=False)
    for axis, column in ((ax.xaxis, geometry.plane.x), (ax.yaxis, geometry.plane.y)):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=column.integer))
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax.figure.figure  # of a subfigure, this is the whole figure


def _regions(ax: Axes, geometry: Geometry) -> Iterator[Any]:
    plane, sets = geometry.plane, geometry.continuous
    integer = plane.x.integer or plane.y.integer
    if plane.leader_rows:
        _bands(ax, geometry, sets["feasible"], _FEASIBLE, _FEASIBLE, width=0.5, thin_width=12, order=0.5)
    if _bands(ax, geometry, sets["region"], _REGION, _REGION, width=0.5, thin_width=12, order=1):
        yield Patch(color=_REGION, label="constraint region" + " without integrality" * integer)
    if integer and _bands(ax, geometry, geometry.sets["region"], _LATTICE, _LATTICE, width=1.5, order=1.5):
        yield _key(geometry, geometry.sets["region"], _LATTICE, _LATTICE, 1.5, "constraint region")
    if plane.leader_rows and sets["feasible"]:
        yield Patch(color=_FEASIBLE, label="feasible for the follower only")
    own, coupling = row_edges(
        ax, geometry, (plane.follower_rows, _GREY, "solid"), (plane.leader_rows, _PURPLE, "dashed")
    )
    if own:
        yield Line2D([], [], color=_GREY, linewidth=0.8, label="follower's constraints")
    if coupling:
        yield Line2D([], [], color=_PURPLE, linewidth=0.8, linestyle="dashed", label="leader's constraints")


def _responses(ax: Axes, geometry: Geometry) -> Iterator[Any]:
    inducible = "inducible region" + ", at most" * bool(geometry.plane.rows_on_duals)
    for name, colour, face, width, order, label in (
        ("reaction", _ORANGE, _PALE_ORANGE, 6.5, 3, "follower's reaction"),
        ("inducible", _BLUE, _PALE_BLUE, 3.0, 4, inducible),
    ):
        if _bands(ax, geometry, geometry.sets[name], colour, face, width=width, order=order):
            yield _key(geometry, geometry.sets[name], colour, face, width, label)
    if geometry.unattained:
        style: dict[str, Any] = {"markerfacecolor": "white", "markersize": 8, "color": _BLUE, "zorder": 5}
        yield from ax.plot(*np.transpose(geometry.unattained), "o", **style, label="approached, but not attained")


def _marks(ax: Axes, geometry: Geometry) -> Iterator[Any]:
    best, objective = geometry.sampled or geometry.solution, geometry.plane.leader_objective
    relaxation = geometry.relaxation
    # The relaxation may have tied optima, and one of them may be the true one.
    unit = _objective_unit(geometry, best)
    exact = best and relaxation and abs(best.objective - relaxation.objective) <= 2e-4 * unit
    relaxed = "relaxation's optimum, just as good" if exact else "relaxation's false optimum"
    shape, points = ("*", 17) if geometry.status == "optimal" else ("s", 8)
    for mark, label, marker, colour, size, order in (
        (geometry.solution, _STATUS_LABELS.get(geometry.status, geometry.status), shape, _GREEN, points, 9),
        (geometry.pessimistic, "pessimistic optimum (proved)", "v", _PURPLE, 10, 8.5),
        (geometry.sampled, "best point in view, by sampling", "D", "white", 8, 8),
        (relaxation, relaxed, "X", _VERMILION, 13 if exact else 11, 7),
    ):
        if mark:
            style: dict[str, Any] = {"markerfacecolor": colour, "markersize": size, "markeredgewidth": 0.7}
            text = f"{label}\n{_figures(geometry, mark)}"
            yield from ax.plot(mark.x, mark.y, marker, color="black", zorder=order, label=text, **style)
    if best and objective is not None:
        style = {"colors": _GREEN, "linewidths": 1.1, "linestyles": "dotted", "zorder": 4.5}
        if len(level_curve(ax, geometry, objective, geometry.sign * best.objective, **style)):
            label = f"leader's objective = {_number(best.objective, unit)}"
            yield Line2D([], [], color=_GREEN, linewidth=1.1, linestyle="dotted", label=label)


def _notes(geometry: Geometry) -> Iterator[str]:
    if geometry.status in _STATUS_NOTES:
        yield _STATUS_NOTES[geometry.status]
    if not geometry.sets["feasible"]:
        yield "The follower has no feasible choice in view."
    elif not geometry.sets["reaction"]:
        yield "The follower has no optimum in view."
    elif not geometry.sets["inducible"]:
        yield "No reaction in view meets the leader's constraints."
    if geometry.plane.rows_on_duals:
        yield f"Not drawn, as they use duals: {', '.join(geometry.plane.rows_on_duals)}."
    if geometry.relaxation_stop is None:
        yield "The leader uses a dual, which the relaxation does not define."
    elif geometry.relaxation_stop is Stop.UNBOUNDED:
        yield "The relaxation is unbounded."
    elif geometry.relaxation is None and geometry.relaxation_stop is not Stop.INFEASIBLE:
        yield "No optimum of the relaxation was found."


def _bands(
    ax: Axes,
    geometry: Geometry,
    bands: list[Band],
    edge: Any,
    face: Any,
    *,
    width: float,
    order: float,
    thin_width: float = 0,
) -> bool:
    """Draw a set; true if any is in view. A part with no area gets `thin_width`, to show beneath other sets."""
    (bottom, top), seen = geometry.ylim, False
    for band in bands:
        if band.high.max() < bottom or band.low.min() > top:
            continue
        seen = True
        low, high = np.clip([band.low, band.high], 2 * bottom - top, 2 * top - bottom)
        wide, tall = _extends(geometry, band)
        if wide and tall:
            outline = np.column_stack([[*band.x, *band.x[::-1]], [*low, *high[::-1]]])
            ax.add_patch(
                Polygon(outline, facecolor=face, edgecolor=edge, linewidth=width, joinstyle="round", zorder=order)
            )
        elif wide or np.ptp([low, high]) > _INVISIBLE * (top - bottom):
            xs, ys = (band.x, low) if wide else (band.x[[0, 0]], [low.min(), high.max()])
            ax.plot(xs, ys, color=edge, linewidth=thin_width or width, solid_capstyle="round", zorder=order)
        elif not _on_another(geometry, band, bands):
            ax.plot(band.x[0], low[0], "o", color=edge, markersize=_dot(thin_width or width), zorder=order)
    return seen


def _extends(geometry: Geometry, band: Band) -> tuple[bool, bool]:
    """Whether a band has a visible width, and a visible thickness."""
    (left, right), (bottom, top) = geometry.xlim, geometry.ylim
    thickness = np.clip(band.high, bottom, top) - np.clip(band.low, bottom, top)
    return bool(np.ptp(band.x) > _INVISIBLE * (right - left)), bool(thickness.max() > _INVISIBLE * (top - bottom))


def _on_another(geometry: Geometry, point: Band, bands: list[Band]) -> bool:
    """Whether a point is only where a longer band ends or forks."""
    across, up = 10 * _INVISIBLE * np.ptp([geometry.xlim, geometry.ylim], axis=1)
    x, y = point.x[0], point.low[0]
    return any(
        ((np.abs(band.x - x) < across / 10) & (band.low - up <= y) & (y <= band.high + up)).any()
        for band in bands
        if any(_extends(geometry, band))
    )


def _key(geometry: Geometry, bands: list[Band], edge: Any, face: Any, width: float, label: str) -> Any:
    """The legend's sample of a set: an area, a line or a dot, as the set is."""
    extents = [_extends(geometry, band) for band in bands]
    if any(map(all, extents)):
        return Patch(facecolor=face, edgecolor=edge, linewidth=min(width, 3), label=label)
    if any(map(any, extents)):
        return Line2D([], [], color=edge, linewidth=width, solid_capstyle="round", label=label)
    return Line2D([], [], color=edge, linestyle="none", marker="o", markersize=_dot(width), label=label)


def _dot(width: float) -> float:
    return width + 2.5


def _figures(geometry: Geometry, mark: Mark) -> str:
    (left, right), (bottom, top) = geometry.xlim, geometry.ylim
    objective = _number(mark.objective, _objective_unit(geometry, mark))
    text = f"{objective} at ({_number(mark.x, right - left)}, {_number(mark.y, top - bottom)})"
    return text if left <= mark.x <= right and bottom <= mark.y <= top else f"{text}, out of view"


def _objective_unit(geometry: Geometry, mark: Mark | None) -> float:
    """What the leader's objective is measured against: its size at a point, or its range in view if that is less."""
    size = max(1.0, abs(mark.objective)) if mark else 1.0
    if geometry.plane.leader_objective is None:
        return size
    view = np.meshgrid(np.linspace(*geometry.xlim, 9), np.linspace(*geometry.ylim, 9))
    values = evaluate(geometry.plane.leader_objective, *view)
    finite = values[np.isfinite(values)]
    return min(size, float(np.ptp(finite)) or size) if finite.size else size


def _number(value: float, unit: float) -> str:
    """To about four digits of `unit`, which drops a solver's noise."""
    rounded = round(value, max(0, 3 - math.floor(math.log10(unit))))
    return f"{rounded:z.9g}".replace("-", "−")
