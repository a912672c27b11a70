"""Complementarity as binaries (Fortuny-Amat and McCarl, 1981), with each M a proved bound of its column."""

import numpy as np

from bilevel import tolerances
from bilevel.algebra.program import Mask, Program
from bilevel.reformulations.mpec import Pairs


def applies(program: Program, pairs: Pairs) -> Mask:
    """The pairs whose slack and multiplier both have a bound small enough to be a big-M."""
    return np.maximum(pairs.slack_range(program)[1], program.upper[pairs.multiplier]) <= tolerances.LARGEST_BIG_M


def encode(program: Program, pairs: Pairs) -> Program:
    """The program with one column more for each pair: a binary that is 1 where the slack must be zero."""
    most_slack, most_multiplier = pairs.slack_range(program)[1], program.upper[pairs.multiplier]
    binding = program.width + np.arange(len(pairs))
    program = program.with_columns(np.zeros(len(pairs)), np.ones(len(pairs)), integer=True)
    program = program.with_rows(program.rows_of((pairs.multiplier, 1.0), (binding, -most_multiplier)), -np.inf, 0.0)
    slack_rows = program.rows_of((pairs.column, pairs.direction), (binding, most_slack))
    return program.with_rows(slack_rows, -np.inf, most_slack + pairs.direction * pairs.bound)
