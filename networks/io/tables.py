"""Reads a table against the list of its columns. One reader serves every table, from a CSV file, a sheet or Python."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from networks import limits
from networks.errors import clipped, few, raise_if_any
from networks.io import delimited, headers, workbook
from networks.io.cells import REQUIRED, Cell, Field, Row, admitted, decimal_marks, parse
from networks.names import natural, tidied

_DTYPES: dict[str, Any] = {"text": object, "whole": "int64", "number": "float64", "flag": "bool"}
_MOST_FAULTS = 20


@dataclass(frozen=True)
class Table:
    file: str
    """The table's usual file name or, once it has been read, what a message calls its source."""
    fields: tuple[Field, ...]
    key: str | None = None
    """The column whose values must differ."""
    optional: bool = False
    """Whether the file may be absent or have no rows."""
    open_ended: bool = False
    """Whether it may have further columns, of numbers, under names of the user's choice."""
    order: tuple[str, ...] = ()
    """The columns by which a file's rows are sorted, so that its own order cannot settle a solver's ties."""
    most_rows: int = limits.ROWS
    no_limit_entry: ClassVar[str] = "empty"
    """What a message tells the user to enter for a quantity that has no limit."""
    island_advice: ClassVar[str] = ""
    """What a message about an island adds."""

    def fault(self, row: Any, cause: str) -> str:
        return f"{self.file}, row {row}: {cause}"

    def needs(self) -> str:
        return f"It needs the columns {', '.join(f.name for f in self.fields if f.default is REQUIRED)}."

    def after_loading(self) -> "Table":
        """The table to check by when its frame may have been changed in Python."""
        return self


class Reading(NamedTuple):
    frame: pd.DataFrame
    """Its index is the row that a spreadsheet shows. It has every field, except those that a fault puts in doubt."""
    faults: list[str]
    doubted: frozenset[str] = frozenset()
    """The columns that the table has and the frame lacks."""


def read_file(path: Path, table: Table) -> pd.DataFrame:
    """A table from a CSV file of any name, or from a workbook with one sheet."""
    if path.suffix.strip().lower() in workbook.SUFFIXES:
        book = workbook.Workbook(path)
        title = book.only_title()
        reading = from_rows(book.rows(title), replace(table, file=book.label(title)))
    else:
        reading = from_csv(path, table)
    raise_if_any(reading.faults)
    return reading.frame


