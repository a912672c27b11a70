"""Eliminates the free continuous variables of a MILP through its equations.

A MILP solver derives its cuts from single constraints and short sums of them. It finds none where a bound reaches the
integers only through many free variables, as a line's rating does through the voltage angles of a network. After the
elimination that bound is one constraint on bounded variables, and the root relaxation becomes much tighter.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from bilevel import tolerances
from bilevel.algebra.components import column_components
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.settings import settings


def without_free_variables(program: Program) -> tuple[Program, Indices]:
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
    for block in column_components(shared.tocsr()):
        touched = np.unique(shared[:, block].indices)
        if not 0 < len(block) <= min(len(touched), settings.elimination_most_columns):
            continue
        dense = shared[:, block].tocsr()[touched].toarray()
        triangle, order = linalg.qr(dense.T, mode="r", pivoting=True)
        if abs(triangle[-1, len(block) - 1]) > tolerances.ELIMINATION_PIVOT * abs(triangle[0, 0]):
            chosen = order[: len(block)]
            inverse = linalg.inv(dense[chosen])
            inverse[abs(inverse) <= tolerances.EXPANSION * abs(inverse).max()] = 0.0
            inverses.append(sparse.csr_array(inverse))
            rows += equalities[touched[chosen]].tolist()
            columns += free[block].tolist()
    inverse = sparse.block_diag(inverses, format="csr") if inverses else sparse.csr_array((0, 0))
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp), inverse
