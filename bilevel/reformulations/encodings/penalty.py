"""Complementarity as a cost of weight × slack × multiplier (Ralph and Wright, 2004)."""

from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import FIRST_EPSILON, WEIGHT, Encoding


def _write(builder: ProgramBuilder, pair: Pair) -> None:
    builder.costs.append(pair.product * builder.parameter(WEIGHT, 1 / FIRST_EPSILON))


PENALTY = Encoding("penalty", "a penalty", _write, approximate=True)
