"""Eliminates a program's free continuous columns through its equalities.

A MILP solver derives its cuts from single rows and short sums of them. Where a limit reaches the integers only through
many free columns, as a line's limit does through the angles of a network, it finds none. After the elimination that
limit is one row over the bounded columns. On a unit commitment this takes the root's gap from about 3 % to 0.5 %.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from bilevel import tolerances
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.settings import settings


def projected(program: Program) -> tuple[Program, Indices]:
    """A program with the same optimum, and the columns that it keeps. If nothing is gained, it is the same one."""
    everything = np.arange(program.width)
    rows, columns, inverse = _pivots(program)
    if not len(rows):
        return program, everything
    kept, others = np.setdiff1d(everything, columns), np.setdiff1d(np.arange(program.height), rows)
    # An eliminated column is `levels − spread @ kept columns`.
    pivots = program.matrix[rows][:, kept]
    spread, levels = inverse @ pivots, inverse @ program.row_lower[rows]
    before, users = program.matrix[others][:, kept], program.matrix[others][:, columns]
    matrix = sparse.csr_array(before - users @ spread)
    sizes = abs(before) + abs(users) @ (abs(inverse) @ abs(pivots))
    matrix = sparse.csr_array(matrix.multiply(abs(matrix) > tolerances.FILL_IN_RESIDUE * sizes))
    if matrix.nnz > settings.elimination_most_fill * program.matrix.nnz:
        return program, everything
    smaller = replace(
        program,
        lower=program.lower[kept],
        upper=program.upper[kept],
        integer=program.integer[kept],
        matrix=matrix,
        row_lower=program.row_lower[others] - users @ levels,
        row_upper=program.row_upper[others] - users @ levels,
        cost=program.cost[kept],
    )
    return smaller, kept


def _pivots(program: Program) -> tuple[Indices, Indices, sparse.csr_array]:
    """Equalities, as many free columns without a cost, and the inverse of the matrix that they share."""
    free = np.flatnonzero(np.isinf(program.lower) & np.isinf(program.upper) & ~program.integer & (program.cost == 0))
    equalities = np.flatnonzero(program.row_lower == program.row_upper)
    shared = program.matrix[equalities][:, free].tocsc()
    rows, columns, inverses = list[int](), list[int](), []
    count, labels = connected_components(abs(shared).T @ abs(shared), directed=False)
    for block in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1]):
        touched = np.unique(shared[:, block].indices)
        if not 0 < len(block) <= min(len(touched), settings.elimination_most_columns):
            continue
        dense = shared[:, block].tocsr()[touched].toarray()
        triangle, order = linalg.qr(dense.T, mode="r", pivoting=True)
        if abs(triangle[-1, len(block) - 1]) > tolerances.ELIMINATION_PIVOT * abs(triangle[0, 0]):
            chosen = order[: len(block)]
            inverse = linalg.inv(dense[chosen])
            inverses.append(sparse.csr_array(np.where(abs(inverse) > 1e-14 * abs(inverse).max(), inverse, 0.0)))
            rows += equalities[touched[chosen]].tolist()
            columns += free[block].tolist()
    inverse = sparse.block_diag(inverses, format="csr") if inverses else sparse.csr_array((0, 0))
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp), inverse
