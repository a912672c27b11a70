"""Reads TOML as people type it: with decimal commas and non-breaking spaces too."""

import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from networks import limits
from networks.errors import DataError, quoted_line, raise_if_any
from networks.io.cells import LIKE_THOUSANDS, ambiguity
from networks.io.text import read_text

# Each alternative also takes a string that is left open, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\[^\n])*+"?'''
    r"""|'''(?:[^']|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'?|#[^\n]*+)""",
    re.DOTALL,
)
# With a comma this is never valid TOML, so no valid file changes its meaning. Lists are left alone.
_DECIMAL = re.compile(r"(=[ \t]*+)([+-]?[0-9]++([.,])[0-9]++(?:[eE][+-]?[0-9]++)?)(?=[ \t]*+[,}#\n])")
_LONG_NAME = re.compile(rf"\.(?:[^.,=\n]*+\.){{{limits.NESTING}}}")
_HINTS = {
    r"[\u2018\u2019\u201c-\u201e]": 'Text needs straight quotes, as in "this".',
    r'"[^"]*\\': "In a path, write / for each backslash.",
    r"=\s*[+-]?[0-9]+[., ][0-9]+[., ][0-9]|=\s*[0-9]+ [0-9]": "Write a number without marks between its thousands.",
    r"=\s*[0-9.,]+\s*%": "Write a share as a fraction, such as 0.95.",
    r"=\s*[^\W\d]": "Text needs quotes around it.",
    r"^[^=\[]*$": "A title or a note needs # before it.",
    r"^[^=\"']*[^\x00-\x7f][^=]*=|^\s*\w+ +\w+\s*=": "A name with spaces or accents needs quotes around it.",
}
_LONGEST_HINTED = 500


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, most_bytes=limits.SETTINGS_BYTES) + "\n"
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [re.sub(r"[^\S\n\t]", " ", code).replace("−", "-") for code in parts[::2]]
    # Strings and comments are masked, and keep their length and their lines.
    code = "".join(re.sub(r"[^#\n]", "_", part) if place % 2 else part for place, part in enumerate(parts))
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", code))
    if max(depths, default=0) > limits.NESTING or _LONG_NAME.search(code):
        raise DataError(f"{path.name}: its brackets or dotted names nest too deeply. The limit is {limits.NESTING}.")
    try:
        return tomllib.loads(_with_points("".join(parts), code, path.name))
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path.name}: is not valid TOML: {error}.{_advice(text, str(error))}") from error
    except ValueError as error:  # Python's own limit on the digits of a whole number
        raise DataError(f"{path.name}: holds a number with thousands of digits.") from error


def _with_points(text: str, code: str, file: str) -> str:
    numbers = list(_DECIMAL.finditer(code))
    if not any(number[3] == "," for number in numbers):
        return text
    marks = {number[3] for number in numbers if not LIKE_THOUSANDS.fullmatch(number[2])}
    raise_if_any(
        f"{file}, line {code.count(chr(10), 0, number.start()) + 1}: the value {ambiguity(number[2])}."
        for number in numbers
        if LIKE_THOUSANDS.fullmatch(number[2]) and marks != {number[3]}
    )
    characters = list(text)
    for number in numbers:
        characters[number.start(3)] = "."
    return "".join(characters)


def _advice(text: str, error: str) -> str:
    if not (place := re.search(r"\(at line ([0-9]+), column [0-9]+\)$", error)):
        return ""
    line = text.split("\n")[int(place[1]) - 1][:_LONGEST_HINTED]
    hints = (f" {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line))
    return f"{next(hints, '')} {quoted_line(text, int(place[1]))}"
