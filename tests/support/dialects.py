"""Writes a study's tables again as people and their programs save them."""

import csv
import io
import random
import re
import shutil
import zipfile
from dataclasses import dataclass

import openpyxl
import pandas as pd

ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"
TITLES = "", "Étude du réseau\n", "2024\n\n", "Source: ours; all in MW, per unit\nYear,2024\n", "bus\n"
NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[+-]?[0-9]+)?")


@dataclass(frozen=True)
class Dialect:
    encoding: str = "utf-8"
    delimiter: str = ","
    mark: str = "."
    newline: str = "\n"
    title: str = ""
    declared: bool = False
    space: str = ""
    shouting: bool = False
    shuffled: bool = False
    empty_rows: bool = False
    empty_columns: int = 0
    all_quoted: bool = False

    @staticmethod
    def random(chance):
        choices = (ENCODINGS, ",;\t", ".,", ["\n", "\r\n", "\r"], TITLES, [False, True], ["", " ", "\xa0"])
        return Dialect(*map(chance.choice, choices), *(chance.randrange(2) for _ in range(5)))

    def arranged(self, rows, chance):
        """The header and the rows, in this dialect's order and spelling."""
        header, *data = rows
        places = chance.sample(range(len(header)), len(header)) if self.shuffled else range(len(header))
        data = chance.sample(data, len(data)) if self.shuffled else data
        header = [self.space + (name.upper() if self.shouting else name) + self.space for name in header]
        result = []
        for row in [header, *data]:
            result.append([row[place] for place in places] + [""] * self.empty_columns)
            if self.empty_rows and chance.random() < 0.3:
                result.append([""] * chance.choice([0, len(header)]))
        return result

    def saved(self, rows, chance):
        stream = io.StringIO()
        stream.write(f"sep={self.delimiter}\n" * self.declared + self.title)
        quoting = csv.QUOTE_ALL if self.all_quoted else csv.QUOTE_MINIMAL
        writer = csv.writer(stream, delimiter=self.delimiter, lineterminator="\n", quoting=quoting)
        for row in self.arranged(rows, chance):
            writer.writerow(
                cell.replace(".", self.mark) + self.space if NUMBER.fullmatch(cell) else cell for cell in row
            )
        return stream.getvalue().replace("\n", self.newline).encode(self.encoding)

    def named(self, file):
        name = f"{self.space}{file.stem}{self.space}{file.suffix}"
        return name.upper() if self.shouting else name


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def resave(source, target, dialect):
    """The whole study in that dialect."""
    target.mkdir(parents=True)
    for file in source.glob("*.csv"):
        saved = dialect.saved(rows_of(file.read_text("utf-8")), random.Random(file.name))
        (target / dialect.named(file)).write_bytes(saved)
    settings = (source / "study.toml").read_text("utf-8")
    settings = re.sub(r"(= [0-9]+)\.([0-9]+)", rf"\1{dialect.mark}\2", settings).replace(" = ", f" {dialect.space}= ")
    if dialect.shouting:
        settings = re.sub(r"^\[?\w+|\w+(?=\s+=)", lambda name: name[0].upper(), settings, flags=re.MULTILINE)
    saved = settings.replace("\n", dialect.newline).encode(dialect.encoding)
    (target / dialect.named(source / "study.toml")).write_bytes(saved)
    return target


def typed(rows):
    """As a spreadsheet holds them."""
    return [[float(cell) if NUMBER.fullmatch(cell) else cell or None for cell in row] for row in rows]


def write_workbook(path, sheets, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(path)
    return path


def as_workbook(source, target, edit=None):
    """The study with its tables in data.xlsx."""
    target.mkdir(parents=True)
    shutil.copy(source / "study.toml", target)
    sheets = {file.stem: typed(rows_of(file.read_text("utf-8"))) for file in sorted(source.glob("*.csv"))}
    return write_workbook(target / "data.xlsx", sheets, edit)


def repack(path, change):
    """Passes each part of a workbook through `change`, for what openpyxl does not write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content))


def assert_same_study(found, expected):
    """Everything but the numbers of the rows, which are those of the files."""
    assert found.settings == expected.settings
    tables = [
        study.grid.frames() if hasattr(study, "grid") else {name: getattr(study, name) for name in study.tables}
        for study in (found, expected)
    ]
    if hasattr(expected, "candidates"):
        tables[0]["candidates"], tables[1]["candidates"] = found.candidates, expected.candidates
    for name, frame in tables[1].items():
        same = (table.reset_index(drop=True) for table in (tables[0][name], frame))
        pd.testing.assert_frame_equal(*same, check_exact=True, obj=name)
