"""Which violated pair to branch on.

Once price × quantity is linear, the pairs' slack × multiplier add up to what the relaxation
overstates the leader's revenue by. So a pair's own product leads its score. It is weighted toward
a wrong price, which moves many quantities, and by the share of that product that each of the
pair's branches has gained so far. On market models, strong branching gives several times larger trees.
"""

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask
from bilevel.reformulations.mpec import Pairs

_USUAL_SHARE = 0.3  # what an average branch counts as, and so an untried one; no branch counts above 1


class Pseudocosts:
    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self._shares, self._counts = np.full((2, len(pairs)), _USUAL_SHARE), np.ones(len(pairs))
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
                self._shares[:, pair] += np.minimum(1.0, _USUAL_SHARE * gains / gap * self._all_gaps / self._all_gains)
                self._counts[pair] += 1
