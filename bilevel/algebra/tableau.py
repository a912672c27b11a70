"""Rows of a simplex tableau, for a basis that an LP solver has found."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bilevel import tolerances
from bilevel.algebra.components import components
from bilevel.algebra.program import Indices

_SOLVES_AT_ONCE = 32


def tableau_rows(equations: sparse.csr_array, basic: Indices, columns: Indices) -> sparse.csr_array:
    """Each of the columns as a combination of the nonbasic ones, wherever equations·z = 0.

    The basis inverse only suggests how to combine the equations, so its rounding errors show as small entries on basic
    columns, and falsify nothing. Raises RuntimeError if the basis is singular to working precision.
    """
    itself, basis = sparse.eye_array(equations.shape[1], format="csr")[columns], equations[:, basic]
    wanted, places = itself[:, basic].nonzero()
    if not len(wanted):
        return itself
    factors = splu(basis.T, relax=1, panel_size=1)  # a basis has no dense parts
    # One solve serves a column in each independent part of the basis.
    row_labels, column_labels = components(basis)
    order = np.argsort(column_labels[places], kind="stable")
    wanted, places, labels = wanted[order], places[order], column_labels[places[order]]
    turns, entries = np.arange(len(labels)) - labels.searchsorted(labels), []
    units = sparse.csc_array((np.ones(len(places)), (places, turns)))
    units.resize(len(basic), turns.max() + 1)
    for first in range(0, turns.max() + 1, _SOLVES_AT_ONCE):
        inverse = factors.solve(units[:, first : first + _SOLVES_AT_ONCE].toarray()).T
        turn, row = np.nonzero(np.abs(inverse) > tolerances.NOISE)
        entries.append((inverse[turn, row], wanted[labels.searchsorted(row_labels[row]) + first + turn], row))
    values, owners, rows = map(np.concatenate, zip(*entries, strict=True))
    return without_noise(itself - sparse.csr_array((values, (owners, rows)), (len(columns), len(basic))) @ equations)


def without_noise(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[np.abs(matrix.data) < tolerances.NOISE] = 0.0
    matrix.eliminate_zeros()
    return matrix
