"""Substitutes columns out of a sparse matrix through its equations, by Gaussian elimination.

Each round takes many pivots at once, chosen by Markowitz's (1957) count so that they cause little fill, and so that no
pivot's row holds another's column. One sparse product then does them all, and the work grows with the nonzeros alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices
from bilevel.algebra.tableau import without_noise

_PIVOT_THRESHOLD = 0.1  # of the largest entry in its row that could be a pivot
_FILL_SPREAD = 4  # how many times the least fill a pivot of the same round may cause


@dataclass(frozen=True)
class Substitution:
    matrix: sparse.csr_array
    """In its first shape. The pivots' rows and columns are empty."""
    steps: tuple[tuple[Indices, sparse.csr_array], ...] = ()
    """The columns of each round, and their equations, in which their own coefficient is −1."""

    @property
    def columns(self) -> Indices:
        return np.concatenate([np.zeros(0, dtype=np.intp), *(columns for columns, _ in self.steps)])

    def completed(self, point: Vector) -> Vector:
        """The point, with the substituted columns set to what the others make them."""
        point = point.copy()
        for columns, equations in reversed(self.steps):
            point[columns] += equations @ point
        return point

    def expressions(self, most_entries: int) -> sparse.csr_array | None:
        """A row for each of `columns`, which writes it in terms of the columns that are left. None if too dense."""
        found, done = sparse.csr_array((0, self.matrix.shape[1])), np.zeros(0, dtype=np.intp)
        for columns, equations in reversed(self.steps):
            starts = np.arange(len(columns) + 1)
            own = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=equations.shape)
            users = equations[:, done]
            solved = equations + own
            solved.data[np.isin(solved.indices, done, kind="table")] = 0.0
            found = sparse.vstack([without_noise(solved + users @ found), found], format="csr")
            done = np.concatenate([columns, done])
            if found.nnz > most_entries:
                return None
        return found


def substitutions(matrix: sparse.csr_array, row_groups: Indices, column_groups: Indices) -> Iterator[Substitution]:
    """The state before each round, and after the last. A pivot's row says that its terms add up to zero.

    An entry may be a pivot if its row and its column are in the same group. A negative group is none.
    """
    state, order = Substitution(matrix), np.random.default_rng(0).random(matrix.shape[1])
    while True:
        yield state
        rows, columns, values = _pivots(state.matrix, row_groups, column_groups, order)
        if not len(rows):
            return
        equations = state.matrix[rows]
        equations.data /= np.repeat(-values, np.diff(equations.indptr))
        matrix = _updated(state.matrix, state.matrix[:, columns], equations)
        state = Substitution(matrix, (*state.steps, (columns, equations)))


def _updated(matrix: sparse.csr_array, left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """matrix + left·right, without what rounding leaves of a cancellation."""
    total = matrix + left @ right
    return sparse.csr_array(total.multiply(abs(total) > (tolerances.ELIMINATION_RESIDUE * abs(left)) @ abs(right)))


def _pivots(
    matrix: sparse.csr_array, row_groups: Indices, column_groups: Indices, order: Vector
) -> tuple[Indices, Indices, Vector]:
    """Their rows, columns and values. `order` breaks ties, at random so that a chain is halved in each round."""
    (height, width), lengths, sizes = matrix.shape, np.diff(matrix.indptr), np.abs(matrix.data)
    rows, columns = np.repeat(np.arange(height), lengths), matrix.indices.astype(np.intp)
    places = np.flatnonzero((row_groups[rows] == column_groups[columns]) & (row_groups[rows] >= 0))
    least = np.maximum(
        -_PIVOT_THRESHOLD * _least(rows[places], -sizes[places], height),
        -tolerances.ELIMINATION_PIVOT * _least(rows, -sizes, height),
    )
    places = places[(sizes[places] >= least[rows[places]]) & (sizes[places] > 0)]
    fill = (lengths[rows[places]] - 1.0) * (np.bincount(columns, minlength=width)[columns[places]] - 1)
    places = places[is_low := fill <= _FILL_SPREAD * (fill.min(initial=np.inf) + _FILL_SPREAD)]
    places = places[np.argsort(fill[is_low] + order[columns[places]])]
    for line, count in ((rows, height), (columns, width)):
        ranks = np.arange(len(places), dtype=float)
        places = places[_least(line[places], ranks, count)[line[places]] == ranks]
    row_ranks, column_ranks = np.full(height, -1), np.full(width, -1)
    row_ranks[rows[places]] = column_ranks[columns[places]] = np.arange(len(places))
    first, second = row_ranks[rows], column_ranks[columns]
    clashes = (first >= 0) & (second >= 0) & (first != second)
    places = np.delete(places, np.maximum(first[clashes], second[clashes]))
    return rows[places], columns[places], matrix.data[places]


def _least(labels: Indices, values: Vector, count: int) -> Vector:
    least = np.full(count, np.inf)
    np.minimum.at(least, labels, values)
    return least
