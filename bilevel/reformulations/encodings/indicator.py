"""Complementarity as a binary that switches one of two equations on: exact, with no bound needed."""

from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import Encoding


def _write(builder: ProgramBuilder, pair: Pair) -> None:
    builder.indicators[pair.key] = builder.binding(pair), builder.slack(pair), pair.multiplier


INDICATOR = Encoding("indicator", "indicators", _write)
