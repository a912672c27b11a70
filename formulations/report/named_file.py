"""Writes one file that the user has named: an explanation or a plot.

It gets a checksum, as a comment where its format has those. Only a file that still matches its own is replaced.
"""

import re
import zlib
from collections.abc import Callable
from pathlib import Path

from bilevel import BilevelError
from formulations.report import staging
from formulations.report.folder import unwritable

_WORDS = b"Written by bilevel, checksum "
_DIGITS = 16
_LARGEST = 10**9  # bytes, beyond which a file is not read to see whether it is ours


def _png_chunk(words: bytes) -> bytes:
    chunk = b"tEXtComment\0" + words
    return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)


_SEALS: dict[str, tuple[Callable[[bytes], bytes], bytes]] = {
    "text": (lambda words: b"\n%b\n" % words, b""),
    "markdown": (lambda words: b"\n<!-- %b -->\n" % words, b""),
    "latex": (lambda words: b"%% %b\n" % words, b""),
    "svg": (lambda words: b"<!-- %b -->\n" % words, b"</svg>"),
    "pdf": (lambda words: b"%% %b\n" % words, b"startxref"),
    "png": (_png_chunk, b"\0\0\0\0IEND"),
}
"""For each format, how the words are written, and before what. That is the end if nothing is named."""


def check_writable(file: Path) -> None:
    """Refuse now a file that `write` would refuse after the work."""
    try:
        if file.is_dir():
            raise BilevelError(f"{file} is a folder. Name a file.")
        if _is_stream(file):
            return
        staging.refuse_if_open(file)
        if file.exists() and not _may_be_replaced(file):
            raise BilevelError(
                f"{file} was not written by an earlier run, or has been changed since, and would be replaced. "
                "Remove it, or name another file."
            )
        staging.try_writing(next(path for path in file.resolve().parents if path.exists()))
    except (OSError, RuntimeError) as error:  # RuntimeError: links that go round in a circle
        raise unwritable(file, error, "file") from error


def write(file: Path, content: bytes, form: str) -> None:
    """Write the file with its checksum. A failure leaves the existing file intact."""
    try:
        if _is_stream(file):
            with file.open("ab") as stream:
                stream.write(content)
            return
        target = file.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with staging.held(target.parent):
            check_writable(file)
            staging.replace_file(target, _sealed(content, form))
    except OSError as error:
        raise unwritable(file, error, "file") from error


def _is_stream(file: Path) -> bool:
    """A pipe or a device is written to, not replaced. So is /dev/stdout, wherever the shell has sent that."""
    return file.exists() and (not file.is_file() or file.parent in (Path("/dev"), Path("/dev/fd")))


def _sealed(content: bytes, form: str) -> bytes:
    seal, anchor = _SEALS[form]
    place = content.rindex(anchor)
    return content[:place] + seal(_WORDS + staging.digest(content)[:_DIGITS].encode()) + content[place:]


def _may_be_replaced(file: Path) -> bool:
    if file.stat().st_size > _LARGEST:
        return False
    content = file.read_bytes()
    found = re.findall(_WORDS + b"[0-9a-f]{%d}" % _DIGITS, content)
    for form, (seal, anchor) in _SEALS.items() if found else ():
        plain = content.replace(seal(found[-1]), b"")
        if anchor in plain and _sealed(plain, form) == content:
            return True
    return not content
