"""The network as a picture: buses coloured by a value, and branches in classes."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.report.layout import positions
from formulations.report.palette import GREY, INK

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_MOST_NUMBERED = 40
_BACKING = {"facecolor": "w", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
_BOW = 0.16  # how far parallel branches part, as a share of their length


@dataclass(frozen=True)
class Highlight:
    """Branches that stand out, by their index in the table."""

    label: str
    branches: Collection[Any]
    colour: str
    dashed: bool = False


def draw_network(
    sheet: "Sheet",
    values: pd.Series,
    branches: pd.DataFrame,
    *,
    scale: str,
    highlights: Sequence[Highlight] = (),
    marked: Collection[int] = (),
    mark: str = "",
    tags: Mapping[int, str] | None = None,
) -> None:
    """Draw the network with each bus coloured by `values`, under a colour bar labelled `scale`.

    The `marked` buses are squares, which the legend calls `mark`. `tags` are labels under some buses.
    """
    buses, ends = values.index.tolist(), list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
    points = positions(buses, ends)
    width, height = np.ptp(points, axis=0) + 0.5
    ax = sheet.panel(float(np.clip(4.6 * height / width, 0.9, 4.0)))
    ax.set(xticks=[], yticks=[], frame_on=False)
    paths = dict(zip(branches.index, _paths(ends, dict(zip(buses, points, strict=True))), strict=True))
    small = len(buses) <= _MOST_NUMBERED
    diameter = 15.0 if small else float(np.clip(80 / np.sqrt(len(buses)), 2.0, 10.0))
    sheet.segments(ax, list(paths.values()), colors=GREY, linewidths=max(0.3, diameter / 14), zorder=1)
    for highlight in highlights:
        if lines := [paths[branch] for branch in highlight.branches]:
            style = {"colors": highlight.colour, "linestyles": [(0, (2, 1))] if highlight.dashed else "solid"}
            layer = 1.5 if small else 2.5 - 0.1 * highlight.dashed
            sheet.key(
                sheet.segments(ax, lines, linewidths=2.6 if small else 1.8, zorder=layer, **style), highlight.label
            )
    dots: Any = ax.scatter(points[:, 0], points[:, 1], c=values.to_numpy(), s=diameter**2, linewidths=0, zorder=2)
    sheet.colour_scale(dots, values.to_numpy(), scale)
    is_marked = values.index.isin(marked)
    if is_marked.any():
        square: dict[str, Any] = {"marker": "s", "linestyle": "", "color": INK, "markerfacecolor": "none"}
        ax.plot(*points[is_marked].T, markersize=diameter + 3, zorder=3, **square)
        sheet.key(ax.plot([], [], markersize=8, **square)[0], mark)
    numbered = is_marked | small
    if small and max(buses) < 100:
        for bus, (x, y), shade in zip(buses, points, dots.norm(values.to_numpy()), strict=True):
            ax.text(x, y, str(bus), ha="center", va="center_baseline", size=8, color=INK if shade > 0.55 else "w")
    elif numbered.sum() <= _MOST_NUMBERED:
        for bus, point in zip(values.index[numbered], points[numbered], strict=True):
            offset = (0, diameter / 2 + 4)
            ax.annotate(str(bus), point, offset, textcoords="offset points", ha="center", size=8, bbox=_BACKING)
    for bus, words in (tags or {}).items():
        place = {"xy": points[buses.index(bus)], "xytext": (0, -diameter / 2 - 4), "textcoords": "offset points"}
        ax.annotate(words, ha="center", va="top", size=8, weight="bold", bbox=_BACKING, **place)
    low, high = points.min(axis=0), points.max(axis=0)
    room = np.maximum(0.05 * (high - low), 0.3)
    ax.set(xlim=(low[0] - room[0], high[0] + room[0]), ylim=(low[1] - room[1], high[1] + room[1]))


def _paths(ends: list[tuple[int, int]], at: Mapping[int, Any]) -> list[Any]:
    """A straight line for a lone branch, and bows for parallel ones."""
    pairs = [(min(pair), max(pair)) for pair in ends]
    total, seen, paths = Counter(pairs), Counter[tuple[int, int]](), []
    for pair in pairs:
        start, along = at[pair[0]], at[pair[1]] - at[pair[0]]
        bow = _BOW * (seen[pair] - (total[pair] - 1) / 2) / max(1, total[pair] / 3)
        seen[pair] += 1
        share = np.linspace(0, 1, 9 if bow else 2)[:, None]
        paths.append(start + share * along + 4 * bow * share * (1 - share) * np.array([-along[1], along[0]]))
    return paths
