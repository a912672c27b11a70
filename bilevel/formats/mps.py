"""Reads an MPS file, fixed or free, and passes over nothing in it.

Solvers' own readers skip what they do not know and name no line, so this one is ours. Where the
format's dialects differ it follows COIN-OR's, which MibS uses.
"""

import math
import re
from collections.abc import Callable, Iterator

from bilevel.formats.instance import NEGATED, LinearProgram, NamedColumn, NamedRow
from bilevel.formats.lines import FileError, FileLine, Text, quoted
from bilevel.tolerances import CERTIFICATE

SENSES = {"MIN": False, "MINIMIZE": False, "MINIMISE": False, "MAX": True, "MAXIMIZE": True, "MAXIMISE": True}

_SETTINGS = ("NAME", "OBJSENSE", "OBJNAME")
_SECTIONS = (*_SETTINGS, "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_AFTER = {"COLUMNS": "ROWS", "RHS": "COLUMNS", "RANGES": "COLUMNS", "BOUNDS": "COLUMNS", "ENDATA": "COLUMNS"}
_EXTENSIONS = (
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "SETS"),
    *("INDICATORS", "LAZYCONS", "USERCUTS", "GENCONS", "PWLOBJ"),
)
_VALUED_BOUNDS = ("UP", "LO", "FX", "UI", "LI", "SC", "SI")
_PLAIN_BOUNDS = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf), "BV": (0.0, 1.0)}
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_FIXED_WIDTH = 61


def read_mps(text: Text) -> LinearProgram:
    """Blanks part the fields, unless the file makes sense only in fixed columns, where names may hold blanks."""
    try:
        return _MpsReader(text, _free_fields).program()
    except FileError as free:
        try:
            return _MpsReader(text, _fixed_fields).program()
        except FileError as fixed:
            raise (fixed if fixed.place > free.place else free) from None


def _free_fields(line: FileLine) -> list[str]:
    return line.text.split()


def _fixed_fields(line: FileLine) -> list[str]:
    match = _FIXED_FIELDS.fullmatch(line.text.ljust(_FIXED_WIDTH))
    if not match:
        raise line.error("Its fields are not in the fixed columns that earlier lines need: 2, 5, 15, 25, 40 and 50.")
    return [field.strip() for field in match.groups() if field.strip()]


