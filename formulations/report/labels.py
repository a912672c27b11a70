"""Numbers and users' names as the text of a figure."""

import unicodedata


def tick_label(value: float, _position: int | None = None) -> str:
    return f"{round(value, 9):z,.12g}".replace("-", "−")


def letters(text: str) -> float:
    """Estimate the width of a text, in widths of a digit."""
    return sum(map(_width, text))


def fitted(name: str, most: float) -> str:
    """Shorten a name to one line of at most `most` digits' width.

    The middle is cut, as names often differ at the ends.
    """
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    if letters(name) <= most:
        return name
    kept = min(len(name), int(most)) // 2
    while kept > 1 and letters(f"{name[:kept]}…{name[-kept:]}") > most:
        kept -= 1
    return f"{name[:kept]}…{name[-kept:]}"


def _width(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw…@%":
        return 1.6
    return 0.55 if letter in " ,.:'()fijlrt" else 1.15 if letter.isupper() else 1.0
