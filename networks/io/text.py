"""Finds a study's files, and decodes them as people's tools save them."""

import codecs
import os
import stat
from pathlib import Path

from networks import limits
from networks.errors import DataError
from networks.names import folded

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # first, as it begins like the next
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF32_BE: "utf-32",
}
_SAMPLE_BYTES = 4096


def find(folder: Path, name: str) -> Path | None:
    """The file of that name, in any letter case and with any stray spaces."""
    matches = sorted(path for path in folder.iterdir() if folded(path.name) == folded(name))
    if len(matches) > 1:
        raise DataError(f"{folder} holds both {matches[0].name} and {matches[1].name}. Keep one.")
    return matches[0] if matches else None


def follow(folder: Path, path: str) -> Path | None:
    """The file at a path that was typed on any system. A name that exists as typed goes before others like it."""
    for part in Path(path.strip().replace("\\", "/")).parts:
        found = folder / part if os.path.lexists(folder / part) else find(folder, part) if folder.is_dir() else None
        if found is None:
            return None
        folder = found
    return None if folder.is_dir() else folder


def read_bytes(path: Path, most_bytes: int = limits.FILE_BYTES) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device may never end
            raise DataError(f"{path.name}: is a folder, a pipe or a device, where a plain file belongs.")
        if status.st_size > most_bytes:
            raise DataError(f"{path.name}: has {status.st_size:,} bytes, and the limit is {most_bytes:,}.")
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"{path.name}: cannot be read ({error.strerror}).") from error


def read_text(path: Path, errors: str = "strict", most_bytes: int = limits.FILE_BYTES) -> str:
    """UTF-8, UTF-16 or else Windows-1252. `errors`, as in `bytes.decode`, is for bytes that fit none of them."""
    raw = read_bytes(path, most_bytes)
    encodings = _encodings(raw)
    for encoding, handling in [*((encoding, "strict") for encoding in encodings), (encodings[0], errors)]:
        try:
            text = raw.decode(encoding, handling)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        if (lines := text.count("\n")) > limits.ROWS:
            raise DataError(f"{path.name}: has {lines:,} lines, and the limit is {limits.ROWS:,}.")
        return text
    raise DataError(f"{path.name}: is not text in a known encoding. Save it as UTF-8.")


def _encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return [encoding]
    sample = raw[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if len(raw) % 2 == 0 and max(even, odd) > max(4 * min(even, odd), len(sample) / 8):  # as of digits in UTF-16
        return ["utf-16-le" if odd > even else "utf-16-be"]
    partly_utf8 = not raw.decode("utf-8", "ignore").isascii()  # and so, if not wholly, damaged and not in a code page
    return ["utf-8"] if partly_utf8 else ["utf-8", "cp1252"]
