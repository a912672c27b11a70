"""The relaxation slack × multiplier ≤ ε (Scholtes, 2001), which has an interior for each ε above zero."""

import math

from bilevel.algebra.program import Row
from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import EPSILON, FIRST_EPSILON, Encoding


def _write(builder: ProgramBuilder, pair: Pair) -> None:
    excess = pair.product - builder.parameter(EPSILON, FIRST_EPSILON)
    builder.rows.append(("relaxed_product", pair.key, Row(excess, -math.inf, 0.0)))


SCHOLTES = Encoding("scholtes", "Scholtes relaxation", _write, approximate=True)
