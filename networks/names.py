"""Names as people type them: of files, sheets, columns, settings and units."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))


def tidied(text: str) -> str:
    """Strip a name of outer spaces and invisible marks, and normalise its spaces and accents."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", re.sub(r"[^\S\n\t]", " ", text.translate(_INVISIBLE))).strip()


def folded(name: str) -> str:
    """Return a key that ignores letter case and width, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", tidied(name)).lower())


def natural(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """A key that sorts G2 before G10."""
    parts = re.split(r"([0-9]+)", name.lower())
    return [(len(part), part) if place % 2 else part for place, part in enumerate(parts)], name
