"""Enumerates the critical regions of a block: polyhedra of complementary points that together hold all its points.

In a market, a region is a range of the leader's quantities over which the same plants are marginal. One LP finds the
*support* of a polyhedron: all slacks and multipliers that can be positive in it (Freund, Roundy and Todd, 1985). If
both members of a pair can, the polyhedron is split on that pair. Blocks that differ only in their bounds and
right-hand sides, as hours do, share that search.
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
from bilevel.algorithms.methods.disjunctive.blocks import Block
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import WarmLp


class EnumerationFailed(Exception):
    """The regions are too many, the time is up, or rounding leaves a doubt about one."""


@dataclass(frozen=True)
class Region:
    """The points span·(1, t) for which constraints·(1, t) ≥ 0."""

    span: Vector
    constraints: Vector
    members: Mask
    """A row for each pair of the block: whether its slack, and its multiplier, can be positive here."""


class RegionEnumerator:
    """Its methods raise `EnumerationFailed` rather than leave a region out."""

    def __init__(self, deadline: Deadline) -> None:
        self._finder = partial(_SupportFinder, known={}, deadline=deadline)

    def regions(self, blocks: list[Block]) -> list[list[Region]]:
        """Those of each block."""
        all_sides, families = [_Sides(block) for block in blocks], defaultdict(list)
        for sides in all_sides:
            families[sides.shape].append(sides)
        covers, regions = {}, []
        for sides in all_sides:
            if sides.shape not in covers:
                covers[sides.shape] = _cover(self._finder(families[sides.shape]), len(sides.block.pairs))
            found = _maximal(map(self._finder([sides]).positive, covers[sides.shape]), settings.most_regions)
            regions.append([sides.region(positive) for positive in found])
        return regions

    def joint_regions(self, block: Block, parts: list[list[Region]]) -> list[Region]:
        """Those of several blocks that are taken as one, from those of each."""
        sides, start = _Sides(block), 0
        finder, found = self._finder([sides]), [np.ones(len(sides.column), dtype=bool)]
        for regions in parts:
            patterns = np.ones((len(regions), len(sides.column)), dtype=bool)
            patterns[:, start : start + regions[0].members.size] = [region.members.ravel() for region in regions]
            supports = (finder.positive(own & more) for own in found for more in patterns)
            found = _maximal(supports, settings.most_joint_regions)
            start += regions[0].members.size
        return [sides.region(positive) for positive in found]


def _cover(finder: "_SupportFinder", count: int) -> list[Mask]:
    """For each region, the sides that can be positive on it. The first are the members of `count` pairs."""
    found, places = [], np.arange(finder.count)
    forcing = np.zeros(count)  # how often a split on each pair has had an empty half. Such pairs go first
    stack = [(places >= 0, places < 0, 0)]
    for _ in range(settings.region_search_lps):
        allowed, required, last = stack.pop()
        positive = finder.positive(allowed)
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
            return _maximal(found, settings.region_search_lps)
    raise EnumerationFailed


def _maximal(candidates: Iterable[Mask | None], most: int) -> list[Mask]:
    """Those that are no face of another."""
    found = np.array(list({each.tobytes(): each for each in candidates if each is not None}.values()))
    maximal = [own for own in found if (found >= own).all(axis=1).sum() == 1]
    if not 0 < len(maximal) <= most:
        raise EnumerationFailed
    return maximal


class _Sides:
    """A block's inequalities, direction·(z[column] − bound) ≥ 0: the members of each pair, then the other bounds."""

    def __init__(self, block: Block) -> None:
        sides = []
        for k in range(len(pairs := block.pairs)):
            sides += [(pairs.column[k], pairs.direction[k], pairs.bound[k]), (pairs.multiplier[k], 1.0, 0.0)]
        ends = {
            (j, sign, end) for sign, each in ((1.0, block.lower), (-1.0, block.upper)) for j, end in enumerate(each)
        }
        sides += sorted(side for side in ends.difference(sides) if np.isfinite(side[2]))
        self.block, (self.column, self.direction, self.bound) = block, map(np.array, zip(*sides, strict=True))
        unscaled = block.row_units[:, None] * block.matrix / block.units
        self.shape = len(pairs), unscaled.shape, *(each.tobytes() for each in (unscaled, self.column, self.direction))
        """Equal for blocks that differ only in bounds and targets."""

    def constants(self, like: Block) -> Vector:
        """The targets and then each direction × bound, in the scale of another block of the same shape."""
        own = self.block
        bounds = self.direction * self.bound * (own.units / like.units)[self.column]
        return np.append(own.target * own.row_units / like.row_units, bounds)

    def region(self, positive: Mask) -> Region:
        """The region on which just these sides can be positive, in as few coordinates as it has dimensions."""
        block = self.block
        origin, held = np.zeros(len(block.lower)), np.zeros(len(block.lower), dtype=bool)
        origin[self.column[~positive]], held[self.column[~positive]] = self.bound[~positive], True
        solved = _solutions(block.matrix[:, ~held], block.target - block.matrix @ origin)
        span = np.zeros((len(origin), solved.shape[1]))
        span[:, 0], span[~held] = origin, solved
        constraints = span[self.column[positive]]
        constraints[:, 0] -= self.bound[positive]
        constraints[np.abs(constraints[:, 0]) < tolerances.NOISE, 0] = 0.0
        members = positive[: 2 * len(block.pairs)].reshape(-1, 2)
        return Region(span, _tightest(constraints * self.direction[positive, None]), members)


