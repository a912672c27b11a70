"""Reads a CSV table against the list of its columns. One reader serves every table of every study."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from networks.cells import REQUIRED, Field, decimal_mark, is_number, parse
from networks.errors import DataError, nearest, raise_if_any
from networks.text import find, read_text

_DTYPES = {"text": object, "whole": "int64", "number": "float64", "flag": "bool"}


@dataclass(frozen=True)
class Table:
    file: str
    fields: tuple[Field, ...]
    key: str | None = None
    """The column whose values must differ."""
    optional: bool = False
    """Whether the file may be absent or have no rows."""
    open_ended: bool = False
    """Whether it may have further columns, of numbers, under names of the user's choice."""

    def fault(self, row: Any, cause: str) -> str:
        return f"{self.file}, row {row}: {cause}"


def read_table(folder: Path, table: Table) -> pd.DataFrame:
    """The table with every field present. Its index is the row number that a spreadsheet shows."""
    path = find(folder, table.file)
    if path is None and not table.optional:
        raise DataError(f"{table.file}: is missing from {folder}. {_needs(table)}")
    return read_file(path, table) if path else _parsed(table, [], ",")


def read_file(path: Path, table: Table) -> pd.DataFrame:
    """A table from a file of any name."""
    return _parsed(table, *_records(table, read_text(path)))


def check_table(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """A table that was made or changed in Python, put through all that a file goes through."""
    numbered = frame.index.is_unique and frame.index.name == "row" and pd.api.types.is_integer_dtype(frame.index)
    numbers = frame.index.tolist() if numbered else range(2, len(frame) + 2)
    rows = [["" if pd.isna(cell) else str(cell) for cell in row] for row in frame.itertuples(index=False, name=None)]
    return _parsed(table, [(1, list(map(str, frame.columns))), *zip(numbers, rows, strict=True)], ",")


def _parsed(table: Table, records: list[tuple[int, list[str]]], delimiter: str) -> pd.DataFrame:
    if len(records) < 2 and not table.optional:
        raise DataError(f"{table.file}: has no rows of data. {_needs(table)}")
    header = [cell.lower() for cell in records[0][1]] if records else [field.name for field in table.fields]
    fields = _fields(table, header, records[0][0] if records else 1)
    faults: list[str] = []
    columns: dict[str, list[Any]] = {field.name: [] for field in fields}
    named = max(place for place, name in enumerate(header) if name) + 1
    mark = decimal_mark((cell for _, cells in records for cell in cells), delimiter)
    for number, cells in records[1:]:
        if len(cells) < named or any(cell and not name for name, cell in zip_longest(header, cells)):
            cause = f"has {len(cells)} cells, which do not line up with the header's {named} names."
            faults.append(table.fault(number, cause))
            continue
        row = dict(zip(header, cells, strict=False))
        for field in fields:
            try:
                columns[field.name].append(parse(field, row.get(field.name, ""), mark))
            except ValueError as error:
                faults.append(table.fault(number, f"{field.name} {error}."))
    raise_if_any(faults)
    index = pd.Index([number for number, _ in records[1:]], name="row", dtype="int64")
    frame = pd.DataFrame({f.name: pd.Series(columns[f.name], index, _DTYPES[f.kind]) for f in fields})
    raise_if_any(_repeated_keys(table, frame))
    return frame


def _needs(table: Table) -> str:
    return f"It needs the columns {', '.join(f.name for f in table.fields if f.default is REQUIRED)}."


def _records(table: Table, text: str) -> tuple[list[tuple[int, list[str]]], str]:
    """The numbered rows from the header on, without empty ones, and the delimiter.

    The header is the first row with the most known names, so a title may stand above it.
    """
    names = {field.name for field in table.fields}
    best: tuple[int, list[tuple[int, list[str]]], str] = (-1, [], ",")
    for delimiter in ",;\t":
        try:
            rows = [
                [c.strip() for c in row]
                for row in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            ]
        except csv.Error as error:
            raise DataError(f"{table.file}: is not a CSV table ({error}).") from error
        records = [(number, cells) for number, cells in enumerate(rows, start=1) if any(cells)]
        for place, (_, cells) in enumerate(records):
            known = len(names.intersection(cell.lower() for cell in cells))
            if known > best[0]:
                best = known, records[place:], delimiter
            if is_number(cells[0]):  # data, which is never skipped as a title
                break
    return best[1:]


def _fields(table: Table, header: list[str], row: int) -> list[Field]:
    """The table's fields and the user's own, once the header has been checked."""
    known = [field.name for field in table.fields]
    others = [name for name in dict.fromkeys(header) if name and name not in known]
    faults = [
        f"the column {name!r} appears twice." for name in dict.fromkeys(header) if name and header.count(name) > 1
    ]
    if not table.open_ended:
        faults += [f"the column {name!r} is unknown. {nearest(name, known)}" for name in others]
    faults += [
        f"the column {field.name!r} is missing."
        for field in table.fields
        if field.default is REQUIRED and field.name not in header
    ]
    raise_if_any(table.fault(row, fault) for fault in faults)
    return [*table.fields, *(Field(name, at_least=0) for name in others)]


def _repeated_keys(table: Table, frame: pd.DataFrame) -> Iterator[str]:
    first: dict[Any, Any] = {}
    for row, key in frame[table.key].items() if table.key else ():
        if first.setdefault(key, row) != row:
            yield table.fault(row, f"{table.key} {key} is already in row {first[key]}.")
