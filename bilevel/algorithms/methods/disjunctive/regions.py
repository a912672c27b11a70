"""Lists the pieces of a cell: polyhedra on which every pair holds, and which together hold all its points.

In a market, a piece is a range of the leader's quantities over which the same plants are marginal.
One LP finds all the slacks and multipliers that can be positive in a polyhedron (Freund, Roundy and
Todd, 1985). If both members of a pair can, the polyhedron is split on that pair. Cells that differ
only in their limits and right-hand sides, as hours do, share that search.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from bilevel import tolerances
from bilevel.algebra.components import components
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algorithms.methods.disjunctive.blocks import Cell
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import WarmLp


class Unlisted(Exception):
    """The pieces are too many, the time is up, or rounding leaves a doubt about one."""


@dataclass(frozen=True)
class Piece:
    """The points span·(1, t) for which limits·(1, t) ≥ 0."""

    span: Vector
    limits: Vector
    members: Mask
    """A row for each pair of the cell: whether its slack, and its multiplier, can be positive here."""


class Lister:
    """Its methods raise `Unlisted` rather than leave a piece out."""

    def __init__(self, deadline: Deadline) -> None:
        self._probe = partial(_Probe, known={}, deadline=deadline)

    def pieces(self, cells: list[Cell]) -> list[list[Piece]]:
        """Those of each cell."""
        all_sides, families = [_Sides(cell) for cell in cells], defaultdict(list)
        for sides in all_sides:
            families[sides.shape].append(sides)
        covers, pieces = {}, []
        for sides in all_sides:
            if sides.shape not in covers:
                covers[sides.shape] = _cover(self._probe(families[sides.shape]), len(sides.cell.pairs))
            found = _widest(map(self._probe([sides]).positive, covers[sides.shape]), settings.most_regions)
            pieces.append([sides.piece(positive) for positive in found])
        return pieces

    def joint_pieces(self, cell: Cell, parts: list[list[Piece]]) -> list[Piece]:
        """Those of several cells that are taken as one, from those of each."""
        sides, start = _Sides(cell), 0
        probe, found = self._probe([sides]), [np.ones(len(sides.column), dtype=bool)]
        for pieces in parts:
            patterns = np.ones((len(pieces), len(sides.column)), dtype=bool)
            patterns[:, start : start + pieces[0].members.size] = [piece.members.ravel() for piece in pieces]
            found = _widest(
                (probe.positive(own & more) for own in found for more in patterns), settings.most_joint_regions
            )
            start += pieces[0].members.size
        return [sides.piece(positive) for positive in found]


def _cover(probe: "_Probe", count: int) -> list[Mask]:
    """For each piece, the sides that can be positive on it. The first are the members of `count` pairs."""
    found, places = [], np.arange(probe.count)
    forcing = np.zeros(count)  # how often a split on each pair has had an empty half. Such pairs go first
    stack = [(places >= 0, places < 0, 0)]
    for _ in range(settings.region_search_lps):
        allowed, required, last = stack.pop()
        positive = probe.positive(allowed)
        if positive is None or (required & ~positive).any():
            forcing[last] += 1
        elif (both := positive[: 2 * count].reshape(-1, 2).all(axis=1)).any():
            pair = int(np.argmax(np.where(both, forcing, -1)))
            slack, multiplier = places == 2 * pair, places == 2 * pair + 1
            # The points with both members zero are in the first half, so the second need not keep them.
            stack += [(positive & ~multiplier, required, pair), (positive & ~slack, required | multiplier, pair)]
        else:
            found.append(positive)
        if not stack:
            return _widest(found, settings.region_search_lps)
    raise Unlisted


def _widest(candidates: Iterable[Mask | None], most: int) -> list[Mask]:
    """Those that are no face of another."""
    found = np.array(list({each.tobytes(): each for each in candidates if each is not None}.values()))
    widest = [own for own in found if (found >= own).all(axis=1).sum() == 1]
    if not 0 < len(widest) <= most:
        raise Unlisted
    return widest


class _Sides:
    """A cell's inequalities, direction·(z[column] − bound) ≥ 0: the members of each pair, then the other bounds."""

    def __init__(self, cell: Cell) -> None:
        sides = []
        for k in range(len(pairs := cell.pairs)):
            sides += [(pairs.column[k], pairs.direction[k], pairs.bound[k]), (pairs.multiplier[k], 1.0, 0.0)]
        ends = {(j, sign, end) for sign, each in ((1.0, cell.lower), (-1.0, cell.upper)) for j, end in enumerate(each)}
        sides += sorted(side for side in ends.difference(sides) if np.isfinite(side[2]))
        self.cell, (self.column, self.direction, self.bound) = cell, map(np.array, zip(*sides, strict=True))
        unscaled = cell.row_units[:, None] * cell.matrix / cell.units
        self.shape = len(pairs), unscaled.shape, *(each.tobytes() for each in (unscaled, self.column, self.direction))
        """Equal for cells that differ only in bounds and targets."""

    def constants(self, like: Cell) -> Vector:
        """The targets and then each direction × bound, in the scale of another cell of the same shape."""
        own = self.cell
        bounds = self.direction * self.bound * (own.units / like.units)[self.column]
        return np.append(own.target * own.row_units / like.row_units, bounds)

    def piece(self, positive: Mask) -> Piece:
        """The piece on which just these sides can be positive, in as few coordinates as it has dimensions."""
        cell = self.cell
        origin, held = np.zeros(len(cell.lower)), np.zeros(len(cell.lower), dtype=bool)
        origin[self.column[~positive]], held[self.column[~positive]] = self.bound[~positive], True
        solved = _solutions(cell.matrix[:, ~held], cell.target - cell.matrix @ origin)
        span = np.zeros((len(origin), solved.shape[1]))
        span[:, 0], span[~held] = origin, solved
        limits = span[self.column[positive]]
        limits[:, 0] -= self.bound[positive]
        limits[np.abs(limits[:, 0]) < tolerances.NOISE, 0] = 0.0
        members = positive[: 2 * len(cell.pairs)].reshape(-1, 2)
        return Piece(span, _tightest(limits * self.direction[positive, None]), members)


