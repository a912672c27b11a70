"""An explanation before it is typeset."""

from dataclasses import dataclass, field
from typing import Any, Literal

from bilevel.teaching.explanation.formulas import Entry, Expression, Letter, Scope, Term

Sign = Literal["=", "<=", ">=", "perp", ",", "minimise", "maximise", "binary", "integer"]
Maths = tuple[Expression | Sign, ...]


@dataclass(frozen=True)
class Name:
    """A name of the user's, or a piece of code."""

    text: str


@dataclass(frozen=True)
class Values:
    """Values of an index, or tuples of them, to be listed."""

    items: tuple[Any, ...]


Prose = tuple[str | Name | Values | Entry | Letter | Scope | Maths, ...]


@dataclass(frozen=True)
class Heading:
    level: int
    words: Prose


@dataclass(frozen=True)
class Paragraph:
    words: Prose


@dataclass(frozen=True)
class Line:
    """One displayed formula, which holds throughout its scope."""

    label: str
    maths: Maths
    scope: Scope = field(default_factory=Scope)
    multipliers: tuple[Entry, ...] = ()


@dataclass(frozen=True)
class Display:
    lines: tuple[Line, ...]


@dataclass(frozen=True)
class Listing:
    """Short items, such as those of a legend."""

    items: tuple[Prose, ...]


@dataclass(frozen=True)
class TextTable:
    """A table of three columns."""

    header: tuple[str, str, str]
    rows: tuple[tuple[Prose, Prose, Prose], ...]


Block = Heading | Paragraph | Display | Listing | TextTable


def say(*words: Any) -> Paragraph:
    return Paragraph(words)


def constant(value: float) -> Maths:
    return ((Term(value),),)


def listed(items: list[Any]) -> Prose:
    """The words for "a, b and c"."""
    words: list[Any] = []
    for place, item in enumerate(items):
        words += [(" and " if place == len(items) - 1 else ", ") if place else "", item]
    return tuple(words)
