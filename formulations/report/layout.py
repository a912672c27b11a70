"""Places the buses of a network that has no coordinates, the same way each time.

Distances on the page are made to follow the number of branches between buses: classical scaling gives a start, and
stress majorisation improves it. In a large network each bus heeds only its neighbours and a few far-flung pivots.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

_ALL_PAIRS_UP_TO = 320
_CLEARED_UP_TO = 60
_CLEARANCE = 0.4
_PIVOTS = 50
_WORK = 1.5e7  # pairs times rounds
_MOST_ROUNDS = 300
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def positions(buses: Sequence[int], branches: Sequence[tuple[int, int]]) -> Any:
    """One row of x and y for each bus, with the network's long side along x. A branch is about 1 long."""
    count, place = len(buses), {bus: index for index, bus in enumerate(buses)}
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    ends = np.array([(place[a], place[b]) for a, b in branches], dtype=np.int32).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    pivots, hops = _pivots(graph)
    # Buses with the same neighbours would start at one point, and never part.
    points = _classical_scaling(hops) + 0.1 * np.exp(1j * _GOLDEN_ANGLE * np.arange(count))
    bus, other, distance = np.repeat(np.arange(count), len(pivots)), np.tile(pivots, count), hops.ravel()
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0).ravel()
    if len(pivots) < count:
        bus, other, ones = np.append(bus, ends), np.append(other, ends[:, ::-1]), np.ones(ends.size)
        distance, weights = np.append(distance, ones), np.append(weights * np.sqrt(count / len(pivots)), ones)
    points = _relaxed(points, bus, other, distance, weights)
    if count <= _CLEARED_UP_TO and len(ends):
        points = _cleared(points, ends)
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle((points**2).sum()))
    return np.column_stack([points.real, points.imag])


def _pivots(graph: Any) -> tuple[list[int], Any]:
    """The pivots, each as far as can be from those before it, and every bus's distance from each."""
    count = graph.shape[0]
    if count <= _ALL_PAIRS_UP_TO:
        pivots, hops = list(range(count)), shortest_path(graph, directed=False, unweighted=True)
    else:
        pivots, columns, nearest = [], [], np.full(count, np.inf)
        for _ in range(_PIVOTS):
            pivots.append(int(nearest.argmax()))
            columns.append(shortest_path(graph, directed=False, unweighted=True, indices=pivots[-1]))
            nearest = np.minimum(nearest, columns[-1])
        hops = np.column_stack(columns)
    joined = np.isfinite(hops)
    return pivots, np.where(joined, hops, hops[joined].max() + 1)


def _classical_scaling(hops: Any) -> Any:
    """Points as complex numbers."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    plane = vectors[:, :2] * np.sqrt(sizes[:2])
    plane *= np.where(np.arange(len(plane)) @ plane < 0, -1, 1)  # a singular vector's sign is arbitrary
    return (plane[:, 0] + 1j * plane[:, 1]) * hops.max() / np.ptp(plane[:, 0])


def _relaxed(points: Any, bus: Any, other: Any, distance: Any, weights: Any) -> Any:
    """Each bus moves most of the way to the weighted mean of where the others would have it."""
    mean = sparse.csr_array((weights / np.bincount(bus, weights)[bus], (bus, np.arange(len(bus)))), dtype=complex)
    for _ in range(min(_MOST_ROUNDS, max(10, int(_WORK / len(bus))))):
        anchors = points[other]
        apart = points[bus] - anchors
        points = 0.1 * points + 0.9 * (mean @ (anchors + apart * (distance / np.maximum(np.abs(apart), 1e-9))))
    return points


def _cleared(points: Any, ends: Any) -> Any:
    """Moves each bus off the branches that pass it, which would seem to end there."""
    own = (np.arange(len(points))[:, None, None] == ends).any(axis=2)
    for _ in range(30):
        start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
        offset = points[:, None] - start
        away = offset - along * np.clip((offset * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-9), 0, 1)
        push = np.where(own, 0, np.maximum(_CLEARANCE - np.abs(away), 0)) * np.exp(1j * np.angle(away))
        points = points + 0.2 * push.sum(axis=1)
    return points
