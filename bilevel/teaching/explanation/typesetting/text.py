"""An explanation as plain text."""

import re
import textwrap
from collections.abc import Iterable, Iterator

from bilevel.teaching.explanation.document import Block, Display, Heading, Listing, Paragraph, TextTable
from bilevel.teaching.explanation.formulas import Symbol
from bilevel.teaching.explanation.typesetting.maths import Dialect, wrapped

_WIDTH = 110
_SIGNS = {
    **{"=": "=", "<=": "≤", ">=": "≥", "!=": "≠", "<": "<", "in": "∈", "perp": "⊥", "infinity": "∞"},
    **{"minimise": "minimise  ", "maximise": "maximise  ", "binary": "∈ {0,1}", "integer": "integer"},
    **{"times": "·", "gap": " ", "all": "∀ ", "and": "; ", "dots": "…", "if": "if "},
}
_SIDES = {"lower": "lo", "upper": "up", "equal": "", "": ""}
_BOUNDS = {"lower": "lb", "upper": "ub", "equal": "rhs"}


class PlainText(Dialect):
    signs = _SIGNS

    def symbol(self, symbol: Symbol, subscripts: str) -> str:
        name, index = printable(symbol.name), f"[{subscripts}]" if subscripts else ""
        if not re.fullmatch(r"[\w.~']*", name) or (name[:1].isdigit() and symbol.role != "set"):
            name = f'"{name}"'
        match symbol.role:
            case "multiplier" | "slack":
                letter = (
                    "\N{GREEK SMALL LETTER SIGMA}" if symbol.role == "slack" else "λ" if symbol.mark == "equal" else "μ"
                )
                return f"{letter}{_SIDES[symbol.mark]}_{name}{index}" if name else letter
            case "derivative":
                return f"∂ℒ/∂{name}{index}"
            case "lagrangian":
                return f"ℒ{index}"
            case "dual":
                return f"dual({name}{index})"
            case "bound":
                return f"{name}.{_BOUNDS[symbol.mark]}{index}"
            case "data":
                return f"{symbol.mark}_{name}{index}"
            case "set":
                return f"S{name}"
        return name + index

    def word(self, text: str) -> str:
        return text if re.fullmatch(r"[\w.~]+", text) else repr(text)

    def scientific(self, digits: str, exponent: int) -> str:
        return f"{digits}e{exponent}"

    def raised(self, base: str, exponent: str) -> str:
        return f"{base}^{exponent}" if re.fullmatch(r"[\d.]+", exponent) else f"{base}^({exponent})"

    def bracketed(self, inside: str, name: str, tall: bool) -> str:
        return f"|{inside}|" if name == "abs" else f"{name}({inside})"

    def sum(self, ranges: list[str]) -> str:
        return f"Σ{{{'; '.join(ranges)}}} "

    def plain(self, text: str) -> str:
        return printable(text)

    def name(self, text: str) -> str:
        return printable(text)

    def inline(self, maths: str) -> str:
        return maths


TEXT = PlainText()


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join("\n".join(_lines(block)) for block in blocks)


def printable(text: str) -> str:
    """With line ends and other control characters spelled out."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _lines(block: Block) -> Iterator[str]:
    match block:
        case Heading(level, words):
            title = TEXT.prose(words)
            yield from (title.upper(),) if level == 2 else (title, "=-"[level] * min(len(title), _WIDTH))
        case Paragraph(words):
            yield from textwrap.wrap(TEXT.prose(words), _WIDTH, break_on_hyphens=False)
        case Listing(items):
            for item in items:
                yield from textwrap.wrap(TEXT.prose(item), _WIDTH, initial_indent="  ", subsequent_indent="      ")
        case Display():
            yield from _display(block)
        case TextTable():
            yield from _grid(block)


def _display(display: Display) -> Iterator[str]:
    labels = [printable(line.label) for line in display.lines]
    margin = 2 + min(max(len(label) + 2 * bool(label) for label in labels), _WIDTH // 3)
    for label, line in zip(labels, display.lines, strict=True):
        maths = TEXT.maths(line.maths)
        first, *others = wrapped(maths, maths, _WIDTH - margin - 4)
        rows = [f"  {label}  ".ljust(margin) + first if label else " " * margin + first]
        rows += [" " * (margin + 4) + each for each in others]
        if notes := "  ".join(TEXT.notes(line)):
            if len(rows[-1]) + 4 + len(notes) > _WIDTH:
                rows.append(" " * (margin + 4))
            rows[-1] += "    " + notes
        yield from rows


def _grid(grid: TextTable) -> Iterator[str]:
    rows = [grid.header, *([TEXT.prose(cell) for cell in row] for row in grid.rows)]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    widths = [first, *(min(each, max(24, (_WIDTH - 6 - first) // 2)) for each in others)]
    for row in rows:
        cells = [textwrap.wrap(cell, width) for cell, width in zip(row, widths, strict=True)]
        for depth in range(max(map(len, cells))):
            parts = ("".join(cell[depth : depth + 1]).ljust(width) for cell, width in zip(cells, widths, strict=True))
            yield ("  " + "  ".join(parts)).rstrip()
