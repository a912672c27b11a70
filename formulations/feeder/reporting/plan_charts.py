"""The figures of the plans: how their objectives trade off, and where the units of one stand."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.feeder.plans import TECHNOLOGIES
from formulations.feeder.reporting.labels import MARKS, OBJECTIVES, TITLES, amount, described
from formulations.feeder.scoring import ScoredPlan
from formulations.feeder.study import FeederStudy
from formulations.report.page import Chart, counted, magnitude
from formulations.report.palette import BLUE, GREEN, GREY, INK, ORANGE, RED

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_MARKERS = dict(zip(MARKS, "s^Do", strict=True))
_SYMBOLS = {"wind": ("^", BLUE), "pv": ("o", ORANGE), "battery": ("s", GREEN)}
_MOST_DOTS = 1500


def front(plans: Sequence[ScoredPlan]) -> Chart:
    table = pd.DataFrame([plan.objectives for plan in plans])
    marked = {mark: plan.objectives for mark in MARKS for plan in plans if mark in plan.marks}

    def draw(sheet: "Sheet") -> None:
        _scatter(sheet, table, [(MARKS[mark], _MARKERS[mark], figures) for mark, figures in marked.items()], "viridis")

    alt = f"{counted(len(plans), 'plan')}, with net present values from {amount(table.npv_usd.min())} USD upward."
    caption = "Each dot is a plan that no other plan tried dominates. Up, right and yellow are better."
    return Chart("front", "The front", caption, alt, draw)


def tradeoffs(table: pd.DataFrame, plan: ScoredPlan, given: bool) -> Chart:
    def draw(sheet: "Sheet") -> None:
        marks = [("The given plan" if given else "The chosen plan", "o", plan.objectives)]
        _scatter(sheet, table[list(plan.objectives)][:: -(-len(table) // _MOST_DOTS)], marks, "viridis_r")

    caption = "Each dot is a feasible plan that no other plan tried dominates. Down, left and yellow are better."
    return Chart("front", "The front", caption, f"The objectives of {counted(len(table), 'plan')}.", draw)


def _scatter(sheet: "Sheet", table: pd.DataFrame, marks: Sequence[tuple[str, str, Any]], colours: str) -> None:
    """The first objective runs across, the second up, and the third is the colour."""
    (across, x_unit, x_label), (up, y_unit, y_label), (shade, unit, label) = (_axis(table[name]) for name in table)
    ax = sheet.panel(2.6, y_label)
    dots = ax.scatter(table[across] / x_unit, table[up] / y_unit, c=table[shade] / unit, s=20, linewidths=0)
    for words, marker, figures in marks:
        style: dict[str, Any] = {
            "color": RED if marker == "o" else INK,
            "markerfacecolor": "none",
            "markeredgewidth": 1.5,
        }
        sheet.key(ax.plot(figures[across] / x_unit, figures[up] / y_unit, marker, markersize=9, **style)[0], words)
    ax.set_xlabel(x_label)
    ax.grid(axis="x")
    sheet.colour_scale(dots, table[shade].to_numpy() / unit, label, colours, prices=False)


def _axis(values: pd.Series) -> tuple[str, float, str]:
    """An objective's name, what to divide it by, and its label."""
    name, unit, _ = OBJECTIVES[values.name]
    factor, word = magnitude(values)
    return values.name, factor, f"{name} ({word}{unit})"


def feeder(study: FeederStudy, plan: ScoredPlan) -> Chart:
    tree, low, high = study.feeder(), plan.voltages.min(), plan.voltages.max()
    worst = low.where(1 - low >= high - 1, high)
    points, parents = _positions(tree.parents), np.array(tree.parents)

    def draw(sheet: "Sheet") -> None:
        columns, rows = points.max(axis=0) + 1
        ax = sheet.panel(float(np.clip(0.62 * rows, 0.9, 5.0)))
        ax.set(xticks=[], yticks=[], frame_on=False, xlim=(-0.7, columns - 0.3), ylim=(rows - 0.55, -0.75))
        bends = np.column_stack([points[parents, 0], points[:, 1]])
        sheet.segments(
            ax, list(np.stack([points[parents], bends, points], axis=1)), colors=GREY, linewidths=1, zorder=1
        )
        size = float(np.clip(230 / max(columns, rows), 2.0, 13.0))
        dots: Any = ax.scatter(points[:, 0], points[:, 1], c=worst[tree.buses], s=size**2, linewidths=0, zorder=2)
        sheet.colour_scale(dots, worst.to_numpy(), "The day's voltage farthest from 1 (pu)", prices=False)
        built, inside = set(plan.units.bus), size >= 11 and max(tree.buses) < 100
        for bus, point, shade in zip(tree.buses, points, dots.norm(worst[tree.buses].to_numpy()), strict=True):
            if inside:
                ax.text(
                    point[0],
                    point[1],
                    str(bus),
                    ha="center",
                    va="center_baseline",
                    size=7,
                    color=INK if shade > 0.55 else "w",
                )
            elif bus in built or bus == tree.buses[0]:
                ax.annotate(
                    str(bus), point, (0, -size / 2 - 2), textcoords="offset points", ha="center", va="top", size=7
                )
        _stack_units(sheet, ax, plan.units, {bus: points[tree.place[bus]] for bus in built}, size)

    caption = f"The source, bus {tree.buses[0]}, is at the left. Open switches are not drawn."
    return Chart("feeder", "The plan on the feeder", caption, f"The feeder with {described(plan.units)}.", draw)


def _stack_units(sheet: "Sheet", ax: Any, units: pd.DataFrame, at: dict[int, Any], size: float) -> None:
    """One symbol above another, over each bus."""
    from matplotlib.transforms import offset_copy

    levels = units.groupby("bus").cumcount()
    for technology in TECHNOLOGIES:
        marker, colour = _SYMBOLS[technology]
        for row in units[units.technology == technology].itertuples():
            above = offset_copy(ax.transData, ax.figure, y=size / 2 + 5.5 + 8.5 * levels[row.Index], units="points")
            ax.plot(*at[row.bus], marker, color=colour, markersize=7, transform=above, clip_on=False, zorder=3)
            sheet.key(ax.plot([], [], marker, color=colour, markersize=7)[0], TITLES[technology])


def _positions(parents: Sequence[int]) -> Any:
    """As in a one-line diagram: depth runs across, and each lateral has the first row below that is free for it."""
    count = len(parents)
    depth, height, children = np.zeros(count, dtype=int), np.zeros(count, dtype=int), [list[int]() for _ in parents]
    for bus in range(1, count):
        depth[bus] = depth[parents[bus]] + 1
        children[parents[bus]].append(bus)
    for bus in range(count - 1, 0, -1):
        height[parents[bus]] = max(height[parents[bus]], height[bus] + 1)
    row, lowest, waiting = np.zeros(count, dtype=int), np.full(depth.max() + 2, -1), [0]
    while waiting:  # the laterals farthest out come first, so that no branch crosses another
        bus = waiting.pop()
        span = slice(max(depth[bus] - 1, 0), depth[bus] + height[bus] + 1)
        lowest[span] = level = lowest[span].max() + 1
        while True:
            row[bus] = level
            if not children[bus]:
                break
            *laterals, bus = sorted(children[bus], key=height.__getitem__)
            waiting += laterals
    return np.column_stack([depth, row]).astype(float)
