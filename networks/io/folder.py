"""Finds each of a study's tables in its folder, as a CSV file or as a sheet of a workbook."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from networks.errors import DataError, listed
from networks.io.parsed_tables import ParsedTables
from networks.io.tables import Reading, Table, from_csv, from_rows
from networks.io.workbook import SUFFIXES, Workbook
from networks.names import folded

_OTHER_TEXT = (".tsv", ".txt")  # as spreadsheets name a table with tabs
_EXTENSIONS = re.compile(f"({'|'.join(map(re.escape, ('.csv', *_OTHER_TEXT, *SUFFIXES)))})+$")
_HIDDEN = (".", "~$")  # what editors and spreadsheets leave beside a file
_NOTES = re.compile(r"notes?|readme|sources?|about|sheet[0-9]*")
_LIKENESS = 0.75


@dataclass(frozen=True)
class _Source:
    label: str
    path: Path
    book: Workbook | None = None
    title: str = ""

    def read(self, table: Table) -> Reading:
        return from_rows(self.book.rows(self.title), table) if self.book else from_csv(self.path, table)


class Folder:
    """`known` are all the tables to look for. With `workbook`, any other workbook of several tables is passed over."""

    def __init__(self, path: Path, known: Iterable[Table], workbook: Path | None = None) -> None:
        self._path, self._known = path, {_stem(table.file) for table in known}
        self._sources: dict[str, list[_Source]] = defaultdict(list)
        self._unopened: dict[Path, str] = {}
        self._books: list[Workbook] = []
        self._named = folded(workbook.name) if workbook else None
        files = sorted(file for file in path.iterdir() if not file.name.startswith(_HIDDEN))
        for file in files:
            if _suffix(file) not in SUFFIXES:
                self._add_file(file)
            elif workbook is None or folded(file.name) == self._named or _stem(file.name) in self._known:
                self._add_workbook(file)
        for file in files:
            if _suffix(file) in _OTHER_TEXT and _stem(file.name) not in self._sources:
                self._sources[_stem(file.name)].append(_Source(file.name, file))

    def holds(self, table: Table) -> str | None:
        """What a message calls the table, if it is here."""
        sources = self._sources.get(_stem(table.file))
        return sources[0].label if sources else None

    def read(self, tables: Mapping[str, Table], kind: str, parsed: ParsedTables) -> None:
        """Adds the tables to `parsed`, and what is amiss with the folder to its faults."""
        if len(self._books) > 1:
            parsed.faults.append(
                f"{self._path} has several workbooks with tables ({listed([book.name for book in self._books])}). "
                "Keep one, or give that workbook's path as the study."
            )
            return
        absent = [table for table in tables.values() if not self.holds(table)]
        explained = self._misnamed(absent, kind, parsed)
        is_empty = len(absent) == len(tables)
        for file, fault in self._unopened.items():
            meant = [table for table in absent if _stem(table.file) == _stem(file.name)]
            if meant or is_empty or folded(file.name) == self._named:
                parsed.faults.append(fault)
                explained += meant
            else:
                parsed.notes.append(f"{fault} The study is read without it.")
        if is_empty and self._unopened:
            return
        for name, table in tables.items():
            if table not in explained:
                with parsed.gathering():
                    self._read(name, table, parsed)

    def _read(self, name: str, table: Table, parsed: ParsedTables) -> None:
        sources = self._sources.get(_stem(table.file), [])
        if len(sources) > 1:
            raise DataError(f"{sources[0].label}: is the same table as {sources[1].label}. Keep one.")
        if sources:
            source = sources[0]
            table = replace(table, file=source.label)
            parsed.add(name, table, source.read(table))
            if source.book and source.book.is_hidden(source.title):
                parsed.notes.append(f"{source.label}: is hidden, and is read all the same.")
        elif table.optional:
            parsed.add(name, table, from_rows([], table))
        else:
            sheet = "".join(f", and {book.name} has no sheet {Path(table.file).stem}" for book in self._books)
            raise DataError(f"{table.file}: is missing from {self._path}{sheet}. {table.needs()}")

    def _misnamed(self, absent: list[Table], kind: str, parsed: ParsedTables) -> list[Table]:
        """An optional table under a misspelt name would otherwise be left out in silence."""
        wanted, found = {f"{_stem(table.file)}.csv": table for table in absent}, []
        for stem, (source, *_) in self._sources.items():
            if stem in self._known:
                continue
            name = f"{stem}.csv" if source.book else folded(source.label)
            if meant := get_close_matches(name, wanted, n=1, cutoff=_LIKENESS):
                found.append(table := wanted[meant[0]])
                lacking = f"the sheet {Path(table.file).stem}" if source.book else table.file
                cause = f"is not a table of a {kind} study, and {lacking} is absent. Rename or remove it."
                parsed.faults.append(f"{source.label}: {cause}")
            elif source.book and not _NOTES.fullmatch(stem):
                parsed.notes.append(f"{source.label}: is not a table of a {kind} study, and is not read.")
        return found

    def _add_file(self, file: Path) -> None:
        suffix = _suffix(file)
        if suffix == ".csv":
            self._sources[_stem(file.name)].append(_Source(file.name, file))
        elif suffix not in (".m", *_OTHER_TEXT) and not file.is_dir():  # no table, but maybe meant as one
            self._sources[f"{folded(file.name)}."].append(_Source(file.name, file))

    def _add_workbook(self, file: Path) -> None:
        try:
            book = Workbook(file)
            sheets = [(_stem(title), title) for title in book.titles]
            if any(stem in self._known for stem, _ in sheets) and (sheets[1:] or _stem(file.name) not in self._known):
                self._books.append(book)
            elif _stem(file.name) in self._known:  # one table, in a workbook of its own
                sheets = [(_stem(file.name), book.only_title())]
            else:
                raise DataError(f"{file.name}: has no sheet with the name of a table, such as buses or profiles.")
        except DataError as error:
            self._unopened[file] = str(error)
            return
        for stem, title in sheets:
            self._sources[stem].append(_Source(book.label(title), file, book, title))


def _suffix(file: Path) -> str:
    return folded(file.suffix)


def _stem(name: str) -> str:
    return _EXTENSIONS.sub("", folded(name))
