"""Diagonalisation (Gauss–Seidel best responses): each player in turn solves its problem with the others fixed.

Where the steps shrink or grow steadily, Anderson acceleration (1965) extrapolates to the point at which they vanish.
A cycle is restarted once from its mean, since responses that overshoot an equilibrium cycle around it.
"""

import math
from collections.abc import Sequence
from enum import Enum

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.games.best_response import BestResponse
from bilevel.games.history import History


class Ending(Enum):
    FIXED_POINT = "stopped short of one"
    CYCLE = "cycled"
    STALL = "did not converge"
    TIME = "stopped early"


class Diagonalisation:
    def __init__(self, history: History, order: Sequence[int], deadline: Deadline, converges: bool) -> None:
        """With `converges`, nonlinear responses are followed until the decisions converge, not only the gains."""
        self._history, self._order, self._deadline, self._converges = history, order, deadline, converges
        self._decided = history.game.decided
        columns = [history.game.problem.columns[j] for j in self._decided]
        self._lower, self._upper = np.array([(each.lower, each.upper) for each in columns]).reshape(-1, 2).T
        self._integer = np.array([each.integer for each in columns], dtype=bool)
        self._gain, self._is_nonlinear = 0.0, False
        self.fixed_point: Vector | None = None
        """The certified point at which nobody moved, or at which the last moves gained less than the gap."""

    def run(self, point: Vector, rounds: int, patience: int) -> Ending:
        """`patience` is the number of rounds in a row that may make no progress."""
        iterates: list[tuple[Vector, Vector]] = []
        ends: list[Vector] = []
        least, idle, cycled, stage = np.full(2, math.inf), 0, False, self._history.stage
        for number in range(rounds):
            self._history.stage = f"{stage}, round {number + 1}"
            before, point = point[self._decided], self._round(point)
            if self.fixed_point is None and self._gain <= self._history.options.gap:
                self.fixed_point = self._history.evaluate(point, self._deadline)
            after = point[self._decided]
            if self._deadline.expired:
                return Ending.TIME
            if _same(before, after):
                return Ending.FIXED_POINT
            residuals = np.array([self._gain, np.abs(after - before).max()])
            idle = 0 if (residuals < settings.round_progress * least).any() else idle + 1
            least = np.minimum(least, residuals)
            if idle > patience:
                break
            iterates = [*iterates[-settings.anderson_memory :], (before, after)] if number else []
            if (first := next((k for k, end in enumerate(ends) if _same(end, after)), None)) is not None:
                if first == len(ends) - 1:  # an extrapolation led back here
                    iterates = []
                    continue
                if cycled:
                    return Ending.CYCLE
                cycled, iterates, point, ends = True, [], self._at(point, np.mean(ends[first:], axis=0)), []
                continue
            ends.append(after)
            if self._is_nonlinear and len(iterates) > 1 and idle <= patience // 2:
                point = self._at(point, _extrapolated(iterates))
        return Ending.CYCLE if cycled else Ending.STALL

    def _round(self, point: Vector) -> Vector:
        history, moved, here = self._history, False, None
        self._gain = 0.0
        for number in self._order:
            here = history.evaluate(point, self._deadline)
            response = history.respond(number, point if here is None else here, self._deadline)
            self._is_nonlinear |= response.is_nonlinear
            self._gain = max(self._gain, math.inf if here is None else history.regrets(here)[number].relative_gain)
            there = response.point
            if there is not None and (here is None or self._is_worthwhile(number, here, there, response)):
                point, moved = there, True
        self.fixed_point = None if moved else here
        return point

    def _is_worthwhile(self, number: int, here: Vector, there: Vector, response: BestResponse) -> bool:
        history, own = self._history, self._history.game.decisions[number]
        before, least = history.regrets(here), settings.least_gain_share * history.options.gap
        if _same(here[own], there[own]):
            return False
        if response.is_nonlinear and self._converges:  # near a smooth optimum, the gain vanishes before the step
            return response.value <= before[number].value + tolerances.SAME_DECISION * before[number].scale
        if before[number].relative_gain <= least:
            return False
        # A gain that lies only in how a tie is broken is gone once the common rule has broken that tie.
        evaluated = history.evaluate(there, self._deadline)
        after = [] if evaluated is None else history.regrets(evaluated)
        return not after or any(abs(a.value - b.value) > least * b.scale for a, b in zip(after, before, strict=True))

    def _at(self, point: Vector, decisions: Vector) -> Vector:
        point = point.copy()
        point[self._decided] = np.clip(np.where(self._integer, decisions.round(), decisions), self._lower, self._upper)
        return point


def _same(left: Vector, right: Vector) -> bool:
    size = np.maximum(np.abs(left), min(1.0, np.abs(left).max(initial=0.0)))
    return bool((np.abs(left - right) <= tolerances.SAME_DECISION * size + tolerances.SAME_DECISION**2).all())


def _extrapolated(iterates: list[tuple[Vector, Vector]]) -> Vector:
    """The affine combination of the rounds' ends whose steps, combined in the same way, have the least norm."""
    before, after = map(np.array, zip(*iterates, strict=True))
    steps = after - before
    weights = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=tolerances.SAME_DECISION)[0]
    return after[-1] - weights @ np.diff(after, axis=0)
