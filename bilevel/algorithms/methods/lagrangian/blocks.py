"""Finds the near-independent blocks of a linear MPEC.

The followers' equations hold together what must not be split, such as one hour of a market. Their inequalities, such as
ramps, and then the leader's constraints and variables join those into blocks, for as long as a block stays easy to
solve. Each remaining column is copied into the blocks that are nearest to it, as a schedule is into every scenario.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.components import components
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask
from bilevel.algorithms.settings import settings
from bilevel.reformulations.mpec import Mpec


@dataclass(frozen=True)
class Blocks:
    columns: Mask
    """For each block, the columns that it has. A fixed column is in none, and any other in at least one."""
    rows: Mask
    """For each block, the rows whose columns it has. A row with free columns that is in none is a linking row."""

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def linking_rows(self) -> int:
        return int((~self.rows.any(axis=0)).sum())


def first_blocks(mpec: Mpec, point: Vector) -> tuple[Blocks, float]:
    """With the size up to which they were merged. Somewhat larger blocks are preferred if they cut far fewer rows."""
    least = settings.block_violated_pairs
    small = find_blocks(mpec, point, least)
    for factor in settings.block_size_factors if small.linking_rows else ():
        larger = find_blocks(mpec, point, factor * least)
        if len(larger) > 1 and larger.linking_rows <= settings.block_link_share * small.linking_rows:
            return larger, factor * least
    return small, least


def find_blocks(mpec: Mpec, point: Vector, most_violated: float) -> Blocks:
    """A block's difficulty is the number of its pairs that `point`, the relaxation's optimum, violates."""
    program, pairs = mpec.program, mpec.pairs
    is_free = program.lower < program.upper
    matrix = sparse.csr_array(abs(program.matrix) * is_free > 0, dtype=float)
    members = sparse.csr_array(pairs.incidence(program.width) * is_free > 0, dtype=float)
    is_followers = np.zeros(program.width, dtype=bool)
    is_followers[: len(mpec.column_levels)] = mpec.column_levels > 0
    rows, others = np.flatnonzero(mpec.row_levels > 0), np.flatnonzero(mpec.row_levels == 0)
    own = matrix[rows]

    # An inequality has a column for its value, which stands in its row alone.
    on_row = np.array([side.row is not None for side in mpec.conditions.pairs], dtype=bool)[pairs.number]
    on_row &= own.sum(axis=0)[pairs.column] == 1
    is_inner = is_followers & is_free & (on_row @ members == 0)
    equations = own[np.flatnonzero(own @ np.isin(np.arange(program.width), pairs.column[on_row]) == 0)]
    inner = np.flatnonzero(is_inner)
    labels = np.unique(components(sparse.vstack([equations, members], "csr")[:, inner])[1], return_inverse=True)[1]
    if not len(inner):
        return _with_copies(is_free[None, :], is_free, matrix, members)
    in_part = sparse.csr_array((np.ones(len(inner)), (inner, labels)), (program.width, labels.max() + 1))

    parts_of_pair = sparse.csr_array(members @ in_part + members * on_row[:, None] @ own.T @ (own @ in_part))
    violated = parts_of_pair[np.flatnonzero(pairs.violations(point) > tolerances.CLEARLY_NONZERO)]
    tightest_first = np.lexsort((pairs.slacks(point), -pairs.weight * point[pairs.multiplier]))
    joins = [
        parts_of_pair[tightest_first[on_row[tightest_first]]],
        matrix[others] @ in_part,
        sparse.csr_array(own[:, np.flatnonzero(~is_followers)].T @ own @ in_part),
    ]
    owners = (violated * in_part.sum(axis=0)).argmax(axis=1) if violated.nnz else inner[:0]
    sizes = np.bincount(owners, minlength=in_part.shape[1])
    groups = _merged(sparse.vstack(joins, "csr"), sizes, most_violated)
    has = np.zeros((groups.max() + 1, program.width), dtype=bool)
    has[groups[labels], inner] = True
    return _with_copies(has, is_free, matrix, members)


def _merged(joins: sparse.csr_array, sizes: Indices, most: float) -> Indices:
    """Each row of `joins` in turn merges the parts that it touches, unless that makes one larger than `most`."""
    from scipy.cluster.hierarchy import DisjointSet  # which takes 0.2 s to import

    groups, sizes = DisjointSet(range(len(sizes))), sizes.copy()
    for touched in np.split(joins.sorted_indices().indices, joins.indptr[1:-1]):
        for first, second in itertools.pairwise(touched.tolist()):
            one, other = sizes[groups[first]], sizes[groups[second]]
            if one + other <= max(most, one, other) and groups.merge(first, second):
                sizes[groups[first]] = one + other
    return np.unique([groups[each] for each in range(len(sizes))], return_inverse=True)[1]


def _with_copies(has: Mask, is_free: Mask, matrix: sparse.csr_array, members: sparse.csr_array) -> Blocks:
    """Breadth-first search from all blocks at once, over the pairs and the rows that do not already link two blocks."""
    is_local = (matrix @ has.T > 0).sum(axis=1) <= 1
    edges = sparse.vstack([matrix[np.flatnonzero(is_local)], members], "csr")
    while (reached := (has @ edges.T @ edges > 0) & ~has.any(axis=0)).any():
        has = has | reached
    has[0] |= is_free & ~has.any(axis=0)
    return Blocks(has, (~has @ matrix.T == 0) & (has @ matrix.T > 0))
