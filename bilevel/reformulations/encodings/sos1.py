"""Complementarity as special ordered sets: exact, with no bound needed, for solvers that branch on them."""

from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import Encoding


def _write(builder: ProgramBuilder, pair: Pair) -> None:
    builder.sos1.append(("complementarity", pair.key, (builder.slack(pair), pair.multiplier)))


SOS1 = Encoding("sos1", "SOS1", _write)
