"""A MILP that chooses one piece in each cell, for followers that fall into many small cells.

The tree's bound overstates every hour's revenue, so its size multiplies with the hours. This MILP's
relaxation is the convex hull of each cell's pieces (Balas, 1985), which is wrong in only a few cells
at a time, and it needs no big-M. An unbounded piece can lend a direction to a point of another, so
the MILP is only a relaxation: its bound holds, and the pieces that it chooses are solved afresh.
"""

from collections import defaultdict
from contextlib import suppress

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algorithms.heuristics.padm import Padm
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.methods.disjunctive.blocks import Cell, Division
from bilevel.algorithms.methods.disjunctive.regions import Lister, Piece, Unlisted
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import WarmLp

_METHOD = "disjunctive formulation on HiGHS"
# The relaxation is so tight that HiGHS's sub-MILPs and restarts take several times as long as its tree.
_OPTIONS = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")}
_OPTIONS["mip_allow_restart"] = False


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    return None if structure.fact(has_small_blocks) else "the followers do not fall into many small blocks"


def run(search: Search, deadline: Deadline) -> None:
    if hull := hull_of(search.kkt, deadline.part(settings.region_share)):
        solve_hull(search.kkt, hull, deadline)
    else:
        search.log.line("The blocks have too many critical regions to list.")


def has_small_blocks(structure: Structure) -> bool:
    widths = Division(structure.kkt).widths
    return len(widths) >= settings.hull_least_blocks and widths.max() <= settings.hull_most_columns


def hull_of(kkt: MpecState, deadline: Deadline) -> "Hull | None":
    """None where the pieces are too many."""
    kkt.search.log.begin("listing the followers' critical regions")
    division, lister = Division(kkt.mpec), Lister(deadline)
    cells = [division.cell([number]) for number in range(len(division.widths))]
    with suppress(Unlisted):
        pieces = lister.pieces(cells)
        with suppress(Unlisted):
            cells, pieces = _joined(division, cells, pieces, lister)
        return Hull(kkt.mpec, cells, pieces)
    return None


def _joined(
    division: Division, cells: list[Cell], pieces: list[list[Piece]], lister: Lister
) -> tuple[list[Cell], list[list[Piece]]]:
    """Takes as one the cells that see the same several forms, as one hour's scenarios see a price and a quantity.

    Apart, each could mix offers in a way of its own, as if the leader knew the scenario. With a
    single form that is worth little, and the MILP settles it sooner than the joint pieces are listed.
    """
    alike: dict[object, list[int]] = defaultdict(list)
    for number, cell in enumerate(cells):
        alike[frozenset(cell.forms) if len(cell.forms) > 1 else number].append(number)
    if max(division.widths[group].sum() for group in alike.values()) > settings.hull_most_columns:
        raise Unlisted
    joint = [division.cell(group) if group[1:] else cells[group[0]] for group in alike.values()]
    parts = ([pieces[number] for number in group] for group in alike.values())
    return joint, [
        lister.joint_pieces(cell, own) if own[1:] else own[0] for cell, own in zip(joint, parts, strict=True)
    ]


def solve_hull(kkt: MpecState, hull: "Hull", deadline: Deadline) -> None:
    program, polisher = hull.program, PieceSearch(kkt)
    kkt.search.log.begin("solving on HiGHS")
    relaxed = WarmLp(program.linear_relaxation()).minimise(program.cost, deadline).point
    if relaxed is None or program.objective(relaxed) < kkt.bound:
        return  # the tree is ahead
    kkt.submit_bound(program.objective(relaxed), _METHOD)
    if not kkt.is_finished:
        Padm(kkt, polisher).improve(hull.to_mpec @ relaxed, deadline)
    if kkt.is_finished:
        return
    start = None if kkt.point is None else hull.start(kkt.point)
    outcome = Highs(_OPTIONS).solve(program, kkt.controls(deadline, start))
    if outcome.point is not None:
        whole, integers = np.round(hull.to_mpec @ outcome.point), np.flatnonzero(kkt.mpec.program.integer)
        last = Deadline(settings.last_step_seconds) if deadline.interrupted else deadline
        point = polisher.solve_piece(hull.binding(outcome.point), last, whole, integers)
        if point is not None:
            kkt.submit_point(point, _METHOD)
    if outcome.stop in (Stop.OPTIMAL, Stop.LIMIT):
        kkt.submit_bound(outcome.bound, _METHOD)


