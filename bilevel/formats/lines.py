"""A file, perhaps compressed, as numbered lines so that an error can name its line."""

import bz2
import codecs
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from bilevel.algebra.function import finite_or_infinite
from bilevel.errors import BilevelError

LARGEST_FILE = 100_000_000  # bytes, after decompression
LONGEST_LINE = 10_000  # characters
COMPRESSIONS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}

_SIGNATURES = {b"\x1f\x8b": ".gz", b"BZh": ".bz2", b"\xfd7zXZ\0": ".xz"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")
_MOST_CANDIDATES = 2_000  # names that are searched for a near one


class FileError(BilevelError):
    """A fault at one line of a file."""

    def __init__(self, message: str, place: int = 0) -> None:
        super().__init__(message)
        self.place = place


class FileLine(NamedTuple):
    file: str
    place: int
    text: str

    def error(self, cause: str) -> FileError:
        return FileError(f"{self.file}, line {self.place}: {cause}", self.place)

    def unknown(self, kind: str, word: str, known: Collection[str], advice: str = "") -> FileError:
        """For a keyword or a name that is none of those known."""
        candidates = {name.upper(): name for name in known} if len(known) <= _MOST_CANDIDATES else {}
        nearest = get_close_matches(word[:100].upper(), candidates, n=1)
        hint = f" Is it {quoted(candidates[nearest[0]])}?" if nearest else ""
        return self.error(f"{quoted(word)} is not {kind}.{hint} {advice}".rstrip())

    def limit(self, word: str) -> float:
        """A number that may be infinite, as any of 1e20 or more is."""
        if not _NUMBER.fullmatch(word):
            raise self.error(f"{quoted(word)} is not a number. Write one such as 12, -0.5 or 1e6.")
        return finite_or_infinite(float(word.lower().replace("d", "e")), math.nan)

    def number(self, word: str) -> float:
        if not math.isfinite(value := self.limit(word)):
            raise self.error(f"{quoted(word)} counts as infinite, which only a bound may be. Keep it below 1e20.")
        return value


def quoted(word: str) -> str:
    return repr(word if len(word) <= 60 else f"{word[:57]}...")


def uncompressed(path: Path) -> Path:
    """The path without the suffix of a compression."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path


class Text:
    """Iterates over the lines that are not blank."""

    def __init__(self, path: Path) -> None:
        self.file = path.name
        text = _decoded(path.name, _content(path)).rstrip("\x1a")  # DOS ends a file so
        self._text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if control := _CONTROL.search(self._text):
            line = FileLine(self.file, self._text.count("\n", 0, control.start()) + 1, "")
            raise line.error(f"{control[0]!r} is not text. Save the file as UTF-8, plain or as .gz, .bz2 or .xz.")

    def __iter__(self) -> Iterator[FileLine]:
        place, counted = 1, 0
        for match in re.finditer(r"\S[^\n]*", self._text):
            start = self._text.rfind("\n", counted, match.start()) + 1
            place, counted = place + self._text.count("\n", counted, start), start
            line = FileLine(self.file, place, self._text[start : match.end()].rstrip())
            if len(line.text) > LONGEST_LINE:
                raise line.error(f"It has more than {LONGEST_LINE:,} characters. Put each entry on a line of its own.")
            yield line

    @property
    def end(self) -> FileLine:
        """Where a fault of the whole file shows."""
        return FileLine(self.file, self._text.rstrip().count("\n") + 1, "")


def _content(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise BilevelError(f"{path} is not an ordinary file. Name the .aux file.")
        with path.open("rb") as stream:
            start = stream.read(6)
    except OSError as error:
        raise BilevelError(f"{path} cannot be read ({error.strerror}). Check its path.") from error
    if start.startswith(b"PK\x03\x04"):
        raise BilevelError(f"{path.name} is a zip archive. Unpack it first.")
    compression = next((suffix for signature, suffix in _SIGNATURES.items() if start.startswith(signature)), "")
    try:
        with COMPRESSIONS.get(compression, open)(path, "rb") as stream:
            content: bytes = stream.read(LARGEST_FILE + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise BilevelError(f"{path.name} is damaged or cut short ({error}). Copy or compress it again.") from error
    if len(content) > LARGEST_FILE:
        raise BilevelError(
            f"{path.name} holds more than {LARGEST_FILE // 10**6} MB{' once decompressed' * bool(compression)}, "
            "which is the most that is read. Use a smaller instance."
        )
    return content


def _decoded(file: str, content: bytes) -> str:
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    try:
        return content.decode(marked or "utf-8-sig")
    except UnicodeDecodeError as error:
        if marked:
            raise BilevelError(f"{file} is not valid {marked.upper()} ({error.reason}). Save it as UTF-8.") from error
    # Only names and comments can be affected, and this keeps different names different.
    with suppress(UnicodeDecodeError):
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252")
    return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
