"""Best responses from one start: the players move in turn until they rest, cycle or get no nearer.

Where the moves shrink or grow steadily, Anderson's extrapolation (1965) jumps to where they would vanish. A cycle is
left once through its middle, which is where an equilibrium lies that the responses overshoot.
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
    REST = "came to rest short of one"
    CYCLE = "cycled"
    STALL = "did not settle"
    TIME = "stopped early"


class Diagonalisation:
    def __init__(self, ledger: History, order: Sequence[int], deadline: Deadline, exacting: bool) -> None:
        """An `exacting` walk follows nonlinear responses until the decisions, and not only the gains, have settled."""
        self._ledger, self._order, self._deadline, self._exacting = ledger, order, deadline, exacting
        self._decided = ledger.game.decided
        columns = [ledger.game.problem.columns[j] for j in self._decided]
        self._lower, self._upper = np.array([(each.lower, each.upper) for each in columns]).reshape(-1, 2).T
        self._integer = np.array([each.integer for each in columns], dtype=bool)
        self._gain, self._curved = 0.0, False
        self.rest: Vector | None = None
        """The certified point at which nobody moved, or at which the last moves gained less than the gap."""

    def run(self, point: Vector, rounds: int, patience: int) -> Ending:
        """`patience` is how many rounds in a row may get no nearer."""
        history: list[tuple[Vector, Vector]] = []
        ends: list[Vector] = []
        least, idle, cycled, stage = np.full(2, math.inf), 0, False, self._ledger.stage
        for number in range(rounds):
            self._ledger.stage = f"{stage}, round {number + 1}"
            before, point = point[self._decided], self._round(point)
            if self.rest is None and self._gain <= self._ledger.options.gap:
                self.rest = self._ledger.visit(point, self._deadline)
            after = point[self._decided]
            if self._deadline.expired:
                return Ending.TIME
            if _same(before, after):
                return Ending.REST
            nearness = np.array([self._gain, np.abs(after - before).max()])
            idle = 0 if (nearness < settings.round_progress * least).any() else idle + 1
            least = np.minimum(least, nearness)
            if idle > patience:
                break
            history = [*history[-settings.anderson_memory :], (before, after)] if number else []
            if (first := next((k for k, end in enumerate(ends) if _same(end, after)), None)) is not None:
                if first == len(ends) - 1:  # an extrapolation led back here
                    history = []
                    continue
                if cycled:
                    return Ending.CYCLE
                cycled, history, point, ends = True, [], self._at(point, np.mean(ends[first:], axis=0)), []
                continue
            ends.append(after)
            if self._curved and len(history) > 1 and idle <= patience // 2:
                point = self._at(point, _extrapolated(history))
        return Ending.CYCLE if cycled else Ending.STALL

    def _round(self, point: Vector) -> Vector:
        ledger, moved, here = self._ledger, False, None
        self._gain = 0.0
        for number in self._order:
            here = ledger.visit(point, self._deadline)
            reply = ledger.reply(number, point if here is None else here, self._deadline)
            self._curved |= reply.curved
            self._gain = max(self._gain, math.inf if here is None else ledger.standings(here)[number].share)
            if reply.point is not None and (here is None or self._is_worthwhile(number, here, reply.point, reply)):
                point, moved = reply.point, True
        self.rest = None if moved else here
        return point

    def _is_worthwhile(self, number: int, here: Vector, there: Vector, reply: BestResponse) -> bool:
        ledger, own = self._ledger, self._ledger.game.decisions[number]
        before, least = ledger.standings(here), settings.least_gain_share * ledger.options.gap
        if _same(here[own], there[own]):
            return False
        if (
            reply.curved and self._exacting
        ):  # near a smooth optimum the gain is lost in rounding long before the step is
            return reply.value <= before[number].value + tolerances.SAME_DECISION * before[number].scale
        if before[number].share <= least:
            return False
        # A gain that lies only in how a tie is broken is gone once the tie is settled.
        settled = ledger.visit(there, self._deadline)
        after = [] if settled is None else ledger.standings(settled)
        return not after or any(abs(a.value - b.value) > least * b.scale for a, b in zip(after, before, strict=True))

    def _at(self, point: Vector, decisions: Vector) -> Vector:
        point = point.copy()
        point[self._decided] = np.clip(np.where(self._integer, decisions.round(), decisions), self._lower, self._upper)
        return point


def _same(left: Vector, right: Vector) -> bool:
    size = np.maximum(np.abs(left), min(1.0, np.abs(left).max(initial=0.0)))
    return bool((np.abs(left - right) <= tolerances.SAME_DECISION * size + tolerances.SAME_DECISION**2).all())


def _extrapolated(history: list[tuple[Vector, Vector]]) -> Vector:
    """The mix of the rounds' ends whose steps, mixed alike, are least."""
    before, after = map(np.array, zip(*history, strict=True))
    steps = after - before
    weights = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=tolerances.SAME_DECISION)[0]
    return after[-1] - weights @ np.diff(after, axis=0)
