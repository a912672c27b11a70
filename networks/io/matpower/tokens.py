"""Splits the text of a case into MATLAB's tokens, leaving out comments and continuations."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from networks import limits
from networks.errors import clipped

_NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_TOKEN = re.compile(
    rf"(?P<space>[ \t\f\xa0]+|[%#].*|\.\.\..*\n?)|(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*)"
    r"""|(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")|(?P<mark>\.[*/^]|.|\n)""",
    re.ASCII,
)
_PLAIN = r"[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d++)?+"
_PLAIN_ROW = re.compile(
    rf"[ \t]*+{_PLAIN}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_PLAIN}){{0,{limits.COLUMNS}}}+(?=[ \t]*[;%\]\n])", re.ASCII
)


class Unreadable(Exception):
    """Why a statement is refused, and the line at fault."""

    def __init__(self, cause: str, line: int, row: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line, self.row = cause, line, row


class Token(NamedTuple):
    kind: str
    """number, name, text, mark or end; or row, for a whole row of plain numbers, as most of a case is."""
    text: str
    line: int
    spaced: bool
    """Whether space stands before it, which tells [1 -2] from [1 - 2]."""

    def __str__(self) -> str:
        if self.kind == "end":
            return "the end of the file"
        return "the line's end" if self.text == "\n" else repr(clipped(self.text))


class Tokens:
    """A cursor over the tokens of a text."""

    def __init__(self, text: str) -> None:
        self._tokens, self._place = list(_split(_without_block_comments(text))), 0

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._place + ahead, len(self._tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self._place += 1
        return token

    def accept(self, *texts: str) -> bool:
        found = self.peek().text in texts
        self._place += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def name(self) -> str:
        if self.peek().kind != "name":
            raise self.unexpected()
        if len(self.peek().text) > limits.NAME_LENGTH:
            raise Unreadable(f"a name is longer than the limit of {limits.NAME_LENGTH}", self.peek().line)
        return self.take().text

    def unexpected(self) -> Unreadable:
        return Unreadable(f"{self.peek()} is not expected here", self.peek().line)


def _without_block_comments(text: str) -> str:
    """A block's marks stand alone on their lines, and blocks nest."""
    lines, opened = text.split("\n"), []
    for place, line in enumerate(lines):
        if line.strip() in ("%{", "#{"):
            opened.append(place + 1)
        if opened:
            lines[place] = "%"
            if line.strip() in ("%}", "#}"):
                opened.pop()
    if opened:
        raise Unreadable("the block comment is never closed", opened[0])
    return "\n".join(lines)


def _split(text: str) -> Iterator[Token]:
    place, line, spaced, last = 0, 1, False, Token("mark", "\n", 1, False)
    brackets, count = list[str](), 0
    while place < len(text):
        starts_row = brackets[-1:] == ["["] and last.text in ("[", ";", "\n")
        after_value = not spaced and (last.kind in ("name", "number") or last.text in (")", "]", "}", "'"))
        if starts_row and (row := _PLAIN_ROW.match(text, place)):
            kind, found = "row", row.group()
        elif text[place] == "'" and after_value:  # a transpose, which opens no text
            kind, found = "mark", "'"
        else:
            match = _TOKEN.match(text, place)
            assert match and match.lastgroup  # any character is at least a mark
            kind, found = match.lastgroup, match.group()
        if (count := count + (kind != "space" or spaced)) > limits.CASE_TOKENS:
            raise Unreadable(f"the case has more tokens than the limit of {limits.CASE_TOKENS:,}", line)
        if kind != "space":
            last = Token(kind, found, line, spaced)
            yield last
            if found in ("[", "(", "{"):
                brackets.append(found)
                if len(brackets) > limits.NESTING:
                    raise Unreadable(f"the brackets nest too deeply, and the limit is {limits.NESTING}", line)
            elif found in ("]", ")", "}"):
                del brackets[-1:]
        place, line, spaced = place + len(found), line + found.endswith("\n"), kind == "space"
    yield Token("end", "", last.line, True)
