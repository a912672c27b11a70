"""Complementarity as special ordered sets: exact, with no bound needed, for solvers that branch on them."""

from dataclasses import replace

import numpy as np

from bilevel.algebra.program import Program
from bilevel.reformulations.mpec import Pairs


def encode(program: Program, pairs: Pairs) -> Program:
    """The program with one column more for each pair: its slack."""
    slacks = program.width + np.arange(len(pairs))
    program = program.with_columns(np.zeros(len(pairs)), pairs.slack_range(program)[1])
    offsets = pairs.direction * pairs.bound
    program = program.with_rows(program.rows_of((pairs.column, pairs.direction), (slacks, -1.0)), offsets, offsets)
    return replace(program, sos1=np.vstack([program.sos1, np.column_stack([slacks, pairs.multiplier])]))
