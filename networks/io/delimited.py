"""Splits a CSV file into rows, by whichever of comma, semicolon and tab it uses."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from networks import limits
from networks.errors import DataError
from networks.io import headers
from networks.io.cells import Cell, Field, Row
from networks.io.text import read_text
from networks.names import tidied

_DECLARED = re.compile(r"""("?)sep=([^\w"\n.+-])\1[,;\t ]*+\n""", re.IGNORECASE)  # for Excel, which does not show it
_LINE = re.compile(r"[^\n]++\n?|\n")


def read_rows(path: Path, fields: Sequence[Field]) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter under which the header has most of the fields' names."""
    text, delimiters = read_text(path), ",;\t"
    if declared := _DECLARED.match(text):
        text, delimiters = text[declared.end() :], declared[2] + delimiters
    if (cells := max(map(text.count, delimiters)) + text.count("\n")) > limits.CELLS:
        raise DataError(f"{path.name}: has {cells:,} cells with the empty ones, and the limit is {limits.CELLS:,}.")

    def known_names(delimiter: str) -> int:
        with suppress(DataError):
            return headers.locate(_rows(text, delimiter, path.name), fields)[0]
        return 0

    present = [delimiter for delimiter in dict.fromkeys(delimiters) if delimiter in text] or [","]
    delimiter = max(sorted(present, key=text.count, reverse=True), key=known_names) if present[1:] else present[0]
    return list(_rows(text, delimiter, path.name)), delimiter


def _rows(text: str, delimiter: str, file: str) -> Iterator[Row]:
    lines, number = (line[0] for line in _LINE.finditer(text)), 0
    tidy = str.strip if text.isascii() else tidied
    try:
        for number, row in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " "), 1):
            if len(row) > limits.COLUMNS:
                raise DataError(f"{file}, row {number}: has {len(row):,} columns, and the limit is {limits.COLUMNS:,}.")
            if any(row):
                cells: list[Cell] = [*map(tidy, row)]
                if any(cells):
                    yield number, cells
    except csv.Error as error:
        raise DataError(f"{file}, row {number + 1}: is not CSV: {error}. Look for an open quote.") from error
