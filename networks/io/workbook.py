"""Reads the sheets of an Excel workbook into rows. openpyxl is imported only when there is one to read."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from networks import limits
from networks.errors import DataError, clipped, listed
from networks.io.cells import Cell, Row, Unusable
from networks.io.text import read_bytes
from networks.names import tidied

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".numbers")
"""The suffixes of all spreadsheet formats. Only the first two can be read."""

_FORMULA = re.compile(rb"<(?:\w++:)?f[ />]")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_NO_RESULT = Unusable("is a formula without a saved result. Open the workbook in a spreadsheet, and save it")
_IN_MERGED = Unusable("is part of a merged cell. Unmerge it, and give each cell its own value")


class Workbook:
    def __init__(self, path: Path) -> None:
        self.name = path.name
        if path.suffix.strip().lower() not in SUFFIXES[:2]:
            raise DataError(f"{self.name}: is in a format that is not read. Save it as an Excel workbook (.xlsx).")
        self._raw = read_bytes(path)
        with self._opening():
            self._parts = self._unpacked()
            self._sheets = self._loaded(data_only=True)
        self._formulas: dict[str, Any] = {}

    @property
    def titles(self) -> list[str]:
        return list(self._sheets)

    def label(self, title: str) -> str:
        """What a message calls a sheet."""
        return f"{self.name}, sheet {title.strip()}"

    def is_hidden(self, title: str) -> bool:
        return bool(self._sheets[title].sheet_state != "visible")

    def only_title(self) -> str:
        """Return the title of the only sheet that is visible and not empty."""
        titles = self.titles
        if len(titles) > 1:
            titles = [title for title in titles if not self.is_hidden(title) and self.rows(title)] or titles[:1]
        if len(titles) != 1:
            raise DataError(f"{self.name}: must hold one table, and has the sheets {listed(titles)}. Keep one.")
        return titles[0]

    def rows(self, title: str) -> list[Row]:
        """Return the non-empty rows, all of one length. A formula gives the result that was saved with it."""
        with self._opening():
            xml = self._parts[self._sheets[title]._worksheet_path]
            rows = {number: [*map(_value, cells)] for number, cells in self._cells(self._sheets[title])}
            if _FORMULA.search(xml):
                self._mark_formulas_without_results(title, rows)
            rows = {number: cells for number, cells in rows.items() if cells.count("") < len(cells)}
            width = max(map(len, rows.values()), default=0)
            self._require_room(title, width * len(rows))
            padded = [(number, cells + [""] * (width - len(cells))) for number, cells in rows.items()]
            self._mark_merged(title, padded, xml)
            return padded

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not used
                yield
        except (DataError, ImportError):
            raise
        except Exception as error:  # a damaged file makes openpyxl, zipfile and zlib raise errors of any kind
            raise DataError(
                f"{self.name}: cannot be opened as a workbook ({clipped(' '.join(str(error).split()))}). It may be "
                "damaged, or have a password. Save it again as an Excel workbook (.xlsx) without one."
            ) from error

    def _unpacked(self) -> dict[str, bytes]:
        archive, most = zipfile.ZipFile(io.BytesIO(self._raw)), limits.FILE_BYTES
        if (size := sum(part.file_size for part in archive.infolist())) > most:
            raise DataError(f"{self.name}: unpacks to {size:,} bytes, and the limit is {most:,}. Use CSV tables.")
        if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in archive.infolist()):
            raise ValueError("it is not packed as workbooks are")
        parts = {}
        for part in archive.infolist():
            with archive.open(part) as stream:
                parts[part.filename] = stream.read(part.file_size + 1)  # and no more, if the stated size is false
            if b"<!ENTITY" in parts[part.filename].replace(b"\0", b"") and not part.filename.endswith(".svg"):
                raise ValueError("it declares XML entities, which can grow without bound")
        return parts

    def _loaded(self, data_only: bool) -> dict[str, Any]:
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(self._raw), read_only=True, data_only=data_only, keep_links=False)
        if len(book.worksheets) + len(book.chartsheets) < self._listed_sheets():
            raise ValueError("a sheet is missing from it")
        return {sheet.title: sheet for sheet in book.worksheets}

    def _listed_sheets(self) -> int:
        return len(re.findall(rb"<(?:\w++:)?sheet ", self._parts.get("xl/workbook.xml", b"")))

    def _cells(self, sheet: Any) -> Iterator[tuple[int, Any]]:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be dropped
        count = 0
        for number, cells in enumerate(sheet.iter_rows(), start=1):
            if number > limits.ROWS:
                raise DataError(f"{self.label(sheet.title)}: has more rows than the limit of {limits.ROWS:,}.")
            self._require_room(sheet.title, count := count + len(cells))
            if cells:
                yield number, cells

    def _require_room(self, title: str, cells: int) -> None:
        if cells > limits.CELLS:
            raise DataError(
                f"{self.label(title)}: spans more cells than the limit of {limits.CELLS:,}. "
                "Delete the rows and columns beyond the table."
            )

    def _mark_formulas_without_results(self, title: str, rows: dict[int, list[Cell]]) -> None:
        """A program that writes formulas and cannot work them out saves nothing as their result, or zero."""
        self._formulas = self._formulas or self._loaded(data_only=False)
        zero_is_none = _NEVER_CALCULATED.search(self._parts.get("xl/workbook.xml", b"")) is not None
        pairs = zip(self._cells(self._formulas[title]), self._cells(self._sheets[title]), strict=True)
        for (number, formulas), (_, results) in pairs:
            for place, (formula, result) in enumerate(zip(formulas, results, strict=True)):
                unsaved = result.data_type == "n" and (result.value is None or (zero_is_none and result.value == 0))
                if formula.data_type == "f" and unsaved:
                    rows[number][place] = _NO_RESULT

    def _mark_merged(self, title: str, rows: list[Row], xml: bytes) -> None:
        """Only the first of merged cells has the value, so the others would take their column's default."""
        from openpyxl.utils import range_boundaries

        numbers, count = [number for number, _ in rows], 0
        for merged in _MERGED.findall(xml):
            left, top, right, bottom = range_boundaries(merged.decode())
            within = rows[bisect_left(numbers, top) : bisect_right(numbers, bottom)]
            self._require_room(title, count := count + len(within) * max(1, right - left + 1))
            if within and within[0][0] == top and within[0][1][left - 1 : left] not in ([], [""]):
                for number, cells in within:
                    for place in range(left - 1 + (number == top), min(right, len(cells))):
                        cells[place] = _IN_MERGED


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unusable(f"is the error {clipped(str(value))}. Mend its formula")
    if isinstance(value, str | bool):
        return tidied(str(value))
    if isinstance(value, int | float):
        return value
    return Unusable(f"is the date or time {value}. Give the cell the format General, and type it again")
