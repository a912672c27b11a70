"""Pseudocost branching on complementarity pairs.

Once price × quantity is linear, the pairs' slack × multiplier add up to the amount by which the relaxation overstates
the leader's revenue. So a pair's own product leads its score. It is weighted by the multiplier, as a wrong price moves
many quantities, and by the fraction of that product that each of the pair's branches has gained so far. On market
models, strong branching gives trees several times as large.
"""

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask
from bilevel.algorithms.settings import settings
from bilevel.reformulations.mpec import Pairs


class Pseudocosts:
    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self._shares, self._counts = np.full((2, len(pairs)), settings.initial_pseudocost), np.ones(len(pairs))
        self._all_gains = self._all_gaps = 0.0

    def best(self, point: Vector, violated: Mask) -> int:
        places = np.flatnonzero(violated)
        pairs, shares = self._pairs[places], self._shares[:, places] / self._counts[places]
        return places.item(np.argmax(pairs.gaps(point) * pairs.weight * point[pairs.multiplier] * shares.prod(axis=0)))

    def learn(self, pair: int, point: Vector, gains: Vector) -> None:
        """Note how far the two branches on a pair raised the bound."""
        gap = self._pairs[np.array([pair])].gaps(point).item()
        if np.isfinite(gains).all() and gap > 0:
            gains = np.maximum(gains, 0.0)
            self._all_gains, self._all_gaps = self._all_gains + gains.mean(), self._all_gaps + gap
            if self._all_gains:
                self._shares[:, pair] += np.minimum(
                    1.0, settings.initial_pseudocost * gains / gap * self._all_gaps / self._all_gains
                )
                self._counts[pair] += 1
