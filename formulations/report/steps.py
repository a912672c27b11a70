"""Quantities that hold for a whole hour, or for one bus, drawn as steps. Step h runs from h − ½ to h + ½."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOURS_BETWEEN_TICKS = (1, 2, 3, 6, 12, 24, 48, 168)
_MOST_TICKS = 8


def edges(places: Sequence[int]) -> Any:
    return np.arange(places[0] - 0.5, places[-1] + 1)


def line(ax: "Axes", places: Sequence[int], values: Any, **style: Any) -> Any:
    return ax.plot(edges(places), _closed(values), drawstyle="steps-post", **style)[0]


def band(ax: "Axes", places: Sequence[int], low: Any, high: Any, colour: str) -> Any:
    """Fill between two step curves with a single shape, which draws faster than one bar for each step."""
    low, high = np.broadcast_arrays(low, high)
    return ax.fill_between(edges(places), _closed(low), _closed(high), step="post", facecolor=colour, linewidth=0)


def hour_axis(ax: "Axes", hours: Sequence[int], labelled: bool = True) -> None:
    """Set up an axis of hours. Of several stacked panels, only the last is labelled."""
    wanted = len(hours) / _MOST_TICKS
    step = next((step for step in _HOURS_BETWEEN_TICKS if step >= wanted), 168 * (int(wanted) // 168 + 1))
    ticks = [hour for hour in hours if hour % step == 0]
    ax.set_xlim(hours[0] - 0.5, hours[-1] + 0.5)
    ax.set_xticks(ticks if labelled else [])
    if labelled:
        ax.set_xlabel("Hour")
        ax.tick_params(bottom=True, length=2)


def bus_axis(ax: "Axes", buses: Sequence[int]) -> None:
    """Buses stand at 0, 1, ... in their order, so gaps in their numbers leave none in the figure."""
    most = min(12, 36 // (len(str(max(buses))) + 1))
    places = range(0, len(buses), -(-len(buses) // most))
    ax.set_xticks(places, [str(buses[place]) for place in places])
    ax.set(xlim=(-0.5, len(buses) - 0.5), xlabel="Bus")
    ax.tick_params(bottom=True, length=2)


def _closed(values: Any) -> Any:
    values = np.asarray(values, dtype=float)
    return np.append(values, values[-1])
