"""The error that reading and checking grid data raises, and the wording that its faults share."""

from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from itertools import islice

_MOST_SHOWN = 100
_MOST_LISTED = 10
_MOST_QUOTED = 100
_MOST_COMPARED = 5_000


class DataError(Exception):
    """Faults in input data. Each names its file, its row where it has one, and its cause."""

    def __init__(self, *faults: str) -> None:
        self.faults = faults
        hidden = len(faults) - _MOST_SHOWN
        super().__init__("\n".join([*faults[:_MOST_SHOWN], *[f"... and {hidden} more."] * (hidden > 0)]))


def raise_if_any(faults: Iterable[str]) -> None:
    if found := list(few(faults, _MOST_SHOWN)):
        raise DataError(*found)


def few(faults: Iterable[str], most: int = 5) -> Iterator[str]:
    """Keep the first few faults of one kind, so that they do not hide those of other kinds."""
    found = list(islice(faults, most + 1))
    if len(found) > most:
        found[most - 1] += " There are more such faults."
    return iter(found[:most])


def listed(items: Sequence[object]) -> str:
    """List the first few items, for a message."""
    return ", ".join(map(str, items[:_MOST_LISTED])) + ", ..." * (len(items) > _MOST_LISTED)


def clipped(text: str) -> str:
    """Shorten a text to what a message can show."""
    return text[:_MOST_QUOTED] + "..." * (len(text) > _MOST_QUOTED)


def quoted_line(text: str, number: int) -> str:
    """A sentence that shows a line of a file, counted from 1."""
    line = text.split("\n", number)[number - 1].strip()[: 10 * _MOST_QUOTED]
    return "The line is: " + clipped("".join(c if c.isprintable() else "?" for c in " ".join(line.split())))


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name most like a wrong one."""
    matches = get_close_matches(name[:_MOST_QUOTED], list(islice(known, _MOST_COMPARED)), n=1, cutoff=0.0)
    return f"The nearest known name is {matches[0]!r}." if matches else ""
