"""Linear value-function cuts in matrices, so that a tree can test thousands of them at each node.

Every option is a bound on a *form*: a column, or a sum of columns. Many options share one form.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices
from bilevel.algorithms.cuts.value_function import Cut, Disjunct
from bilevel.algorithms.settings import settings
from bilevel.algorithms.tree.node_lp import Restriction


@dataclass(frozen=True)
class Verdict:
    """What the cuts make of a point that breaks one."""

    forced: list[Restriction]
    """Options that are the last open ones of their cuts."""
    branches: list[list[Restriction]]
    """If there are none: the disjoint cases of the cut with the fewest. Without these too, the node is empty."""

    def repeats(self, restrictions: tuple[Restriction, ...]) -> bool:
        """Whether it asks for nothing, or in one case for nothing, but what a node has already."""
        cases = [self.forced] if self.forced else [branch[-1:] for branch in self.branches]
        return any(all(each in restrictions for each in case) for case in cases)


class CutPool:
    def __init__(self, width: int) -> None:
        self._width = width
        self._places: dict[object, int] = {}
        self.sums = sparse.csr_array((0, width))
        """Form `width + k` is row k."""
        self._rising = self._falling = self.sums
        # Option k says: weight[k] × its form ≥ least[k]. Where that fails, the product is at most short[k].
        self._form: Indices = np.empty(0, dtype=np.intp)
        self._weight, self._least, self._short = np.empty((3, 0))
        self._starts: Indices = np.empty(0, dtype=np.intp)
        self._is_empty = False

    def add(self, cuts: list[Cut]) -> None:
        rows: list[list[tuple[int, float]]] = []
        self._is_empty |= not all(cuts)
        if not (cuts := [cut for cut in cuts if cut]):
            return
        form, weight, least, short = zip(*(self._entry(option, rows) for cut in cuts for option in cut), strict=True)
        self._starts = np.append(self._starts, len(self._form) + np.cumsum([0, *map(len, cuts[:-1])]))
        self._form, self._weight = np.append(self._form, form), np.append(self._weight, weight)
        self._least, self._short = np.append(self._least, least), np.append(self._short, short)
        if rows:
            columns, values = zip(*(term for row in rows for term in row), strict=True)
            new = sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), shape=(len(rows), self._width))
            self.sums = sums = sparse.vstack([self.sums, new], format="csr")
            self._rising, self._falling = (
                sparse.csr_array((part(sums.data, 0.0), sums.indices, sums.indptr), shape=sums.shape)
                for part in (np.maximum, np.minimum)
            )

    def _entry(self, option: Disjunct, rows: list[list[tuple[int, float]]]) -> tuple[int, float, float, float]:
        terms, least = sorted(option.body.linear_terms()), option.margin - option.body.constant
        if len(terms) == 1:
            return *terms[0], least, least - option.whole
        sign = math.copysign(1.0, terms[0][1]) if terms else 1.0
        if (key := tuple((j, sign * a) for j, a in terms) or ((0, 0.0),)) not in self._places:
            self._places[key] = self._width + len(self._places)
            rows.append(list(key))
        return self._places[key], sign, least, least - option.whole

    def judge(self, point: Vector, lower: Vector, upper: Vector, on_sums: list[Restriction]) -> Verdict | None:
        """None if the point meets every cut. The node has these bounds on the columns, and these on sums."""
        if self._is_empty:
            return Verdict([], [])
        if not len(self._starts):
            return None
        misses = self._least - self._weight * np.concatenate([point, self.sums @ point])[self._form]
        nearest = np.minimum.reduceat(misses, self._starts)
        if not len(broken := np.flatnonzero(nearest > tolerances.CUT)):
            return None
        is_open = self._reach(lower, upper, on_sums) >= self._least - tolerances.CUT
        counts = np.add.reduceat(is_open, self._starts, dtype=np.intp)[broken]
        fewest = broken[counts == counts.min()]
        fewest = fewest[np.argsort(-nearest[fewest], kind="stable")[: settings.forced_disjuncts]].tolist()

        def options(cut: int) -> list[int]:
            start, end = self._starts.item(cut), self._starts[cut + 1] if cut + 1 < len(self._starts) else None
            return (start + np.flatnonzero(is_open[start:end])).tolist()

        if counts.min() == 1:
            return Verdict([self._holds(options(cut)[0]) for cut in fewest], [])
        chosen = options(fewest[0])
        return Verdict([], [[*map(self._fails, chosen[:place]), self._holds(k)] for place, k in enumerate(chosen)])

    def _reach(self, lower: Vector, upper: Vector, on_sums: list[Restriction]) -> Vector:
        """The most that each option's left side can be."""
        lower, upper = np.maximum(lower, -tolerances.STAND_IN_INFINITY), np.minimum(upper, tolerances.STAND_IN_INFINITY)
        least = np.concatenate([lower, self._rising @ lower + self._falling @ upper])
        most = np.concatenate([upper, self._rising @ upper + self._falling @ lower])
        for form, low, high in on_sums:
            least[form], most[form] = max(least[form], low), min(most[form], high)
        return self._weight * np.where(self._weight > 0, most[self._form], least[self._form])

    def _holds(self, option: int) -> Restriction:
        form, weight = self._form.item(option), self._weight.item(option)
        end = self._least.item(option) / weight
        return (form, end, math.inf) if weight > 0 else (form, -math.inf, end)

    def _fails(self, option: int) -> Restriction:
        form, weight = self._form.item(option), self._weight.item(option)
        end = self._short.item(option) / weight
        return (form, -math.inf, end) if weight > 0 else (form, end, math.inf)
