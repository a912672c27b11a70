"""Complementarity as binaries (Fortuny-Amat and McCarl, 1981), with each M a proved bound of its column."""

import math

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.program import Mask, Program, Row
from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import Encoding
from bilevel.reformulations.mpec import Pairs


def applies(program: Program, pairs: Pairs) -> Mask:
    """The pairs whose slack and multiplier both have a bound small enough to be a big-M."""
    return np.maximum(pairs.slack_range(program)[1], program.upper[pairs.multiplier]) <= tolerances.LARGEST_BIG_M


def write(builder: ProgramBuilder, pair: Pair) -> None:
    binding = builder.binding(pair)

    def switched(member: Function, coefficient: float, most: float) -> Row:
        return Row(Function({**member.terms, (binding,): coefficient}) if coefficient else member, -math.inf, most)

    multiplier_off = switched(Function.column(pair.multiplier), -pair.most_multiplier, 0.0)
    slack_off = switched(pair.slack, pair.most_slack, pair.most_slack)
    builder.rows += [("multiplier_off", pair.key, multiplier_off), ("slack_off", pair.key, slack_off)]


BIG_M = Encoding("big-m", "proved big-M", write, wants_bounds=True)
