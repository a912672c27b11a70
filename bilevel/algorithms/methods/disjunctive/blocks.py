"""Splits the followers' optimality conditions into blocks that only the leader links, such as the hours of a market.

A block depends on the leader through a few linear forms, such as discharge less charge. Each form becomes a variable
of the block, and a linking constraint outside the block ties that variable to the leader's.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from bilevel.algebra.components import components
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Indices
from bilevel.reformulations.mpec import Mpec, Pairs
from bilevel.solvers.safe_bounds import least

Form = tuple[tuple[int, float], ...]
"""Columns of the leader's with their coefficients, the first of which is 1."""


@dataclass(frozen=True)
class Block:
    """The points with matrix·z = target, within bounds, that are complementary. Its columns end with its forms."""

    columns: Indices
    """Where its other columns are in the MPEC."""
    rows: Indices
    forms: tuple[Form, ...]
    matrix: Vector
    target: Vector
    lower: Vector
    upper: Vector
    pairs: Pairs
    """With the block's own numbering of columns."""
    units: Vector
    row_units: Vector
    """These two turn scaled values into the user's."""


class BlockStructure:
    """The blocks of a linear MPEC. Each pair is in one; the leader's columns and rows are in none."""

    def __init__(self, mpec: Mpec) -> None:
        program, pairs, leader = mpec.program, mpec.pairs, mpec.conditions.leader
        self._mpec, self._leads = mpec, np.isin(np.arange(program.width), leader.columns)
        equations = (program.row_lower == program.row_upper) & (np.arange(program.height) >= len(leader.rows))
        self._rows, self._inner = np.flatnonzero(equations), np.flatnonzero(~self._leads)
        joins = [program.matrix[self._rows], pairs.incidence(program.width)]
        labels, self._column_labels = components(sparse.vstack(joins, format="csr")[:, self._inner])
        self._row_labels, self._pair_labels = np.split(labels, [len(self._rows)])
        self._labels = np.unique(self._pair_labels)
        self.widths = np.bincount(self._column_labels)[self._labels]
        """Each block's count of columns."""
        self._box = implied_bounds(program) if len(self._labels) > 1 else (program.lower, program.upper)

    def block(self, numbers: list[int]) -> Block:
        """These blocks as one, with their pairs in that order."""
        program, scaling, labels = self._mpec.program, self._mpec.scaling, self._labels[numbers]
        columns, rows = self._inner[np.isin(self._column_labels, labels)], self._rows[np.isin(self._row_labels, labels)]
        pairs = self._mpec.pairs[np.concatenate([np.flatnonzero(self._pair_labels == label) for label in labels])]
        part = program.matrix[rows].sorted_indices()
        seen: dict[Form, Vector] = defaultdict(lambda: np.zeros(len(rows)))
        for row, (start, end) in enumerate(pairwise(part.indptr)):
            places, values = part.indices[start:end], part.data[start:end]
            if (own := self._leads[places] & (values != 0)).any():
                first = values[own][0]
                seen[tuple(zip(places[own].tolist(), (values[own] / first).tolist(), strict=True))][row] = first
        lower, upper = np.array([self._range(form) for form in seen]).reshape(-1, 2).T
        column, multiplier = columns.searchsorted(pairs.column), columns.searchsorted(pairs.multiplier)
        return Block(
            columns,
            rows,
            tuple(seen),
            np.column_stack([part[:, columns].toarray(), *seen.values()]),
            program.row_lower[rows],
            np.append(program.lower[columns], lower),
            np.append(program.upper[columns], upper),
            replace(pairs, column=column, multiplier=multiplier),
            scaling.columns[[*columns, *(form[0][0] for form in seen)]],
            scaling.rows[rows],
        )

    def _range(self, form: Form) -> tuple[float, float]:
        columns, values = map(np.array, zip(*form, strict=True))
        lower, upper = (ends[columns] for ends in self._box)
        return least(values, lower, upper, 0.0).sum(), -least(-values, lower, upper, 0.0).sum()
