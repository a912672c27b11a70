"""Writes what a binary switches with SOS1 sets, where a big-M would buy slack or does not exist."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel.algebra.function import Function, Monomial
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


def without_switched_products(program: Program) -> Program:
    """An equivalent program with no product of a binary and an unbounded column, which a solver cannot relax.

    That column is split into two parts: the product, which is zero unless the binary is 1, and the rest.
    """
    binary = set(np.flatnonzero(program.integer & (program.lower == 0) & (program.upper == 1)).tolist())
    unbounded = set(np.flatnonzero(np.isinf(program.upper - program.lower)).tolist())
    keys = dict.fromkeys(key for function in program.nonlinear_parts for key in function.terms if len(key) == 2)
    found = {key: (z, j) for key in keys for z, j in (key, key[::-1]) if z in binary and j in unbounded}
    if not found:
        return program
    (binaries, factors), count = np.array(list(found.values())).T, len(found)
    products, rests, opposites = program.width + np.arange(3 * count).reshape(3, count)
    lower, upper = np.minimum(program.lower[factors], 0.0), np.maximum(program.upper[factors], 0.0)
    wider = program.with_columns(np.tile(lower, 2), np.tile(upper, 2))
    wider = wider.with_columns(np.zeros(count), np.ones(count), True)
    places: dict[Monomial, Monomial] = {key: (column,) for key, column in zip(found, products.tolist(), strict=True)}
    wider = wider.rewritten(lambda function: Function({places.get(k, k): a for k, a in function.terms.items()}))
    identity = sparse.eye_array(wider.width, format="csr")
    wider = wider.with_rows(identity[products] + identity[rests] - identity[factors], 0.0, 0.0)
    sets = np.vstack([program.sos1, np.column_stack([products, opposites]), np.column_stack([rests, binaries])])
    return replace(wider, sos1=sets).with_rows(identity[binaries] + identity[opposites], 1.0, 1.0)