def check_table(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """A table that was made or changed in Python, put through all that a file goes through."""
    reading = from_frame(frame, table)
    raise_if_any(reading.faults)
    return reading.frame


def from_csv(path: Path, table: Table) -> Reading:
    rows, delimiter = delimited.read_rows(path, table.fields)
    return from_rows(rows, table, by_commas=delimiter == ",")


def from_rows(rows: Sequence[Row], table: Table, by_commas: bool = False) -> Reading:
    """`rows` has no empty ones, and may begin with a title."""
    known, place = headers.locate(rows, table.fields)
    if rows and table.fields and not known:
        first = clipped(", ".join(str(cell) for cell in rows[0][1] if cell != ""))
        return _refused(f"{table.file}: has no header with a known name, and begins {first!r}. {table.needs()}")
    top, cells = rows[place] if rows else (1, [field.name for field in table.fields])
    header, data = headers.names(cells, table.fields), rows[place + 1 :]
    faults = [table.fault(top, cause) for cause in headers.faults(header, table.fields, table.open_ended)]
    if strays := [number for number, cells in rows[:place] if headers.is_data(cells, header, table.fields)]:
        cause = f"looks like data, but stands above the header in row {top}. Move the header up, or delete the row."
        return _refused(table.fault(strays[0], cause), *faults)
    if fault := _size_fault(table, len(data)):
        return _refused(fault, *faults)
    if crooked := list(few(_ragged_rows(table, header, data, by_commas))):
        return _refused(*faults, *crooked)
    columns = {name: [cells[at] for _, cells in data] for at, name in enumerate(header) if name}
    reading = _typed(table, header, [number for number, _ in data], columns, by_commas, faults)
    return reading if reading.faults else Reading(_sorted(reading.frame, table.order), [])


def from_frame(frame: pd.DataFrame, table: Table) -> Reading:
    """Read a table from a DataFrame. The rows keep their order."""
    if fault := _size_fault(table, len(frame)):
        return _refused(fault)
    numbered = frame.index.is_unique and frame.index.name == "row" and pd.api.types.is_integer_dtype(frame.index)
    header = headers.names([tidied(str(name)) for name in frame.columns], table.fields)
    faults = [table.fault(1, cause) for cause in headers.faults(header, table.fields, table.open_ended)]
    columns = {name: values.to_numpy() for name, (_, values) in zip(header, frame.items(), strict=True) if name}
    return _typed(table, header, frame.index if numbered else range(2, len(frame) + 2), columns, True, faults)


def _refused(*faults: str) -> Reading:
    return Reading(pd.DataFrame(), list(faults))


def _size_fault(table: Table, rows: int) -> str | None:
    if rows > table.most_rows:
        return f"{table.file}: has {rows:,} rows of data, and the limit is {table.most_rows:,}."
    return None if rows or table.optional else f"{table.file}: has no rows of data. {table.needs()}"


def _ragged_rows(table: Table, header: list[str], data: Sequence[Row], by_commas: bool) -> Iterator[str]:
    named = max((place + 1 for place, name in enumerate(header) if name), default=0)
    unnamed = [place for place in range(named) if not header[place]]
    # 80,5 before an empty last cell reads like 80 and 5 before a stray comma, unless the file shows its decimal points.
    may_be_split = (
        by_commas
        and any(field.name == header[named - 1] and field.default is not REQUIRED for field in table.fields)
        and not any("." in str(cell) for _, cells in data for cell in cells)
    )
    for number, cells in data:
        beyond = cells[named:]
        if len(cells) < named or beyond.count("") < len(beyond) or (may_be_split and len(cells) > len(header)):
            filled = [place + 1 for place in range(named, len(cells)) if cells[place] != ""]
            count = filled[-1] if filled else len(cells)
            hint = " Between commas, a decimal comma needs quotes." * (by_commas and count > named)
            yield table.fault(number, f"has {count} cell{'s' * (count != 1)}, and the header has {named} names.{hint}")
        elif unnamed and (filled := [place + 1 for place in unnamed if cells[place] != ""]):
            yield table.fault(number, f"column {filled[0]} has a value and no name. Name the column, or delete it.")


def _typed(
    table: Table, header: list[str], rows: Any, columns: Mapping[str, Any], points: bool, faults: list[str]
) -> Reading:
    """`points` is whether a table that shows no decimal mark has points. `faults` are those of the header."""
    index, known = pd.Index(rows, name="row", dtype="int64"), {field.name for field in table.fields}
    further = [Field(name, at_least=0) for name in sorted(columns.keys() - known) if table.open_ended]
    # Beside a faulty header, an absent column may only be misspelt, and one that is there may be there twice.
    counts = Counter(header)
    fields = [field for field in (*table.fields, *further) if not faults or counts[field.name] == 1]
    values = {f.name: admitted(f, columns[f.name]) for f in fields if isinstance(columns.get(f.name), np.ndarray)}
    cells = {f: _cells(columns.get(f.name, [""] * len(index))) for f in fields if values.get(f.name) is None}
    distinct = {field: set(column) for field, column in cells.items()}
    marks = decimal_marks(chain.from_iterable(found for field, found in distinct.items() if field.kind != "text"))
    mark = next(iter(marks)) if len(marks) == 1 else "." if points and not marks else None
    for field, column in cells.items():
        try:
            parsed = {cell: parse(field, cell, mark) for cell in distinct[field]}
            values[field.name] = np.array([parsed[cell] for cell in column], _DTYPES[field.kind])
        except ValueError:
            faults += few(_bad_cells(table, field, index, column, mark))
    sound = {
        f.name: pd.Series(values[f.name], index, _DTYPES[f.kind]) for f in fields if values.get(f.name) is not None
    }
    if table.key in sound and not sound[table.key].is_unique:
        faults += few(_repeated_keys(table, sound.pop(table.key)))
    return Reading(
        pd.DataFrame(sound, index), list(few(faults, _MOST_FAULTS)), frozenset(columns.keys() - sound.keys())
    )


def _cells(column: Any) -> list[Cell]:
    if not isinstance(column, np.ndarray):
        return column
    values = column.astype(str).tolist() if column.dtype.kind in "mM" else column.tolist()
    return [
        "" if empty else value if type(value) in (int, float) else tidied(str(value))
        for value, empty in zip(values, pd.isna(column).tolist(), strict=True)
    ]


def _bad_cells(table: Table, field: Field, rows: pd.Index, cells: list[Cell], mark: str | None) -> Iterator[str]:
    for row, cell in zip(rows, cells, strict=True):
        try:
            parse(field, cell, mark, table.no_limit_entry)
        except ValueError as error:
            yield table.fault(row, f"{clipped(field.name)} {error}.")


def _repeated_keys(table: Table, keys: pd.Series) -> Iterator[str]:
    first: dict[Any, Any] = {}
    for row, key in keys.items():
        if first.setdefault(key, row) != row:
            yield table.fault(row, f"{table.key} {key} is already in row {first[key]}.")


def _sorted(frame: pd.DataFrame, order: tuple[str, ...]) -> pd.DataFrame:
    """Sort the rows by the table's `order`. The other columns break ties, as between parallel branches."""
    if not order or len(frame) < 2:
        return frame
    keys = []
    for name in [*order, *(name for name in frame.columns if name not in order)]:
        values = frame[name].to_numpy()
        if values.dtype == object:
            ranks = {text: rank for rank, text in enumerate(sorted(set(values), key=natural))}
            values = np.array([ranks[text] for text in values])
        keys.append(values)
    places = np.lexsort(keys[::-1])
    return frame if (np.diff(places) > 0).all() else frame.take(places)
