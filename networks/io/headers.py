"""Finds a table's header under any title, and the field that each of its names stands for."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from networks.errors import clipped, few, nearest
from networks.io.cells import REQUIRED, Cell, Field, Row, Unusable, is_number
from networks.limits import COLUMNS, NAME_LENGTH
from networks.names import folded

MOST_TITLE_ROWS = 100


def locate(rows: Iterable[Row], fields: Sequence[Field]) -> tuple[int, int]:
    """The header is the first row with the most known names. Gives their number, and its place among the rows."""
    known = {folded(field.name) for field in fields}
    counts = [
        len(known.intersection(folded(cell) for cell in cells[:COLUMNS] if isinstance(cell, str) and cell))
        for _, cells in islice(rows, MOST_TITLE_ROWS + 1)
    ]
    return (max(counts), counts.index(max(counts))) if counts else (0, 0)


def names(header: Sequence[Cell], fields: Sequence[Field]) -> list[str]:
    """A field's own name where a cell spells it, and else the cell in lower case."""
    known = {folded(field.name): field.name for field in fields}
    texts = ("" if isinstance(cell, Unusable) else str(cell) for cell in header)
    return [known.get(folded(text), text.lower()) for text in texts]


def faults(header: Sequence[str], fields: Sequence[Field], open_ended: bool) -> Iterator[str]:
    known, counts = [field.name for field in fields], Counter(filter(None, header))
    yield from few(f"the column {clipped(name)!r} appears twice." for name, count in counts.items() if count > 1)
    yield from few(
        f"the column {clipped(name)!r} is unknown. {nearest(name, known)}"
        for name in counts
        if name not in known and (not open_ended or len(name) > NAME_LENGTH or "\n" in name)
    )
    for field in fields:
        if field.default is REQUIRED and field.name not in counts:
            yield f"the column {field.name!r} is missing."


def is_data(cells: Sequence[Cell], header: Sequence[str], fields: Sequence[Field]) -> bool:
    """Whether a row above the header is no title, as when the header was sorted along with the rows."""
    filled = {name: cell for name, cell in zip(header, cells, strict=False) if name and cell != ""}
    texts = {field.name for field in fields if field.kind in ("text", "flag")}
    numbers = [is_number(cell) for name, cell in filled.items() if name not in texts]
    complete = all(field.name in filled for field in fields if field.default is REQUIRED)
    return sum(numbers) > len(numbers) / 2 and (sum(numbers) > 1 or complete)
