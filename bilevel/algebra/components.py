"""The connected components of a sparse matrix, and the blocks of an LP that share no constraint.

Where the leader enters a follower only on the right-hand side, the primal and the dual side of
the KKT system are such blocks, and each can be solved alone in a fraction of the time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel.algebra.program import Indices, Program

_SMALLEST_BLOCK = 300  # columns; smaller parts are put together, as each solve has a fixed cost


@dataclass(frozen=True)
class Block:
    columns: Indices
    """Where its columns are in the whole."""
    rows: Indices
    program: Program


def components(matrix: sparse.csr_array) -> tuple[Indices, Indices]:
    """A label for each row and each column, equal where a path of nonzeros joins them."""
    labels = connected_components(sparse.block_array([[None, matrix], [matrix.T, None]]), directed=False)[1]
    return labels[: matrix.shape[0]], labels[matrix.shape[0] :]


def column_components(matrix: sparse.csr_array) -> list[Indices]:
    """The columns of each component, in rising order."""
    labels = components(matrix)[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def split(lp: Program) -> list[Block]:
    """Blocks whose objectives add up to the LP's, less its offset."""
    row_labels, column_labels = components(lp.matrix)
    sizes = np.bincount(column_labels, minlength=row_labels.max(initial=0) + 1)
    groups, count, filled = np.zeros(len(sizes), dtype=np.intp), 0, _SMALLEST_BLOCK
    for label in np.argsort(-sizes, kind="stable"):
        if filled >= _SMALLEST_BLOCK and (sizes[label] or not count):
            count, filled = count + 1, 0
        groups[label], filled = count - 1, filled + sizes[label]
    blocks = []
    for group in range(count):
        rows, columns = (np.flatnonzero(groups[row_labels] == group), np.flatnonzero(groups[column_labels] == group))
        bounds = lp.lower[columns], lp.upper[columns], lp.integer[columns]
        part = Program(*bounds, lp.matrix[rows][:, columns], lp.row_lower[rows], lp.row_upper[rows], lp.cost[columns])
        blocks.append(Block(columns, rows, part))
    return blocks
