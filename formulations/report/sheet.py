"""A figure one column wide: panels under each other, with a legend above them.

A study's charts are handed a sheet, and so need not import Matplotlib. Margins are reckoned from the labels'
lengths, since Matplotlib's own layout engines draw everything once more to measure it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from formulations.report.figure import ReportFigure, styled
from formulations.report.labels import fitted, letters, tick_label
from formulations.report.palette import SCALE

WIDTH = 4.8  # inches, as are all lengths here. At this width the text can be read on a phone
_LETTER, _LINE, _EDGE = 0.076, 0.18, 0.08
_LINEAR_UP_TO = 10.0  # on a logarithmic scale
_SPIKE = 1000.0
_FLAT = 0.01  # prices that differ by less than a cent


def render(draw: Callable[["Sheet"], None]) -> ReportFigure:
    """Let a chart draw on a new sheet, and return the finished figure."""
    with styled():
        draw(sheet := Sheet())
        return sheet.laid_out()


class Sheet:
    def __init__(self) -> None:
        self._figure = ReportFigure()
        self._panels: list[tuple[Axes, float]] = []
        self._keys: dict[str, Any] = {}

    def panel(self, height: float, ylabel: str = "", title: str = "") -> Axes:
        ax = self._figure.add_axes((0, 0, 1, 1))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(6 if axis is ax.xaxis else round(2.4 + 2 * height), steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(tick_label))
        ax.set_ylabel(ylabel, va="top", rotation_mode="anchor")
        ax.set_title(fitted(title, 50))
        ax.grid(axis="y")
        self._panels.append((ax, height))
        return ax

    def key(self, artist: Any, label: str) -> None:
        """Add an entry to the legend. A label that several panels add is shown once."""
        self._keys.setdefault(label, artist)

    def segments(self, ax: Axes, lines: Sequence[Any], **style: Any) -> LineCollection:
        ax.add_collection(collection := LineCollection(lines, **style))
        return collection

    def name_rows(self, ax: Axes, names: Sequence[str]) -> None:
        """Label the rows 0, 1, ... from the top down."""
        ax.set_yticks(range(len(names)), [fitted(name, 18) for name in names])
        ax.set_ylim(len(names) - 0.5, -0.5)
        ax.grid(False)

    def fit_prices(self, ax: Axes, prices: Any) -> None:
        """Scale the vertical axis so that rounding errors look flat and a price spike does not flatten the rest."""
        low, high = _span(prices)
        if _has_spike(prices):
            ax.set_yscale("symlog", linthresh=_LINEAR_UP_TO)
            _in_decades(ax.yaxis, low, high)
            ax.set_ylim(min(0.0, 1.5 * low), max(0.0, 1.5 * high))
            ax.set_ylabel(f"{ax.get_ylabel()}, log scale")
        else:
            ax.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))

    def colour_scale(self, artist: Any, values: Any, label: str, colours: str = SCALE, *, prices: bool = True) -> None:
        """Colour an artist by its values, and add the scale as the next panel. Only `prices` are flat within a cent."""
        flat = _FLAT if prices else 1e-6
        (low, high), spike = _span(values, flat), prices and _has_spike(values)
        artist.set_cmap(colours)
        artist.set_norm(SymLogNorm(_LINEAR_UP_TO, vmin=low, vmax=high) if spike else Normalize(low, high))
        ax = self.panel(0.1)
        ax.imshow(np.linspace(0, 1, 256)[None], cmap=colours, aspect="auto", extent=(0, 1, 0, 1), interpolation="none")
        ticks = _decades(low, high) if spike else MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        is_flat = np.ptp(values) <= flat
        ticks = [round(float(np.mean(values)), 2)] if is_flat else [tick for tick in ticks if low <= tick <= high]
        ax.set_xticks(artist.norm(ticks), [tick_label(tick) for tick in ticks])
        ax.tick_params(bottom=True, length=2)
        ax.set(yticks=[], xlabel=label + ", log scale" * spike, frame_on=False)

    def laid_out(self) -> ReportFigure:
        left = max(0.3, *(_left_margin(ax) for ax, _ in self._panels))
        depth, places = _EDGE + self._add_legend(), []
        for ax, height in self._panels:
            depth += _EDGE + _LINE * bool(ax.get_title("left")) + height
            places.append(depth)
            depth += _LINE * (bool(len(ax.get_xticks())) + bool(ax.get_xlabel())) + 0.04
        total, width = depth + _EDGE, WIDTH - left - 0.25
        self._figure.set_size_inches(WIDTH, total)
        for (ax, height), bottom in zip(self._panels, places, strict=True):
            ax.set_position((left / WIDTH, 1 - bottom / total, width / WIDTH, height / total))
            ax.xaxis.set_label_coords(0.5, -0.25 / height)
            ax.yaxis.set_label_coords((0.04 - left) / width, 0.5)
        return self._figure

    def _add_legend(self) -> float:
        """Add the legend above the panels, and return its height."""
        if not self._keys:
            return 0.0
        labels = [fitted(label, 44) for label in self._keys]
        for rows in range(1, len(labels) + 1):
            columns = np.array_split([letters(label) for label in labels], math.ceil(len(labels) / rows))
            if sum(0.38 + _LETTER * column.max() for column in columns) <= WIDTH:
                break
        spacing = {"handlelength": 1.5, "handletextpad": 0.5, "columnspacing": 1.1, "labelspacing": 0.35}
        blank = [" "] * len(labels)  # Matplotlib would drop a label that begins with an underscore
        legend = self._figure.legend(
            self._keys.values(), blank, loc="upper center", ncols=len(columns), frameon=False, borderpad=0, **spacing
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        return _LINE * len(columns[0])


def _left_margin(ax: Axes) -> float:
    labels = ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
    return 0.14 + _LINE * bool(ax.get_ylabel()) + _LETTER * max(map(letters, labels), default=0)


def _span(values: Any, flat: float = _FLAT) -> tuple[float, float]:
    low, high = float(np.min(values)), float(np.max(values))
    return (low, high) if high - low > flat else (low - 1, high + 1)


def _has_spike(values: Any) -> bool:
    sizes = np.abs(values)
    return bool(sizes.max() >= _SPIKE and sizes.max() > 15 * np.quantile(sizes, 0.25, method="lower"))


def _decades(low: float, high: float) -> list[float]:
    powers = [10.0**power for power in range(1, math.ceil(math.log10(max(-low, high))) + 1)]
    return [*(-power for power in reversed(powers)), 0.0, *powers]


def _in_decades(axis: Any, low: float, high: float) -> None:
    axis.set_major_locator(FixedLocator([tick for tick in _decades(low, high) if tick >= min(0.0, 1.5 * low)]))
    axis.set_major_formatter(FuncFormatter(tick_label))
    axis.set_minor_locator(NullLocator())