class _SupportFinder:
    """Finds which sides can be positive, in some blocks of one shape or in any mixture of them.

    A block's primal and dual parts usually share no constraint, and the dual part is the same in every hour.
    So each connected component has an LP of its own, which `known` keeps for other blocks.
    """

    def __init__(self, family: list[_Sides], known: dict[object, "_SupportLp"], deadline: Deadline) -> None:
        first, matrix = family[0], family[0].block.matrix
        self.count, self._lps = len(first.column), []
        constants = np.column_stack([sides.constants(first.block) for sides in family])
        body = np.vstack([matrix, np.eye(matrix.shape[1])[first.column] * first.direction[:, None]])
        row_labels, column_labels = components(sparse.csr_array(body))
        for label in np.unique(row_labels):
            rows = row_labels == label
            own = body[rows][:, column_labels == label], np.unique(constants[rows], axis=1)
            sides = rows[len(matrix) :]
            key = int(sides.sum()), *((part.shape, part.tobytes()) for part in own)
            if key not in known:
                known[key] = _SupportLp(*own, int(sides.sum()), deadline)
            self._lps.append((sides, known[key]))
        self._lps.sort(key=lambda each: -len(each[1].supports))

    def positive(self, allowed: Mask) -> Mask | None:
        """The sides that can be positive where only the allowed ones are. None if there is no such point."""
        positive = allowed.copy()
        for sides, lp in self._lps:
            if (key := allowed[sides].tobytes()) not in lp.supports:
                lp.supports[key] = lp.positive(allowed[sides])
            if (support := lp.supports[key]) is None:
                return None
            positive[sides] = support
        return positive


class _SupportLp:
    """The rows of body·z − constants·shares are zero, but for the last `count`, which are sides.

    The shares add up to at least 1, which stretches a point until each side that can be positive is at least 1.
    The LP's columns are each side's part up to 1, the rest of it, the shares, and z.
    """

    def __init__(self, body: Vector, constants: Vector, count: int, deadline: Deadline) -> None:
        height, width = body.shape
        parts, sizes = np.eye(height, count, count - height), [count, count, constants.shape[1], width]
        equations = np.hstack([-parts, -parts, -constants, body])
        matrix = sparse.csr_array(np.vstack([equations, np.repeat([0, 0, 1, 0], sizes)]))
        lower, upper = np.repeat([0, 0, 0, -np.inf], sizes), np.repeat([1, np.inf, np.inf, np.inf], sizes)
        least, most = np.append(np.zeros(height), 1.0), np.append(np.zeros(height), np.inf)
        self._cost, self._deadline = np.repeat([-1.0, 0, 0, 0], sizes), deadline
        self._lower, self._upper = lower, upper
        self._simplex = WarmLp(Program(lower, upper, upper < 0, matrix, least, most, self._cost))
        self.supports: dict[bytes, Mask | None] = {}

    def positive(self, allowed: Mask) -> Mask | None:
        upper = np.concatenate([allowed, np.where(allowed, np.inf, 0.0), self._upper[2 * len(allowed) :]])
        self._simplex.set_bounds(self._lower, upper)
        vertex = self._simplex.minimise(self._cost, self._deadline, duals=False)
        if vertex.stop is Stop.INFEASIBLE:
            return None
        if vertex.point is None:
            raise EnumerationFailed
        parts = vertex.point[: len(allowed)]
        if (np.abs(parts - np.round(parts)) > tolerances.POSITIVE).any():
            raise EnumerationFailed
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
        raise EnumerationFailed
    span = np.zeros((width, 1 + width - rank))
    span[order[rank:], 1:] = np.eye(width - rank)
    right = np.column_stack([q[:, :rank].T @ target, -r[:rank, rank:]])
    span[order[:rank]] = linalg.solve_triangular(r[:rank, :rank], right, check_finite=False)
    span[np.abs(span) < tolerances.CANCELLATION * np.abs(span).max(axis=0)] = 0.0
    return span


def _tightest(constraints: Vector) -> Vector:
    """The rows that are not constant, and of parallel ones the tightest."""
    sizes = np.abs(constraints[:, 1:]).max(axis=1, initial=0.0)
    constraints = constraints[sizes > 0] / sizes[sizes > 0, None]
    constraints = constraints[np.argsort(-constraints[:, 0])]
    kept = {(np.round(row[1:], tolerances.PARALLEL_DECIMALS) + 0.0).tobytes(): row for row in constraints}
    return np.array(list(kept.values())).reshape(-1, constraints.shape[1])
