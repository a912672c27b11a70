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
        self._shares, self._counts = np.zeros((2, len(pairs))), np.zeros(len(pairs))
        families = pairs.family.max(initial=0) + 1
        self._family_shares, self._family_counts = np.zeros((2, families)), np.zeros(families)
        self._all_gains = self._all_gaps = 0.0

    def best(self, point: Vector, violated: Mask) -> int:
        places = np.flatnonzero(violated)
        pairs, prior = self._pairs[places], settings.pseudocost_prior
        usual = (self._family_shares + prior * settings.initial_pseudocost) / (self._family_counts + prior)
        shares = (self._shares[:, places] + usual[:, pairs.family]) / (self._counts[places] + 1)
        return places.item(np.argmax(pairs.gaps(point) * pairs.weight * point[pairs.multiplier] * shares.prod(axis=0)))

    def learn(self, pair: int, point: Vector, gains: Vector) -> None:
        """Note how far the two branches on a pair raised the bound."""
        gap = self._pairs[np.array([pair])].gaps(point).item()
        if np.isfinite(gains).all() and gap > 0:
            gains = np.maximum(gains, 0.0)
            self._all_gains, self._all_gaps = self._all_gains + gains.mean(), self._all_gaps + gap
            relative = gains / gap * self._all_gaps / (self._all_gains or 1.0)
            shares, family = np.minimum(1.0, settings.initial_pseudocost * relative), self._pairs.family[pair]
            self._shares[:, pair] += shares
            self._family_shares[:, family] += shares
            self._counts[pair] += 1
            self._family_counts[family] += 1
