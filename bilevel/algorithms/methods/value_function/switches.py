"""Writes big-M constraints with SOS1 sets, so that a solver's tolerances buy no slack in them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel.algebra.program import Program


def without_big_m(program: Program, largest: float) -> Program:
    """An equivalent program in which no binary has a larger coefficient in an inequality.

    The term takes its tighter value, less a *relief* of up to M, which is zero where the binary has that value.
    """
    entries, is_binary = program.matrix.tocoo(), program.integer & (program.lower == 0) & (program.upper == 1)
    sides = np.isfinite(program.row_upper) * 1.0 - np.isfinite(program.row_lower)
    is_big = (np.abs(entries.data * sides[entries.row]) > largest) & is_binary[entries.col]
    rows, binaries, sizes = entries.row[is_big], entries.col[is_big], entries.data[is_big]
    count, is_tight_at_one = len(rows), sizes * sides[rows] > 0
    reliefs, opposites = program.width + np.arange(2 * count).reshape(2, count)
    wider = program.with_columns(np.zeros(count), np.abs(sizes)).with_columns(np.zeros(count), np.ones(count), True)
    columns, values = entries.col.copy(), entries.data.copy()
    columns[is_big], values[is_big] = reliefs, -sides[rows]
    level = np.bincount(rows, sizes * is_tight_at_one, program.height)
    switched = replace(
        wider,
        matrix=sparse.csr_array((values, (entries.row, columns)), shape=wider.matrix.shape),
        row_lower=program.row_lower - level,
        row_upper=program.row_upper - level,
        sos1=np.vstack([program.sos1, np.column_stack([reliefs, np.where(is_tight_at_one, binaries, opposites)])]),
    )
    identity = sparse.eye_array(wider.width, format="csr")
    return switched.with_rows(identity[binaries] + identity[opposites], 1.0, 1.0)
