"""The smoothed Fischer–Burmeister equation s + u = √(s² + u² + 2ε) (Kanzow, 1996).

It holds exactly where s and u are positive and s·u = ε, and it is smooth for each ε above zero.
"""

from bilevel.algebra.function import Function
from bilevel.algebra.program import Row
from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import EPSILON, FIRST_EPSILON, Encoding


def _write(builder: ProgramBuilder, pair: Pair) -> None:
    # As a column of its own, the slack is squared without the cancellation that (value − bound)² would bring.
    slack, multiplier = Function.column(builder.slack(pair)), Function.column(pair.multiplier)
    root = (slack * slack + multiplier * multiplier + builder.parameter(EPSILON, FIRST_EPSILON) * 2).power(0.5)
    builder.rows.append(("fischer_burmeister", pair.key, Row(slack + multiplier - root)))


FISCHER_BURMEISTER = Encoding("fischer-burmeister", "Fischer–Burmeister smoothing", _write, approximate=True)
