"""The Lagrangian relaxation of an MPEC by blocks: the blocks as parts, and the links that get multipliers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel.algebra.function import Vector
from bilevel.algorithms.methods.lagrangian.blocks import Blocks
from bilevel.algorithms.methods.lagrangian.bundle import Bundle, Links
from bilevel.algorithms.part import Part
from bilevel.reformulations.mpec import Mpec


@dataclass(frozen=True)
class Prices:
    """Multipliers in the MPEC's own terms, so that they carry over to larger blocks and to narrower bounds."""

    blocks: Blocks
    on_columns: Vector
    """For each block, what it pays for each column."""
    on_rows: Vector

    @staticmethod
    def from_duals(mpec: Mpec, blocks: Blocks, row_duals: Vector) -> "Prices":
        """With these, the blocks' LP relaxations add up to the whole one."""
        shares = blocks.rows / np.maximum(blocks.rows.sum(axis=0), 1)
        return Prices(blocks, (shares * row_duals) @ mpec.program.matrix, -row_duals)

    def merged_into(self, blocks: Blocks) -> "Prices | None":
        """None unless each block lies within one of the larger blocks."""
        overlaps = sparse.csr_array(self.blocks.columns, dtype=float) @ blocks.columns.T
        homes = overlaps.argmax(axis=1)
        if (self.blocks.columns & ~blocks.columns[homes] & blocks.columns.any(axis=0)).any():
            return None
        return Prices(
            blocks, sparse.csr_array(homes == np.arange(len(blocks))[:, None]) @ self.on_columns, self.on_rows
        )


class LagrangianRelaxation:
    def __init__(self, mpec: Mpec, blocks: Blocks, point: Vector) -> None:
        """Each link is scaled by how far its columns can move from `point`."""
        program, self.blocks = mpec.program, blocks
        self._copies = blocks.columns.sum(axis=0)
        self._fixed, shares = (
            np.where(self._copies, 0.0, program.lower),
            (self._copies > 0) / np.maximum(self._copies, 1),
        )
        shared = replace(program, cost=shares * program.cost, offset=0.0)
        # A block relaxes a pair if only other blocks have one of its members, whose value it cannot know.
        pairs, is_known = mpec.pairs, blocks.columns | (self._copies == 0)
        self.parts = [
            Part.of(shared, pairs[known[pairs.column] & known[pairs.multiplier]], columns, self._fixed, rows)
            for columns, rows, known in zip(blocks.columns, blocks.rows, is_known, strict=True)
        ]
        spreads = np.minimum(program.upper - program.lower, 2 * np.maximum(1.0, np.abs(point)))
        row_spreads = np.sqrt(program.matrix**2 @ spreads**2)
        self.linking_rows = rows = np.flatnonzero(~blocks.rows.any(axis=0) & (row_spreads > 0))
        # A column needs no multipliers if every block that has it has all its rows: it follows from the linked ones.
        is_linked = (self._copies > 1) & (blocks.columns & (~blocks.rows @ abs(program.matrix) > 0)).any(axis=0)
        self.linking_columns = np.flatnonzero(is_linked)
        self._owners, self._originals = np.nonzero(blocks.columns & is_linked)
        self._units = np.append(row_spreads[rows], spreads[self._originals])
        taken = (program.matrix @ self._fixed)[rows]
        self.links = Links(
            (program.row_lower[rows] - taken) / row_spreads[rows],
            (program.row_upper[rows] - taken) / row_spreads[rows],
            self.linking_columns.searchsorted(self._originals),
        )
        values = sparse.vstack(
            [program.matrix[rows] * shares, sparse.eye_array(program.width, format="csr")[self._originals]], "csr"
        )
        ties = [
            sparse.csr_array(
                values[:, part.columns] * (np.append(rows >= 0, self._owners == block) / self._units)[:, None]
            )
            for block, part in enumerate(self.parts)
        ]
        self.bundle = Bundle(
            self.links, [part.program.cost for part in self.parts], ties, program.objective(self._fixed)
        )

    def describe(self) -> str:
        most, rows, columns = max(len(each.pairs) for each in self.parts), self.linking_rows, self.linking_columns
        links = f"{len(rows):,} linking constraints and {len(columns):,} linking variables"
        return f"Blocks: {len(self.parts):,} of up to {most:,} pairs, with {links}."

    def multipliers(self, prices: Prices) -> Vector:
        wanted = np.append(prices.on_rows[self.linking_rows], prices.on_columns[self._owners, self._originals])
        return self.links.admissible(wanted * self._units)

    def prices(self, multipliers: Vector) -> Prices:
        on_columns, on_rows = np.zeros(self.blocks.columns.shape), np.zeros(self.blocks.rows.shape[1])
        on_rows[self.linking_rows], on_columns[self._owners, self._originals] = np.split(
            multipliers / self._units, [len(self.linking_rows)]
        )
        return Prices(self.blocks, on_columns, on_rows)

    def assembled(self, points: list[Vector]) -> Vector:
        """The MPEC's point in which each column is the mean of its copies."""
        whole = self._fixed.copy()
        for part, point in zip(self.parts, points, strict=True):
            whole[part.columns] += point / self._copies[part.columns]
        return whole