class _Probe:
    """Finds which sides can be positive, in some cells of one shape or in any mixture of them.

    A cell's primal and dual sides usually share no row, and the dual one is the same in every hour.
    So each block has an LP of its own, which `known` keeps for other cells.
    """

    def __init__(self, family: list[_Sides], known: dict[object, "_Block"], deadline: Deadline) -> None:
        first, matrix = family[0], family[0].cell.matrix
        self.count, self._blocks = len(first.column), []
        constants = np.column_stack([sides.constants(first.cell) for sides in family])
        body = np.vstack([matrix, np.eye(matrix.shape[1])[first.column] * first.direction[:, None]])
        row_labels, column_labels = components(sparse.csr_array(body))
        for label in np.unique(row_labels):
            rows = row_labels == label
            own, sides = (
                (body[rows][:, column_labels == label], np.unique(constants[rows], axis=1)),
                rows[len(matrix) :],
            )
            key = int(sides.sum()), *((part.shape, part.tobytes()) for part in own)
            if key not in known:
                known[key] = _Block(*own, int(sides.sum()), deadline)
            self._blocks.append((sides, known[key]))
        self._blocks.sort(key=lambda block: -len(block[1].answers))

    def positive(self, allowed: Mask) -> Mask | None:
        """The sides that can be positive where only the allowed ones are. None if there is no such point."""
        positive = allowed.copy()
        for sides, block in self._blocks:
            if (key := allowed[sides].tobytes()) not in block.answers:
                block.answers[key] = block.positive(allowed[sides])
            if (answer := block.answers[key]) is None:
                return None
            positive[sides] = answer
        return positive


class _Block:
    """The rows of body·z − constants·shares are zero, but for the last `count`, which are sides.

    The shares add up to at least 1, which stretches a point until each side that can be positive is at least 1.
    The LP's columns are each side's part up to 1, the rest of it, the shares, and z.
    """

    def __init__(self, body: Vector, constants: Vector, count: int, deadline: Deadline) -> None:
        height, width = body.shape
        parts, sizes = np.eye(height, count, count - height), [count, count, constants.shape[1], width]
        matrix = sparse.csr_array(
            np.vstack([np.hstack([-parts, -parts, -constants, body]), np.repeat([0, 0, 1, 0], sizes)])
        )
        lower, upper = np.repeat([0, 0, 0, -np.inf], sizes), np.repeat([1, np.inf, np.inf, np.inf], sizes)
        least, most = np.append(np.zeros(height), 1.0), np.append(np.zeros(height), np.inf)
        self._cost, self._deadline = np.repeat([-1.0, 0, 0, 0], sizes), deadline
        self._lower, self._upper = lower, upper
        self._simplex = WarmLp(Program(lower, upper, upper < 0, matrix, least, most, self._cost))
        self.answers: dict[bytes, Mask | None] = {}

    def positive(self, allowed: Mask) -> Mask | None:
        upper = np.concatenate([allowed, np.where(allowed, np.inf, 0.0), self._upper[2 * len(allowed) :]])
        self._simplex.set_bounds(self._lower, upper)
        vertex = self._simplex.minimise(self._cost, self._deadline, duals=False)
        if vertex.stop is Stop.INFEASIBLE:
            return None
        if vertex.point is None:
            raise Unlisted
        parts = vertex.point[: len(allowed)]
        if (np.abs(parts - np.round(parts)) > tolerances.POSITIVE).any():
            raise Unlisted
        return parts > 0.5


def _solutions(matrix: Vector, target: Vector) -> Vector:
    """One solution of matrix·z = target, and then the directions that lead to all others."""
    width = matrix.shape[1]
    if not matrix.size:
        return np.eye(width, 1 + width, 1)
    q, r, order = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
    pivots = np.abs(np.diag(r))
    rank = int((pivots > tolerances.CANCELLATION * pivots[0]).sum())
    if (pivots[:rank] < tolerances.POSITIVE * pivots[0]).any():
        raise Unlisted
    span = np.zeros((width, 1 + width - rank))
    span[order[rank:], 1:] = np.eye(width - rank)
    right = np.column_stack([q[:, :rank].T @ target, -r[:rank, rank:]])
    span[order[:rank]] = linalg.solve_triangular(r[:rank, :rank], right, check_finite=False)
    span[np.abs(span) < tolerances.CANCELLATION * np.abs(span).max(axis=0)] = 0.0
    return span


def _tightest(limits: Vector) -> Vector:
    """The rows that are not constant, and of parallel ones the tightest."""
    sizes = np.abs(limits[:, 1:]).max(axis=1, initial=0.0)
    limits = limits[sizes > 0] / sizes[sizes > 0, None]
    limits = limits[np.argsort(-limits[:, 0])]
    kept = {(np.round(row[1:], 10) + 0.0).tobytes(): row for row in limits}
    return np.array(list(kept.values())).reshape(-1, limits.shape[1])
