"""Reads a CSV table against the list of its columns. One reader serves every table of every study."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from networks.errors import DataError, nearest, raise_if_any
from networks.text import find, read_text

REQUIRED: Any = object()
_LARGEST = 1e12  # far above any power, energy or price, and far below where solvers lose their meaning
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_DTYPES = {"text": object, "whole": "int64", "number": "float64", "flag": "bool"}


@dataclass(frozen=True)
class Field:
    """One column. `default` stands in for an empty cell or an absent column."""

    name: str
    kind: Literal["text", "whole", "number", "flag"] = "number"
    default: Any = REQUIRED
    at_least: float = -math.inf
    above: float = -math.inf
    at_most: float = math.inf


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
    records, delimiter = _records(table, read_text(path)) if path else ([], ",")
    if len(records) < 2 and not table.optional:
        raise DataError(f"{table.file}: has no rows of data. {_needs(table)}")
    header = [cell.lower() for cell in records[0][1]] if records else [field.name for field in table.fields]
    fields = _fields(table, header, records[0][0] if records else 1)
    faults: list[str] = []
    columns: dict[str, list[Any]] = {field.name: [] for field in fields}
    for number, cells in records[1:]:
        named = max(place for place, name in enumerate(header) if name) + 1
        if len(cells) < named or any(
            cell for place, cell in enumerate(cells) if not "".join(header[place : place + 1])
        ):
            faults.append(
                table.fault(number, f"has {len(cells)} cells, which do not line up with the header's {named} names.")
            )
            continue
        row = dict(zip(header, cells, strict=False))
        for field in fields:
            try:
                columns[field.name].append(_parse(field, row.get(field.name, ""), delimiter))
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
            if cells and _NUMBER.fullmatch(cells[0]):  # data, which is never skipped as a title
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


def _parse(field: Field, cell: str, delimiter: str) -> Any:
    if not cell:
        if field.default is REQUIRED:
            raise ValueError("is empty")
        return field.default
    if field.kind == "text":
        return cell
    if field.kind == "flag":
        flag = _FLAGS.get(re.sub(r"[.,]0+$", "", cell.lower()))
        if flag is None:
            raise ValueError(f"is {cell!r}, but must be 0 or 1")
        return flag
    if delimiter == "\t" and re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", cell):
        raise ValueError(f"is {cell!r}, where the comma may mark thousands or decimals. Use a decimal point")
    digits = (cell if delimiter == "," else cell.replace(",", ".")).replace("−", "-")
    if not _NUMBER.fullmatch(digits):
        raise ValueError(f"is {cell!r}, which is not a number")
    value = float(digits)
    if field.kind == "whole" and not value.is_integer():
        raise ValueError(f"is {cell}, but must be a whole number")
    for broken, rule in (
        (value < field.at_least, f"at least {field.at_least:g}"),
        (value <= field.above, f"above {field.above:g}"),
        (value > field.at_most, f"at most {field.at_most:g}"),
        (abs(value) > _LARGEST, f"no larger than {_LARGEST:g}"),
    ):
        if broken:
            raise ValueError(f"is {cell}, but must be {rule}")
    return int(value) if field.kind == "whole" else value


def _repeated_keys(table: Table, frame: pd.DataFrame) -> Iterator[str]:
    first: dict[Any, Any] = {}
    for row, key in frame[table.key].items() if table.key else ():
        if first.setdefault(key, row) != row:
            yield table.fault(row, f"{table.key} {key} is already in row {first[key]}.")
