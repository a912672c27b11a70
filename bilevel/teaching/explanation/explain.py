"""`explain` and the `Explanation` that it returns."""

from dataclasses import replace
from typing import Any

from bilevel.algorithms.analysis.big_m_report import prove_big_ms
from bilevel.code_pages import legible
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_options, check_time_limit
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.problem import Kind
from bilevel.modeling.reader import read
from bilevel.parallel.interrupt import stopping_on_ctrl_c
from bilevel.reformulations.kkt import derive
from bilevel.reformulations.price_linearisation import linearise
from bilevel.teaching.explanation.document import Block
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.sections.outline import outline
from bilevel.teaching.explanation.typesetting.latex import as_latex
from bilevel.teaching.explanation.typesetting.markdown import as_markdown
from bilevel.teaching.explanation.typesetting.text import as_text


class Explanation:
    """The mathematics of a model as it stood when `explain` read it. It prints as text, and typeset in a notebook."""

    def __init__(self, blocks: tuple[Block, ...]) -> None:
        self._blocks = blocks

    def text(self) -> str:
        """Plain text, for a terminal."""
        return as_text(self._blocks)

    def markdown(self) -> str:
        """With formulas that MathJax, KaTeX and GitHub all read."""
        return as_markdown(self._blocks)

    def latex(self, standalone: bool = True) -> str:
        """A document for pdflatex; or, if not `standalone`, a part for one of yours that loads amsmath."""
        return as_latex(self._blocks, standalone)

    def __repr__(self) -> str:
        return legible(self.text())

    def _repr_markdown_(self) -> str:
        return self.markdown()


def explain(model: Any, *, big_m: bool = True, time_limit: float | None = 60.0, **unknown: Any) -> Explanation:
    """The model's optimality conditions, in its own names. `model` is not changed.

    It gives each follower's Lagrangian, stationarity, complementarity and dual problem, the derivation
    that makes price × quantity linear, and where each big-M came from. A follower with integers has
    no such conditions, and gets its value function instead.

    Args:
        model: A Pyomo model with `Follower` blocks.
        big_m: Whether to prove bounds on the slacks and multipliers, which is the slow part.
        time_limit: Seconds for that proving, or None for no limit. If it is cut short, the text says so.
    """
    check_options(explain, unknown)
    check_time_limit(time_limit)
    if big_m not in (True, False):
        raise BilevelError(f"big_m is {big_m!r}, but must be True or False. A big-M is proved, and never given.")
    problem = read(model)
    classifications = classify_followers(problem)
    classes = zip(problem.followers, classifications, strict=True)
    parts = [replace(f, columns=()) if each.kind is Kind.INTEGER else f for f, each in classes]
    stated = derive(problem, parts=parts)
    linearised = linearise(stated, Deadline())
    proved = None
    if big_m and linearised.pairs:
        deadline = Deadline(time_limit)
        with stopping_on_ctrl_c(deadline):
            proved = prove_big_ms(linearised, deadline)
    return Explanation(outline(Notation(stated), stated, linearised, classifications, proved))
