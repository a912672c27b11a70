"""An explanation as Markdown.

GitHub reads Markdown before it reads maths. So no formula has a backslash before punctuation, an
asterisk, an angle bracket, or an underscore that could begin emphasis.
"""

import re
from collections.abc import Iterable, Iterator

from bilevel.teaching.explanation.document import Block, Display, Heading, Listing, Paragraph, TextTable
from bilevel.teaching.explanation.typesetting.maths import wrapped
from bilevel.teaching.explanation.typesetting.tex import SIGNS, Tex
from bilevel.teaching.explanation.typesetting.text import TEXT, printable

_WIDTH = 90
# MathJax and KaTeX agree on no escape for these, so their full-width forms stand in.
_FULL_WIDTH = {ord(each): ord(each) + 0xFEE0 for each in "\\{}$%&#^~*`<>|[]"}


class Markdown(Tex):
    signs = SIGNS | {"<": r"\lt"}
    below = " _ "

    def lettering(self, text: str, italic: bool) -> str:
        command = r"\textit" if italic else r"\text"
        parts = printable(text).translate(_FULL_WIDTH).split("_")
        joined = r"\underline{\enspace}".join(part and f"{command}{{{part}}}" for part in parts)
        return f"{{{joined}}}" if len(parts) > 1 else joined

    def plain(self, text: str) -> str:
        # A notebook takes even an escaped dollar for the start of maths.
        return re.sub(r"[\\`*_\[\]<>|#~&]", r"\\\g<0>", printable(text)).replace("$", "<span>&#36;</span>")

    def name(self, text: str) -> str:
        return self.plain(text) if re.search(r"[`|$]", text) else f"`{printable(text)}`"

    def inline(self, maths: str) -> str:
        return f"${maths.strip()}$"


MARKDOWN = Markdown()


def as_markdown(blocks: Iterable[Block]) -> str:
    return "\n\n".join("\n".join(_lines(block)) for block in blocks) + "\n"


def _lines(block: Block) -> Iterator[str]:
    match block:
        case Heading(level, words):
            yield f"{'#' * (level + 1)} {MARKDOWN.prose(words)}"
        case Paragraph(words):
            yield MARKDOWN.prose(words)
        case Listing(items):
            yield from (f"- {MARKDOWN.prose(item)}" for item in items)
        case Display():
            yield from ("$$", r"\begin{aligned}", " \\cr\n".join(_rows(block)), r"\end{aligned}", "$$")
        case TextTable(header, rows):
            cells = [header, ["---"] * len(header), *([MARKDOWN.prose(cell) for cell in row] for row in rows)]
            yield from (f"| {' | '.join(row)} |" for row in cells)


def _rows(display: Display) -> Iterator[str]:
    labelled = any(line.label for line in display.lines)
    for line in display.lines:
        notes = MARKDOWN.notes(line)
        rows = wrapped(MARKDOWN.maths(line.maths), TEXT.maths(line.maths), _WIDTH)
        rows[1:] = [rf"\qquad {{}}{row}" for row in rows[1:]]
        if notes and len(TEXT.maths(line.maths)) + len("".join(TEXT.notes(line))) > _WIDTH + 20:
            rows.append(r"\qquad")
        rows[-1] += "".join(rf" \qquad {note}" for note in notes)
        for number, row in enumerate(rows):
            label = "" if number else MARKDOWN.lettering(line.label, italic=False)
            yield f"& {label} && {row}" if labelled else f"& {row}"
