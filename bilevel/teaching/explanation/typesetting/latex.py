"""An explanation as LaTeX, in ASCII and with no package but amsmath.

A displayed formula is set as a paragraph of inline maths. TeX then breaks a long sum itself, at the
places allowed here, and so fits it to any page width.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from bilevel.teaching.explanation.document import Block, Display, Heading, Listing, Paragraph, TextTable
from bilevel.teaching.explanation.typesetting.maths import BREAK, INNER_BREAK
from bilevel.teaching.explanation.typesetting.tex import SIGNS, Tex
from bilevel.teaching.explanation.typesetting.text import printable

_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=16mm]{geometry}
\usepackage{amsmath}
\begin{document}
\small"""

_MACROS = r"""\begingroup
\raggedright \parindent=0pt \parskip=3pt plus 1pt \binoppenalty=10000 \relpenalty=10000
\lineskiplimit=1.5pt \lineskip=1.5pt
% \blmargin{label\\label} makes room for these labels in the formulas that follow.
\def\blmargin#1{\par\nobreak\vskip2pt \settowidth{\dimen0}{\sffamily\shortstack{#1}\quad}%
  \ifdim\dimen0>.25\linewidth \dimen0=.25\linewidth\fi \edef\blindent{\the\dimen0}}
% \blformula{label}{formula}{multipliers and range}
\def\blformula#1#2#3{\par{\parskip=.5pt \leftskip=1em \hangindent=\dimexpr\blindent+2em\relax \interlinepenalty=300
  \noindent\sbox0{\textsf{#1}\quad}\ifdim\wd0<\blindent \wd0=\blindent\fi \usebox0\penalty900
  $#2$\nobreak\hfill\penalty50\quad\null\nobreak\hfill${}#3$\par}}
\long\def\blcell#1#2{\parbox[t]{#1\linewidth}{\raggedright\lineskiplimit=1pt \hangindent=1em \strut #2\strut}\hfill}
\long\def\blrow#1{\par{\parskip=0pt \noindent#1\unskip\null\par}}
\def\blrule{\par\nobreak\vskip2pt\hrule\nobreak\vskip2pt}"""

_HEADINGS = (r"\section*{%s}", r"\subsection*{%s}", r"\smallskip\textbf{%s.}\enspace")
_COLUMNS = (".21", ".43", ".34")
_MOST_LABELS = 5  # of the longest, that are measured
_SPECIAL = {
    **{each: "\\" + each for each in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\ensuremath{\sim}", '"': r"\texttt{\char34}", "`": r"\`{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "-": "-{}"},
    **{"×": r"\ensuremath{\times}", "−": r"\ensuremath{-}", "–": "--{}", "—": "---{}", "°": r"\ensuremath{^\circ}"},
    **{"≤": r"\ensuremath{\le}", "≥": r"\ensuremath{\ge}", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}"},
    **{"€": "EUR", "£": r"\pounds{}", "\N{MICRO SIGN}": r"\ensuremath{\mu}"},
    **{"æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_CAPITALS = {"gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega"}
_LONGEST_WORD = 24
_RUN = 16  # lines that are not parted by a page break


class Latex(Tex):
    signs = SIGNS | {"times": r"\,", "gap": r"\,", "and": r";\ ", "binary": r"\in \{0,1\}"}

    def lettering(self, text: str, italic: bool) -> str:
        return rf"\text{'it' if italic else 'rm'}{{{_escaped(text)}}}"

    def plain(self, text: str) -> str:
        pieces = re.findall(rf"\s+|\S{{1,{_LONGEST_WORD}}}", printable(text))
        return "".join(_escaped(each) + r"\allowbreak{}" * (len(each) == _LONGEST_WORD) for each in pieces)

    def name(self, text: str) -> str:
        return rf"\textsf{{{self.plain(text)}}}"

    def inline(self, maths: str) -> str:
        return f"${maths}$"


LATEX = Latex()


def as_latex(blocks: Iterable[Block], standalone: bool) -> str:
    lines, before = [_MACROS], None
    for block in blocks:
        run_in = isinstance(before, Heading) and before.level == 2
        lines += [*([] if run_in or isinstance(block, Display) else [""]), *_lines(block)]
        before = block
    lines.append(r"\par\endgroup")
    return "\n".join([_PREAMBLE, *lines, r"\end{document}"] if standalone else lines) + "\n"


def _lines(block: Block) -> Iterator[str]:
    match block:
        case Heading(level, words):
            yield _HEADINGS[level] % LATEX.prose(words)
        case Paragraph(words):
            yield LATEX.prose(words)
        case Listing(items):
            yield r"\smallskip"
            # A long legend is set in two columns, in runs short enough to leave TeX places for a page break.
            for start in range(0, len(items), 2 * _RUN):
                run = [LATEX.prose(item) for item in items[start : start + 2 * _RUN]]
                half = (len(run) + 1) // 2
                columns = [run[:half], run[half:]] if len(items) > _RUN // 2 else [run]
                cells = ["\n  \\par\\hangindent=1em ".join(column) for column in columns]
                yield _row(cells, [".485", ".485"] if len(cells) > 1 else ["1"])
        case Display(lines):
            labels = sorted(dict.fromkeys(line.label for line in lines), key=len)[-_MOST_LABELS:]
            yield r"\blmargin{" + r"\\".join(f"{{{_escaped(label)}}}" for label in labels) + "}"
            for line in lines:
                notes = r"\penalty2000\quad ".join(LATEX.notes(line)).replace(", ", r",\penalty4000 ")
                yield rf"\blformula{{{_escaped(line.label)}}}{{{_breakable(LATEX.maths(line.maths))}}}{{{notes}}}"
        case TextTable(header, rows):
            yield r"\smallskip\blrule" + _row(map(_escaped, header), _COLUMNS) + r"\blrule"
            keep = r"\nobreak" if len(rows) <= _RUN else ""  # a short table stays on one page
            yield from (_row(map(LATEX.prose, row), _COLUMNS) + keep for row in rows)
            yield r"\par\nobreak\vskip2pt\hrule"


def _row(cells: Iterable[str], widths: Iterable[str]) -> str:
    return (
        r"\blrow{" + "".join(rf"\blcell{{{width}}}{{{cell}}}" for cell, width in zip(cells, widths, strict=True)) + "}"
    )


def _breakable(maths: str) -> str:
    # A new source line at each term keeps a long sum within TeX's buffer.
    return maths.replace(BREAK, "\n  \\allowbreak").replace(INNER_BREAK, "\n    \\penalty40")


def _escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", printable(text))))


def _character(character: str) -> str:
    """Where TeX's own fonts have no such character, its code point stands in."""
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    base, marks = (decomposed := unicodedata.normalize("NFD", character))[0], decomposed[1:]
    if base.isascii() and marks in _ACCENTS:
        return rf"\{_ACCENTS[marks]}{{{base}}}"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "CAPITAL" and name in _CAPITALS:
            return rf"\ensuremath{{\{name.title()}}}"
        if greek[1] == "SMALL" and "\u03b1" <= character <= "\u03c9" and name != "omicron":
            return rf"\ensuremath{{\{name}}}"
    return f"[U+{ord(character):04X}]"
