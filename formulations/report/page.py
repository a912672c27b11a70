"""What a report says, apart from how it looks. Every string here is plain text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import bilevel as bl

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

MOST_ROWS = 300


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    meaning: str


@dataclass(frozen=True)
class Proof:
    status: str
    statements: Sequence[str]
    certificate: bl.Certificate | None = None
    meaning: str = ""
    """An explanation of the status, where the usual one does not fit."""


@dataclass(frozen=True)
class Chart:
    name: str
    """The name of the chart's files, without the suffix."""
    title: str
    caption: str
    """The caption says how to read the chart."""
    alt: str
    """The alternative text describes the chart for someone who cannot see it."""
    draw: Callable[["Sheet"], None]


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    note: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    summary: str
    headlines: Sequence[Headline]
    proof: Proof
    notes: Sequence[str] = ()
    sections: Sequence[Section] = ()


def number(value: Any, decimals: int = 2) -> str:
    return f"{value:z,.{decimals}f}"


def digits(value: float) -> str:
    """Format a number of unknown magnitude with up to eight significant digits."""
    return f"{value:z,.8g}" if abs(value) < 1e7 else number(value, 0)


def magnitude(values: Any) -> tuple[float, str]:
    """Return the divisor for an axis with these values, and the word that then precedes their unit."""
    largest = np.abs(np.asarray(values, dtype=float)).max(initial=0.0)
    return (1e6, "million ") if largest >= 1e6 else (1e3, "thousand ") if largest >= 1e4 else (1.0, "")


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def tabulate(
    title: str,
    frame: pd.DataFrame,
    *,
    note: str = "",
    file: str = "",
    folded: bool = False,
    style: Callable[[float], str] = number,
) -> Table:
    """Turn a frame with readable column names into a table. A long one is cut short, and refers to `file`."""

    def cell(value: Any) -> str:
        return "" if pd.isna(value) else style(value) if isinstance(value, float) else str(value)

    if len(frame) > MOST_ROWS:
        note += f" These are the first {MOST_ROWS} of {len(frame):,} rows." + f" See {file} for all." * bool(file)
    rows = [list(map(cell, row)) for row in frame.head(MOST_ROWS).itertuples(index=False)]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    return Table(title, list(frame.columns), numeric, rows, note.strip(), folded)
