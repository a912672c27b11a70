"""A convex quadratic objective as a sum of squares, and the linear program that their tangents give."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.components import column_components
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Program

_LARGEST_PART = 200  # columns that one quadratic form may tie together


@dataclass(frozen=True)
class SumOfSquares:
    """The nonlinear part of a program's objective is the sum of (forms·z)², with each form in a finite range."""

    forms: sparse.csr_array
    lower: Vector
    upper: Vector

    @staticmethod
    def of(program: Program) -> "SumOfSquares | None":
        """None unless the rows are linear, and the objective is such a sum."""
        terms = program.nonlinear_cost.terms
        if program.nonlinear_rows or not terms or program.nonlinear_cost.degree() != 2:
            return None
        half = sparse.csr_array((list(terms.values()), tuple(np.array(list(terms)).T)), shape=(program.width,) * 2)
        if (forms := _root((half + half.T) / 2)) is None:
            return None
        lower, upper = implied_bounds(program)
        rising, falling = forms.maximum(0), forms.minimum(0)
        least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
        usable = (least <= most) & (np.maximum(-least, most) <= tolerances.LARGEST_BIG_M)
        return SumOfSquares(forms, least, most) if usable.all() else None

    def below(self, program: Program, touching: list[Vector]) -> Program:
        """The program with each square replaced by its tangents at the given values, which lie below it.

        Each tangent's stretch is a new column, so the program gains only one row for each square.
        """
        anchors = np.clip(0.0, self.lower, self.upper)  # from a far end, a value would be a difference of huge ones
        starts, ends, slopes, owners = [], [], [], []
        for number, (low, anchor, high, values) in enumerate(
            zip(self.lower, anchors, self.upper, touching, strict=True)
        ):
            values = np.unique(np.clip(np.append(values, anchor), low, high))
            edges = np.array([low, *(values[:-1] + values[1:]) / 2, high])
            starts.append(np.minimum(edges[:-1], anchor) - np.minimum(edges[1:], anchor))
            ends.append(np.maximum(edges[1:], anchor) - np.maximum(edges[:-1], anchor))
            slopes.append(2 * values)
            owners += [number] * len(values)
        count, offset = len(owners), program.offset + float(anchors @ anchors)
        stretches = sparse.csr_array((np.ones(count), (owners, range(count))), shape=(len(touching), count))
        wider = program.with_columns(np.concatenate(starts), np.concatenate(ends))
        wider = wider.with_rows(sparse.hstack([self.forms, -stretches]), anchors, anchors)
        return replace(wider, cost=np.concatenate([program.cost, *slopes]), offset=offset, nonlinear_cost=Function())


def _root(matrix: sparse.csr_array) -> sparse.csr_array | None:
    """R with RᵀR = matrix, if that is positive semidefinite."""
    used = np.flatnonzero(np.diff(matrix.indptr))
    entries, rows, columns, count = [], [], [], 0
    for part in (used[each] for each in column_components(abs(matrix[used][:, used]) + sparse.eye_array(len(used)))):
        if len(part) > _LARGEST_PART:
            return None
        values, vectors = np.linalg.eigh(matrix[part][:, part].toarray())
        rounding = len(part) * tolerances.ROUNDING * np.abs(values).max()
        if values[0] < -rounding:
            return None
        for value, vector in zip(values[values > rounding], vectors.T[values > rounding], strict=True):
            entries += (np.sqrt(value) * vector).tolist()
            rows += [count] * len(part)
            columns += part.tolist()
            count += 1
    return sparse.csr_array((entries, (rows, columns)), shape=(count, matrix.shape[1]))
