"""The responses found so far, and what they say about the follower's cost at other decisions.

Wherever a response ŷ is feasible, an optimal one costs no more. That gives the follower's upper-bound cut and the
bilevel-free sets of Fischetti, Ljubić, Monaci and Sinnl (2017). Decisions and boxes are over the linking variables.
"""

import math

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.integrality import step_of
from bilevel.algebra.program import Mask
from bilevel.algorithms.cuts.milp_follower import MilpFollower


class ResponsePool:
    """Response k has the cost `_costs[k]`, and is feasible at the decisions x with `_effects`·x ≤ `_rooms[k]`."""

    def __init__(self, follower: MilpFollower) -> None:
        self._follower = follower
        rows = np.flatnonzero(abs(follower.matrix[:, follower.linking]).sum(axis=1))
        self._uses, self._limits = follower.matrix[rows][:, follower.own], follower.limits[rows]
        effects = follower.matrix[rows][:, follower.linking].toarray()
        steps = np.array([_step(row) for row in effects])
        self._is_whole = steps > 0
        self._units = np.where(self._is_whole, steps, np.abs(effects).max(axis=1, initial=0.0))
        effects /= self._units[:, None]
        self._effects = np.where(self._is_whole[:, None], np.round(effects), effects)
        self._rising, self._falling = np.maximum(self._effects, 0.0), np.minimum(self._effects, 0.0)
        self._rooms, self._costs = np.empty((0, len(rows))), np.empty(0)

    def add(self, response: Vector) -> float:
        """Gives its cost. It is kept unless another is as cheap, and feasible wherever it is."""
        costs = self._follower.program.cost * response
        cost = float(costs.sum() + tolerances.CANCELLATION * np.abs(costs).sum())
        rounding = tolerances.CANCELLATION * (abs(self._uses) @ np.abs(response))
        room = (self._limits - self._uses @ response + rounding) / self._units
        room = np.where(self._is_whole, np.floor(room), room)
        if not ((self._costs <= cost) & (self._rooms >= room).all(axis=1)).any():
            self._rooms, self._costs = np.vstack([self._rooms, room]), np.append(self._costs, cost)
        return cost

    def cost_within(self, lower: Vector, upper: Vector) -> float:
        """The most that an optimal response can cost anywhere in the box."""
        return float(self._costs[~self._at_risk(lower, upper).any(axis=1)].min(initial=math.inf))

    def threats(self, decision: Vector, signs: Vector, lower: Vector, upper: Vector) -> Mask:
        """The variables that can make the best response at a decision infeasible, by moving as `signs` says."""
        best = np.where(self._at_risk(decision, decision).any(axis=1), math.inf, self._costs).argmin()
        return np.asarray((self._effects[self._at_risk(lower, upper)[best]] * signs > 0).any(axis=0))

    def free_set(self, point: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector] | None:
        """A polyhedron around the point in which some response is feasible and cheaper, as its facets and slacks.

        The point's last entry is the follower's cost. A constraint in whole numbers is violated by a step or not at
        all, so its facet lies one step further out. One that holds in the whole box needs no facet.
        """
        linking, gains = self._follower.linking, point[-1] - self._costs
        slacks = np.where(self._at_risk(lower, upper), self._rooms + self._is_whole, math.inf)
        slacks -= self._effects @ point[linking]
        least = np.minimum(gains, slacks.min(axis=1, initial=math.inf))
        if not len(around := np.flatnonzero(least > tolerances.CLEARLY_NONZERO)):
            return None
        distances = (slacks[around] / np.linalg.norm(self._effects, axis=1)).min(axis=1, initial=math.inf)
        deepest = around[(gains[around] * distances).argmax()]
        rows = np.isfinite(slacks[deepest])
        facets = np.zeros((rows.sum() + 1, len(point)))
        facets[:-1, linking], facets[-1, -1] = self._effects[rows], -1.0
        return facets, np.append(slacks[deepest, rows], gains[deepest])

    def _at_risk(self, lower: Vector, upper: Vector) -> Mask:
        """Entry (k, i) says whether response k violates constraint i somewhere in the box."""
        return np.asarray(self._rising @ upper + self._falling @ lower > self._rooms)


def _step(coefficients: Vector) -> float:
    """A number of which they are all whole multiples, or else zero."""
    terms = Function({(j,): a for j, a in enumerate(coefficients.tolist()) if a})
    return step_of(terms, terms.columns()) or 0.0
