"""Reads an AUX file, which says what of an MPS file is the follower's, in any of its dialects."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from bilevel.formats.lines import FileLine, Text, quoted
from bilevel.formats.mps import SENSES

_KEYWORDS = {
    **{keyword: keyword for keyword in ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB", "@NAME", "@MPS", "@LP")},
    **{"@NUMVARS": "N", "@NUMCONSTRS": "M", "@NUMCONSTR": "M", "@OBJSENSE": "OS"},
}
"""Each spelling of a keyword that takes a value, with the one under which the value is kept."""
_BEGINNINGS = {"@VARSBEGIN": "LC", "@CONSTRSBEGIN": "LR", "@CONSTRBEGIN": "LR", "@CONSTSBEGIN": "LR"}
_ENDS = {"@VARSEND": "LC", "@CONSTRSEND": "LR", "@CONSTREND": "LR", "@CONSTSEND": "LR"}
_REPEATED = ("LC", "LR", "LO", "IC")


class AuxEntry(NamedTuple):
    line: FileLine
    word: str

    @property
    def number(self) -> float:
        return self.line.number(self.word)

    @property
    def whole(self) -> int | None:
        return int(self.word) if re.fullmatch("[0-9]{1,18}", self.word) else None


class Auxiliary:
    """The entries under each keyword, whose counts agree. What they refer to is not yet looked up."""

    def __init__(self, text: Text) -> None:
        self.entries: dict[str, list[AuxEntry]] = defaultdict(list)
        self.listed: set[str] = set()
        """Those of LC and LR that came as a list, which always holds names."""
        self._end = text.end
        self._open: str | None = None
        lines = (line for line in text if not line.text.lstrip().startswith(("#", "*")))
        for line in lines:
            if self._open and not line.text.lstrip().startswith("@"):
                self._item(line)
            else:
                self._statement(line, lines)
        self._check_counts()
        self.maximises = self._sense()

    def single(self, keyword: str) -> AuxEntry | None:
        return self.entries[keyword][0] if self.entries[keyword] else None

    def _statement(self, line: FileLine, following: Iterator[FileLine]) -> None:
        word, *rest = words = line.text.split()
        keyword, was_open, self._open = word.upper(), self._open, None
        if keyword in _BEGINNINGS or keyword in _ENDS:
            if rest:
                raise line.error(f"{keyword} must stand alone. Put {quoted(rest[0])} on the next line.")
            if keyword in _BEGINNINGS:
                self._begin(line, _BEGINNINGS[keyword])
            elif was_open != _ENDS[keyword]:
                raise line.error(f"{keyword} ends a list that is not open here. Check the keywords above it.")
        elif keyword not in _KEYWORDS:
            advice = "Correct it, or remove it and its value to read the file as MibS does, which skips such words."
            raise line.unknown("a keyword of an AUX file", word, [*_KEYWORDS, *_BEGINNINGS, *_ENDS], advice)
        elif not rest:
            below = next(following, None)
            if below is None or below.text.lstrip().startswith("@"):
                raise line.error(f"{keyword} has no value. Add one, or remove the keyword.")
            self._add(keyword, AuxEntry(below, below.text.strip()))
        elif len(words) % 2 == 0 and all(each.upper() in _KEYWORDS for each in words[::2]):
            for each, value in zip(words[::2], words[1::2], strict=True):
                self._add(each.upper(), AuxEntry(line, value))
        else:
            self._add(keyword, AuxEntry(line, line.text.split(maxsplit=1)[1]))

    def _begin(self, line: FileLine, keyword: str) -> None:
        if keyword in self.listed or self.entries[keyword] or (keyword == "LC" and self.entries["LO"]):
            raise line.error("This list repeats what lines above it have given. Keep one or the other.")
        self._open = keyword
        self.listed.add(keyword)

    def _item(self, line: FileLine) -> None:
        if self._open == "LR":
            self.entries["LR"].append(AuxEntry(line, line.text.strip()))
            return
        fields = line.text.strip().rsplit(maxsplit=1)
        if len(fields) != 2:
            raise line.error(f"{quoted(fields[0])} has no coefficient in the follower's objective. Add one, if only 0.")
        self.entries["LC"].append(AuxEntry(line, fields[0]))
        self.entries["LO"].append(AuxEntry(line, fields[1]))

    def _add(self, spelling: str, entry: AuxEntry) -> None:
        keyword = _KEYWORDS[spelling]
        if keyword == "@LP":
            raise entry.line.error("An LP file is not read. Convert it to MPS, and name that after @MPS.")
        if ("LC" if keyword == "LO" else keyword) in self.listed:
            raise entry.line.error(f"{keyword} adds to a list that has ended. Move the entry into that list.")
        if keyword not in _REPEATED and (first := self.single(keyword)):
            raise entry.line.error(f"{spelling} repeats what line {first.line.place} gave. Keep one.")
        self.entries[keyword].append(entry)

    def _check_counts(self) -> None:
        costs, budget = self.entries["IC"], self.single("IB")
        if costs and not budget:
            raise costs[-1].line.error("There are costs of interdiction (IC), but no budget. Add an IB line.")
        self._check_count("N", "@NUMVARS", "LC", "columns")
        self._check_count("M", "@NUMCONSTRS", "LR", "rows")
        self._check_count("N", "@NUMVARS", "LO", "objective coefficients (LO)")
        if budget:
            self._check_count("N", "@NUMVARS", "IC", "costs of interdiction (IC)")

    def _check_count(self, keyword: str, spelling: str, counted: str, things: str) -> None:
        stated, found = self.single(keyword), len(self.entries[counted])
        if stated is None:
            raise self._end.error(f"The file never counts the follower's {things}. Add {keyword} or {spelling}.")
        if stated.whole is None:
            raise stated.line.error(f"{quoted(stated.word)} is not a count. Write a whole number.")
        if stated.whole != found:
            raise stated.line.error(
                f"This announces {stated.whole} {things}, but the file lists {found}. Correct one or the other."
            )

    def _sense(self) -> bool:
        sense = self.single("OS")
        if sense is None:
            if self.entries["LC"] and "LC" not in self.listed:
                raise self._end.error("The follower's sense is missing. Add OS 1 to minimise, or OS -1 to maximise.")
            return False
        if sense.word.upper() in SENSES:
            return SENSES[sense.word.upper()]
        if not re.fullmatch(r"[+-]?1(\.0*)?([eE][+-]?0+)?", sense.word):
            raise sense.line.error(f"{quoted(sense.word)} is not a sense. Write 1 or MIN, or else -1 or MAX.")
        return sense.word.startswith("-")
