"""Complementarity as slack × multiplier ≤ 0.

It is exact, but no feasible point is strictly so. The constraint qualification on which local solvers
rest therefore fails everywhere (Scheel and Scholtes, 2000). A global solver needs only bounds.
"""

import math

from bilevel.algebra.program import Row
from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import Encoding


def _write(builder: ProgramBuilder, pair: Pair) -> None:
    builder.rows.append(("product", pair.key, Row(pair.product, -math.inf, 0.0)))


PRODUCT = Encoding("product", "products", _write, wants_bounds=True)