class Hull:
    """Its columns are the MPEC's that are in no cell, and then each piece's binary and its coordinates times that."""

    def __init__(self, mpec: Mpec, cells: list[Cell], pieces: list[list[Piece]]) -> None:
        program, self._pairs, self._cells, self._pieces = mpec.program, mpec.pairs, cells, pieces
        inside = np.concatenate([cell.columns for cell in cells])
        self._outside = outside = np.setdiff1d(np.arange(program.width), inside)
        rows = np.setdiff1d(np.arange(program.height), np.concatenate([cell.rows for cell in cells]))

        def diagonal(blocks: list[Vector]) -> sparse.csr_array:
            return sparse.block_diag([sparse.csr_array((0, len(outside))), *map(sparse.coo_array, blocks)], "csr")

        spans = [
            np.vsplit(np.hstack([piece.span for piece in own]), [len(cell.columns)])
            for cell, own in zip(cells, pieces, strict=True)
        ]
        chosen = [np.concatenate([np.arange(piece.span.shape[1]) == 0 for piece in own]) for own in pieces]
        binary, inner = np.concatenate(chosen), diagonal([span[0] for span in spans])
        whole = sparse.vstack([sparse.eye_array(len(outside), inner.shape[1]), inner], format="csr")
        self.to_mpec = whole[np.argsort(np.append(outside, inside))]
        self._binaries = [
            len(outside) + each for each in np.split(np.flatnonzero(binary), np.cumsum(list(map(len, pieces)))[:-1])
        ]
        forms = [form for cell in cells for form in cell.forms]
        ties = sparse.lil_array((len(forms), program.width))
        for row, form in enumerate(forms):
            for column, value in form:
                ties[row, column] = value
        self.program = (
            Program(
                np.append(program.lower[outside], np.where(binary, 0.0, -np.inf)),
                np.append(program.upper[outside], np.where(binary, 1.0, np.inf)),
                np.append(program.integer[outside], binary),
                self._restated(program.matrix[rows]),
                program.row_lower[rows],
                program.row_upper[rows],
                self._restated(sparse.csr_array(program.cost[None, :])).toarray()[0],
                program.offset,
            )
            .with_rows(diagonal([piece.limits for own in pieces for piece in own]), 0.0, np.inf)
            .with_rows(diagonal([1.0 * own[None, :] for own in chosen]), 1.0, 1.0)
            .with_rows(ties.tocsr() @ self.to_mpec - diagonal([span[1] for span in spans]), 0.0, 0.0)
        )
        if np.abs(self.program.matrix.data).max() > tolerances.LARGEST_BIG_M:
            raise Unlisted

    def _restated(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Rows of the MPEC's in the hull's columns, without what rounding leaves of a cancellation."""
        product = rows @ self.to_mpec
        return sparse.csr_array(product * (abs(product) > tolerances.CANCELLATION * (abs(rows) @ abs(self.to_mpec))))

    def start(self, point: Vector) -> Vector:
        """The integers that go with a point of the MPEC. HiGHS finds the rest."""
        start = np.zeros(self.program.width)
        start[: len(self._outside)] = point[self._outside]
        for cell, pieces, binaries in zip(self._cells, self._pieces, self._binaries, strict=True):
            own = point[cell.columns]
            members = np.column_stack([cell.pairs.slacks(own), own[cell.pairs.multiplier]])
            start[binaries[np.argmin([members[~piece.members].sum() for piece in pieces])]] = 1.0
        return start

    def binding(self, point: Vector) -> Mask:
        """For each pair of the MPEC, whether the pieces that this point chooses have its slack zero."""
        numbers = [
            cell.pairs.number[~pieces[point[binaries].argmax()].members[:, 0]]
            for cell, pieces, binaries in zip(self._cells, self._pieces, self._binaries, strict=True)
        ]
        return np.isin(self._pairs.number, np.concatenate(numbers))
