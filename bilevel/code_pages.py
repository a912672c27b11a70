"""Spells out mathematical signs where text is written in a code page that lacks them, as files are on Windows."""

import locale
import sys
import unicodedata

_SPELLED = {"−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "∞": "inf", "∂": "d", "ℒ": "L", "Σ": "sum"}
_SPELLED |= {"∀": "for all", "∈": "in", "⊥": "_|_"}


def legible(text: str) -> str:
    """The text, such that `print` can write it to standard output and to a file that was opened with no encoding."""
    encodings = getattr(sys.stdout, "encoding", None) or "utf-8", locale.getpreferredencoding(False)
    lacking = {sign for sign in set(text) if not all(sign.encode(each, "ignore") for each in encodings)}
    return text.translate({ord(sign): spelled(sign) for sign in lacking})


def spelled(sign: str) -> str:
    """In ASCII."""
    if sign not in _SPELLED and (name := unicodedata.name(sign, "")).startswith("GREEK SMALL LETTER"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return _SPELLED.get(sign) or sign.encode("ascii", "backslashreplace").decode()
