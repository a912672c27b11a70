"""The disjunctive formulation (Balas, 1985): a MILP that chooses one critical region in each block.

The tree's relaxation is weak in every block, so the tree grows exponentially with their number. This MILP's relaxation
is the convex hull of each block's regions, which is inexact in only a few blocks at a time, and it needs no big-M. An
unbounded region can lend its recession directions to a point of another, so the MILP is itself a relaxation: its bound
is valid, and the regions that it chooses are solved again.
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
from bilevel.algorithms.methods.disjunctive.blocks import Block, BlockStructure
from bilevel.algorithms.methods.disjunctive.regions import EnumerationFailed, Region, RegionEnumerator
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
        search.log.line("The blocks have too many critical regions to enumerate.")


def has_small_blocks(structure: Structure) -> bool:
    widths = BlockStructure(structure.kkt).widths
    return len(widths) >= settings.hull_least_blocks and widths.max() <= settings.hull_most_columns


def hull_of(kkt: MpecState, deadline: Deadline) -> "Hull | None":
    """None where the regions are too many."""
    kkt.search.log.begin("enumerating the followers' critical regions")
    structure, enumerator = BlockStructure(kkt.mpec), RegionEnumerator(deadline)
    blocks = [structure.block([number]) for number in range(len(structure.widths))]
    with suppress(EnumerationFailed):
        regions = enumerator.regions(blocks)
        with suppress(EnumerationFailed):
            blocks, regions = _merged(structure, blocks, regions, enumerator)
        return Hull(kkt.mpec, blocks, regions)
    return None


def _merged(
    structure: BlockStructure, blocks: list[Block], regions: list[list[Region]], enumerator: RegionEnumerator
) -> tuple[list[Block], list[list[Region]]]:
    """Merge the blocks that depend on the same several forms, as one hour's scenarios do on a price and a quantity.

    Apart, each could mix offers in its own way, as if the leader knew the scenario. With a single form the gain is
    small, and the MILP closes that gap sooner than the joint regions are enumerated.
    """
    alike: dict[object, list[int]] = defaultdict(list)
    for number, block in enumerate(blocks):
        alike[frozenset(block.forms) if len(block.forms) > 1 else number].append(number)
    if max(structure.widths[group].sum() for group in alike.values()) > settings.hull_most_columns:
        raise EnumerationFailed
    joint = [structure.block(group) if group[1:] else blocks[group[0]] for group in alike.values()]
    parts = ([regions[number] for number in group] for group in alike.values())
    merged = zip(joint, parts, strict=True)
    return joint, [enumerator.joint_regions(block, own) if own[1:] else own[0] for block, own in merged]


def solve_hull(kkt: MpecState, hull: "Hull", deadline: Deadline) -> None:
    program, piece_search = hull.program, PieceSearch(kkt)
    kkt.search.log.begin("solving on HiGHS")
    relaxed = WarmLp(program.linear_relaxation()).minimise(program.cost, deadline).point
    if relaxed is None or program.objective(relaxed) < kkt.bound:
        return  # the tree is ahead
    kkt.submit_bound(program.objective(relaxed), _METHOD)
    if not kkt.is_finished:
        Padm(kkt, piece_search).improve(hull.to_mpec @ relaxed, deadline)
    if kkt.is_finished:
        return
    start = None if kkt.point is None else hull.start(kkt.point)
    outcome = Highs(_OPTIONS).solve(program, kkt.controls(deadline, start))
    if outcome.point is not None:
        whole, integers = np.round(hull.to_mpec @ outcome.point), np.flatnonzero(kkt.mpec.program.integer)
        last = Deadline(settings.last_step_seconds) if deadline.interrupted else deadline
        point = piece_search.solve_piece(hull.binding(outcome.point), last, whole, integers)
        if point is not None:
            kkt.submit_point(point, _METHOD)
    if outcome.stop in (Stop.OPTIMAL, Stop.LIMIT):
        kkt.submit_bound(outcome.bound, _METHOD)


class Hull:
    """Its columns are the MPEC's that are in no block, and then each region's binary and its coordinates times that."""

    def __init__(self, mpec: Mpec, blocks: list[Block], regions: list[list[Region]]) -> None:
        program, self._pairs, self._blocks, self._regions = mpec.program, mpec.pairs, blocks, regions
        inside = np.concatenate([block.columns for block in blocks])
        self._outside = outside = np.setdiff1d(np.arange(program.width), inside)
        rows = np.setdiff1d(np.arange(program.height), np.concatenate([block.rows for block in blocks]))

        def diagonal(matrices: list[Vector]) -> sparse.csr_array:
            return sparse.block_diag([sparse.csr_array((0, len(outside))), *map(sparse.coo_array, matrices)], "csr")

        spans = [
            np.vsplit(np.hstack([region.span for region in own]), [len(block.columns)])
            for block, own in zip(blocks, regions, strict=True)
        ]
        chosen = [np.concatenate([np.arange(region.span.shape[1]) == 0 for region in own]) for own in regions]
        binary, inner = np.concatenate(chosen), diagonal([span[0] for span in spans])
        whole = sparse.vstack([sparse.eye_array(len(outside), inner.shape[1]), inner], format="csr")
        self.to_mpec = whole[np.argsort(np.append(outside, inside))]
        ends = np.cumsum([len(own) for own in regions])
        self._binaries = np.split(len(outside) + np.flatnonzero(binary), ends[:-1])
        forms = [form for block in blocks for form in block.forms]
        linking = sparse.lil_array((len(forms), program.width))
        for row, form in enumerate(forms):
            for column, value in form:
                linking[row, column] = value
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
            .with_rows(diagonal([region.constraints for own in regions for region in own]), 0.0, np.inf)
            .with_rows(diagonal([1.0 * own[None, :] for own in chosen]), 1.0, 1.0)
            .with_rows(linking.tocsr() @ self.to_mpec - diagonal([span[1] for span in spans]), 0.0, 0.0)
        )
        if np.abs(self.program.matrix.data).max() > tolerances.LARGEST_BIG_M:
            raise EnumerationFailed

    def _restated(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Rows of the MPEC's in the hull's columns, without what rounding leaves of a cancellation."""
        product = rows @ self.to_mpec
        return sparse.csr_array(product * (abs(product) > tolerances.CANCELLATION * (abs(rows) @ abs(self.to_mpec))))

    def start(self, point: Vector) -> Vector:
        """The integers that go with a point of the MPEC. HiGHS finds the rest."""
        start = np.zeros(self.program.width)
        start[: len(self._outside)] = point[self._outside]
        for block, regions, binaries in zip(self._blocks, self._regions, self._binaries, strict=True):
            own = point[block.columns]
            members = np.column_stack([block.pairs.slacks(own), own[block.pairs.multiplier]])
            start[binaries[np.argmin([members[~region.members].sum() for region in regions])]] = 1.0
        return start

    def binding(self, point: Vector) -> Mask:
        """For each pair of the MPEC, whether the regions that this point chooses have its slack zero."""
        numbers = [
            block.pairs.number[~regions[point[binaries].argmax()].members[:, 0]]
            for block, regions, binaries in zip(self._blocks, self._regions, self._binaries, strict=True)
        ]
        return np.isin(self._pairs.number, np.concatenate(numbers))
