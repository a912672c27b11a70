"""The proximal bundle method (Kiwiel, 1990), which chooses the multipliers of a Lagrangian decomposition.

The points that a block has returned so far overestimate its value at any multipliers. The next multipliers maximise the
sum of these estimates, less a quadratic penalty on the step. That is a stabilised Dantzig–Wolfe master problem, and it
is solved in that form, over the points' weights. Its accuracy decides only the speed: any multipliers give a bound.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices
from bilevel.algorithms.settings import settings


@dataclass(frozen=True)
class Links:
    """What the blocks must agree on: first the linking rows, and then the copies of columns."""

    lower: Vector
    upper: Vector
    """Of the linking rows."""
    original: Indices
    """For each copy, a number that the copies of one column share."""

    def residual(self, values: Vector) -> Vector:
        """How far the values lie from the nearest ones that agree."""
        rows, copies = np.split(values, [len(self.lower)])
        means = np.bincount(self.original, copies) / np.bincount(self.original)
        return np.append(rows - np.clip(rows, self.lower, self.upper), copies - means[self.original])

    def admissible(self, multipliers: Vector) -> Vector:
        """The nearest multipliers whose signs suit the rows, and which add up to zero over each column's copies."""
        rows = multipliers[: len(self.lower)]
        rows = np.where(np.isinf(np.where(rows > 0, self.upper, self.lower)), 0.0, rows)
        return np.append(rows, self.residual(multipliers)[len(rows) :])

    def support(self, multipliers: Vector) -> float:
        """The most that values which agree can cost at admissible multipliers."""
        rows = multipliers[: len(self.lower)]
        return float(rows[rows > 0] @ self.upper[rows > 0] + rows[rows < 0] @ self.lower[rows < 0])


class Bundle:
    def __init__(self, links: Links, costs: list[Vector], ties: list[sparse.csr_array], offset: float) -> None:
        """Each block's `ties` turn its point into its share of the links' values."""
        self._links, self._costs, self._ties, self.offset = links, costs, ties, offset
        self.centre, self.bound = np.zeros(ties[0].shape[0]), -math.inf
        """The best multipliers so far, and their bound."""
        self._step, self.promise = math.nan, math.inf
        """The weight of the next step, and what the last one was estimated to gain."""
        self._points: list[list[Vector]] = [[] for _ in costs]
        self._feasible: list[list[Vector]] = [[] for _ in costs]

    @property
    def has_points(self) -> bool:
        return all(self._points)

    def cost(self, block: int, multipliers: Vector) -> Vector:
        return self._costs[block] + self._ties[block].T @ multipliers

    def add(self, block: int, point: Vector, is_feasible: bool = True) -> None:
        """One that is not feasible is the optimum of an open node, and stands for what a tree of that size proves."""
        for points in (self._points[block], self._feasible[block])[: 1 + is_feasible]:
            if not any(np.array_equal(point, known) for known in points):
                points.append(point)

    def keep_feasible(self) -> None:
        self._points = [own.copy() or relaxed for own, relaxed in zip(self._feasible, self._points, strict=True)]

    def best_feasible(self, block: int, multipliers: Vector) -> Vector | None:
        return min(self._feasible[block], key=self.cost(block, multipliers).dot, default=None)

    def _best_points(self, multipliers: Vector) -> list[Vector]:
        return [min(own, key=self.cost(block, multipliers).dot) for block, own in enumerate(self._points)]

    def estimate(self, multipliers: Vector, feasible: bool = False) -> float:
        """Of the bound at these multipliers. By the feasible points alone, no bound can be higher."""
        points = self._feasible if feasible else self._points
        values = (
            min(np.array(own) @ self.cost(block, multipliers)) if own else np.inf for block, own in enumerate(points)
        )
        return self.offset + float(sum(values)) - self._links.support(multipliers)

    def learn(self, trial: Vector, bound: float, gap: float) -> float:
        """Adapt the step and the centre to the bound at the trial multipliers. Gives what the next step may well gain.

        The first step would close a share of the open gap, if the bound were linear.
        """
        gain = bound - self.bound
        if math.isnan(self._step):
            values = sum(ties @ point for ties, point in zip(self._ties, self._best_points(trial), strict=True))
            slope = float(np.square(self._links.residual(np.asarray(values))).sum())
            self._step = settings.bundle_first_step * gap / max(settings.bundle_least_slope, slope)
            gain = settings.bundle_first_step * gap / 2
        elif trial is not self.centre and abs(gain) > self.promise / 2:
            self._step *= 2 if gain > 0 else max(settings.bundle_least_factor, self.promise / (self.promise - gain))
        if gain > 0 or trial is self.centre:
            self.centre, self.bound = trial, bound
        return max(gain, 0.0)

    def next_multipliers(self) -> tuple[Vector, list[Vector]]:
        """They come with each block's weighted mean of points. It is an accelerated projected gradient method."""
        centre, step = self.centre, self._step
        counts = np.array([len(own) for own in self._points])
        is_used = np.arange(counts.max()) < counts[:, None]
        first = self._best_points(centre)
        moves = [np.array(own) - point for own, point in zip(self._points, first, strict=True)]
        costs = np.concatenate([own @ cost for own, cost in zip(moves, self._costs, strict=True)])
        values = sparse.hstack(
            [ties @ sparse.csc_array(own.T) for ties, own in zip(self._ties, moves, strict=True)], "csr"
        )
        base = centre / step + sum(ties @ point for ties, point in zip(self._ties, first, strict=True))
        transposed, sizes = values.T.tocsr(), abs(values)
        curvature = np.zeros(is_used.shape)
        curvature[is_used] = step * (sizes.T @ sizes.sum(axis=1))
        rates = 1 / np.maximum(curvature.max(axis=1, keepdims=True), tolerances.NOISE)
        weights = ahead = is_used / counts[:, None]
        for iteration in range(settings.bundle_iterations):
            slopes = np.full(is_used.shape, np.inf)
            slopes[is_used] = costs + transposed @ (step * self._links.residual(base + values @ ahead[is_used]))
            before, weights = weights, _on_simplices(ahead - rates * slopes)
            ahead = weights + iteration / (iteration + 3) * (weights - before)
        means = [own[: len(points)] @ np.array(points) for own, points in zip(weights, self._points, strict=True)]
        trial = step * self._links.residual(base + values @ weights[is_used])
        self.promise = max(0.0, self.estimate(trial) - self.bound)
        return trial, means


def _on_simplices(rows: Vector) -> Vector:
    """The nearest rows that are nonnegative and add up to one."""
    levels = (np.cumsum(-np.sort(-rows, axis=1), axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - levels.max(axis=1, keepdims=True), 0.0)
