"""Fuzzy memberships, which put objectives of different units on one scale."""

import numpy as np
from numpy.typing import ArrayLike

from formulations.feeder.plans import Reals

_EQUAL = 1e-9


def memberships(values: ArrayLike, best: ArrayLike, worst: ArrayLike) -> Reals:
    """Return 1 at the best value, 0 at the worst, and a quarter of a cosine between. If the two are equal, return 1."""
    span = np.subtract(worst, best)
    span = np.where(span > _EQUAL * (1 + np.abs(worst)), span, np.inf)
    return np.sin(np.pi / 2 * (1 - np.clip(np.subtract(values, best) / span, 0, 1)))  # unlike cos, exactly 0 at the end


def score(values: ArrayLike, best: ArrayLike, worst: ArrayLike) -> Reals:
    """The geometric mean of the memberships of the three objectives along the first axis."""
    return np.asarray(np.cbrt(memberships(values, best, worst).prod(axis=0)))