class _MpsReader:
    def __init__(self, text: Text, split: Callable[[FileLine], list[str]]) -> None:
        self._text, self._split = text, split
        self._program = LinearProgram()
        self._section = ""
        self._headers: dict[str, FileLine] = {}
        self._settings: dict[str, str] = {}
        self._kinds: dict[str, str] = {}
        self._rows: dict[str, NamedRow] = {}
        self._open_marker: FileLine | None = None
        self._last_column: str | None = None
        self._with_blanks: dict[str, FileLine] = {}
        self._sets: dict[str, str] = {}
        self._sides: dict[str, dict[str, tuple[float, FileLine]]] = {"RHS": {}, "RANGES": {}}
        self._bounds: dict[str, tuple[dict[str, float], FileLine]] = {}
        self._negated = False
        self._sense_in_comment: FileLine | None = None

    def program(self) -> LinearProgram:
        entries = {"ROWS": self._row, "COLUMNS": self._column, "RHS": self._side, "RANGES": self._side}
        entries["BOUNDS"] = self._bound
        for line in self._text:
            if line.text.startswith("*"):
                self._comment(line)
            elif self._section == "ENDATA":
                raise line.error("There is more after ENDATA. Move it before that line, or remove it.")
            elif self._section in _SETTINGS and self._section not in self._settings:
                self._setting(line, line.text.strip())
            elif not self._header(line):
                entries[self._section](line, self._fields(line))
        if self._section != "ENDATA":
            raise self._text.end.error("The file ends without ENDATA, so it may be cut short. Check that it is whole.")
        self._finish_objective()
        self._finish_rows()
        self._finish_columns()
        return self._program

    def _comment(self, line: FileLine) -> None:
        self._negated |= line.text == NEGATED
        if re.match(r"\*\s*SENSE:\s*MAX", line.text, re.IGNORECASE):  # as PuLP writes it
            self._sense_in_comment = line

    def _header(self, line: FileLine) -> bool:
        """Begins a section, if the line does. An entry has two fields or more, and may start with any word."""
        word, *rest = line.text.split(maxsplit=1)
        keyword, in_entries = word.upper(), self._section not in ("", *_SETTINGS)
        flush = not line.text[0].isspace()
        if in_entries and rest and not (flush and keyword in (*_SETTINGS, *_EXTENSIONS)):
            return False
        if keyword in _EXTENSIONS:
            raise line.error(f"The section {keyword} is not read: MPS + AUX is linear. Write the model in Pyomo.")
        if keyword not in _SECTIONS:
            advice = f"The sections are {', '.join(_SECTIONS)}, and an entry has at least two fields."
            raise line.unknown("a section of an MPS file", word, _SECTIONS, advice)
        if keyword in self._headers:
            raise line.error(f"{keyword} began at line {self._headers[keyword].place} already. Join the two.")
        if keyword in _AFTER and _AFTER[keyword] not in self._headers:
            raise line.error(f"{keyword} must come after {_AFTER[keyword]}. Add or move that section.")
        if self._open_marker:
            raise self._open_marker.error("This 'INTORG' marker is never closed. Add an 'INTEND' marker.")
        self._section, self._headers[keyword] = keyword, line
        if keyword == "NAME" or (keyword in _SETTINGS and rest):
            self._setting(line, "".join(rest))
        elif rest:
            raise line.error(f"{keyword} must stand alone. Put {quoted(rest[0])} on the next line.")
        return True

    def _setting(self, line: FileLine, value: str) -> None:
        if self._section == "OBJSENSE" and value.upper() not in SENSES:
            raise line.unknown("a sense", value, SENSES, "OBJSENSE takes MIN or MAX.")
        self._settings[self._section] = value

    def _fields(self, line: FileLine) -> list[str]:
        """From the third field on, a dollar sign that starts no name starts a comment."""
        fields = self._split(line)
        if "$" in line.text:
            for place, field in enumerate(fields[2:], 2):
                if field.startswith("$") and field not in self._rows and field not in self._program.columns:
                    return fields[:place]
        return fields

    def _row(self, line: FileLine, fields: list[str]) -> None:
        if fields[0].upper() not in ("N", "L", "G", "E"):
            raise line.unknown("a type of row", fields[0], _SECTIONS, "The types are N, L, G and E.")
        if len(fields) != 2:
            raise line.error(f"An entry of ROWS is a type and a name, but this has {len(fields)} fields.")
        if fields[1] in self._rows:
            raise line.error(f"The row {quoted(fields[1])} is declared twice. Rename or remove one.")
        self._kinds[fields[1]], self._rows[fields[1]] = fields[0].upper(), NamedRow()

    def _column(self, line: FileLine, fields: list[str]) -> None:
        if len(fields) >= 2 and fields[-2].strip("'\"").upper() == "MARKER" and fields[-2] not in self._rows:
            if len(fields) > 3:
                raise line.error(f"A marker has three fields, but this has {len(fields)}. Give it a line of its own.")
            self._marker(line, fields[-1].strip("'\""))
            return
        if len(fields) not in (3, 5):
            raise line.error(
                "An entry of COLUMNS is a column, and then one or two pairs of a row and a number, "
                f"but this has {len(fields)} fields."
            )
        name = fields[0]
        if name != self._last_column:
            if name in self._program.columns:
                raise line.error(f"The column {quoted(name)} began earlier. Keep all its entries together.")
            self._program.columns[name], self._last_column = NamedColumn(integer=bool(self._open_marker)), name
            if " " in name:
                self._with_blanks[name] = line
        for row, word in self._pairs(line, fields[1:]):
            if name in self._rows[row].terms:
                raise line.error(f"{quoted(name)} has a second coefficient in the row {quoted(row)}. Keep one.")
            self._rows[row].terms[name] = line.number(word)

    def _marker(self, line: FileLine, word: str) -> None:
        expected = "INTEND" if self._open_marker else "INTORG"
        if word.upper() != expected:
            raise line.error(f"The marker is {quoted(word)}, but the next one must be '{expected}'.")
        self._open_marker, self._last_column = None if self._open_marker else line, None

    def _pairs(self, line: FileLine, fields: list[str]) -> Iterator[tuple[str, str]]:
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if row not in self._rows:
                raise line.unknown("a row", row, self._rows, "Declare it in ROWS, or check the line's fields.")
            yield row, word

    def _side(self, line: FileLine, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise line.error(
                f"An entry of {self._section} is the name of its set, and then one or two pairs of a row and a "
                f"number, but this has {len(fields)} fields."
            )
        named, given = len(fields) % 2, self._sides[self._section]
        for row, word in self._pairs(line, fields[named:]):
            if row in given:
                raise line.error(f"The row {quoted(row)} is in {self._section} at line {given[row][1].place} too.")
            if self._kinds[row] == "N" and self._section == "RANGES":
                raise line.error(f"{quoted(row)} is an N row, which can have no range. Remove this entry.")
            given[row] = line.number(word) if self._kinds[row] == "N" else line.limit(word), line
        if named:
            self._only_set(line, fields[0])

    def _only_set(self, line: FileLine, name: str) -> None:
        if name != (first := self._sets.setdefault(self._section, name)):
            raise line.error(
                f"{quoted(name)} is a second set of {self._section}, after {quoted(first)}. "
                "Give all entries one name, or keep only the set that you mean."
            )

    def _bound(self, line: FileLine, fields: list[str]) -> None:
        kind, rest, columns = fields[0].upper(), fields[1:], self._program.columns
        if kind not in _VALUED_BOUNDS and kind not in _PLAIN_BOUNDS:
            kinds = (*_VALUED_BOUNDS, *_PLAIN_BOUNDS)
            raise line.unknown("a type of bound", fields[0], kinds, f"The types are {', '.join(kinds)}.")
        valued = kind in _VALUED_BOUNDS
        if not 1 + valued <= len(rest) <= 3:
            raise line.error(
                "An entry of BOUNDS is a type, the name of its set, a column and perhaps a number, "
                f"but this has {len(fields)} fields."
            )
        if len(rest) == 3 or (len(rest) == 2 and self._starts_with_set(rest, valued)):
            self._only_set(line, rest.pop(0))
        if rest[0] not in columns:
            raise line.unknown("a column", rest[0], columns, "Give it an entry in COLUMNS, or check the line's fields.")
        if valued and len(rest) == 1:
            raise line.error(f"The {kind} bound of {quoted(rest[0])} has no number. Add it.")
        self._apply_bound(line, kind, rest[0], line.limit(rest[1]) if rest[1:] else 0.0)

    def _starts_with_set(self, two: list[str], valued: bool) -> bool:
        """Whether two fields are a set and a column, and not a column and a number."""
        first, second = (field in self._program.columns for field in two)
        return two[0] == self._sets.get("BOUNDS") or (second and not (first and valued)) or not (first or valued)

    def _apply_bound(self, line: FileLine, kind: str, name: str, value: float) -> None:
        lower, upper = _PLAIN_BOUNDS.get(kind) or (
            value if kind in ("LO", "LI", "FX") else None,
            None if kind in ("LO", "LI") else value,
        )
        given = self._bounds[name][0] if name in self._bounds else {}
        for side, bound in (("lower", lower), ("upper", upper)):
            if bound is not None and given.setdefault(side, bound) != bound:
                raise line.error(f"{quoted(name)} has the {side} bound {given[side]:g} already. Keep one.")
        self._bounds[name] = given, line
        column = self._program.columns[name]
        column.integer |= kind in ("BV", "UI", "LI", "SI")
        column.may_be_zero |= kind in ("SC", "SI")

    def _finish_objective(self) -> None:
        free = [name for name, kind in self._kinds.items() if kind == "N"]
        name, objective = self._settings.get("OBJNAME", free[0] if free else None), self._program.objective
        if name is not None:
            if name not in free:
                raise self._headers["OBJNAME"].unknown("an N row", name, free, "OBJNAME must name one.")
            objective.terms = self._rows[name].terms
            objective.constant = 0.0 - self._sides["RHS"].get(name, (0.0,))[0]
        if self._sense_in_comment and "OBJSENSE" not in self._settings:
            raise self._sense_in_comment.error(
                "Only this comment says that the leader maximises, and other readers would minimise. "
                "Add the line OBJSENSE MAX, or OBJSENSE MIN, before ROWS."
            )
        objective.maximise = SENSES[self._settings.get("OBJSENSE", "MIN").upper()]
        self._program.objective = objective.turned() if self._negated else objective
        self._program.name = self._settings.get("NAME", "").removesuffix(" FREE").strip()

    def _finish_rows(self) -> None:
        for name, kind in self._kinds.items():
            if kind == "N":
                continue
            side, line = self._sides["RHS"].get(name, (0.0, self._headers["ROWS"]))
            width, line = self._sides["RANGES"].get(name, (0.0 if kind == "E" else math.inf, line))
            row = self._program.rows[name] = self._rows[name]
            if kind == "L" or (kind == "E" and width < 0):
                row.lower, row.upper = side - abs(width) if math.isfinite(width) else -math.inf, side
            else:
                row.lower, row.upper = side, side + abs(width) if math.isfinite(width) else math.inf
            if row.lower == math.inf or row.upper == -math.inf:
                raise line.error(f"The row {quoted(name)} must equal or pass an infinite bound. Keep it below 1e20.")

    def _finish_columns(self) -> None:
        for name, line in self._with_blanks.items():  # a slip of the hand must not pass for the fixed format
            for other in {name.split()[0], name.replace(" ", "")} & self._program.columns.keys():
                raise line.error(f"The column {quoted(name)} may be a slip for {quoted(other)}. Correct or rename it.")
        for name, column in self._program.columns.items():
            if name not in self._bounds:
                column.upper = 1.0 if column.integer else math.inf
                continue
            given, line = self._bounds[name]
            column.upper = upper = given.get("upper", math.inf)
            column.lower = lower = given.get("lower", -math.inf if upper < 0 else 0.0)
            no_whole = column.integer and math.isfinite(lower) and math.ceil(lower - CERTIFICATE) > upper + CERTIFICATE
            if lower > upper or lower == math.inf or upper == -math.inf or no_whole:
                raise line.error(f"No value of {quoted(name)} lies between {lower:g} and {upper:g}. Correct a bound.")
            if column.may_be_zero and not math.isfinite(upper - lower):
                raise line.error(f"{quoted(name)} is semicontinuous, which needs finite bounds. Give it them.")
