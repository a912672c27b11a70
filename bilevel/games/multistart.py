"""Diagonalisation from several starts, and the choice of the point to report if none of them finds an equilibrium."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable

from bilevel.algebra.function import Vector
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.games.diagonalisation import Diagonalisation, Ending
from bilevel.games.history import History


class Multistart:
    """Its effort is counted and not timed, so that a run can be repeated."""

    def __init__(self, history: History, starts: int | None, deadline: Deadline) -> None:
        self._history, self._deadline = history, deadline
        self._is_small = history.game.problem.size <= settings.large_size
        large = settings.local_game_effort if history.options.is_local else settings.large_game_effort
        self._effort = settings.small_game_effort if self._is_small else large
        self._starts = starts or self._effort.starts
        self._numbers = list(range(len(history.game.players)))
        self.endings: Counter[Ending] = Counter()
        """Of the starts that led to no point at which every known gain is within the gap."""

    def search(self, starts: Iterable[Vector]) -> Vector | None:
        """A point at which full solves find no player a gain, if one is reached. The first mover changes by start."""
        deadline = self._deadline.part(settings.diagonalisation_share)
        for start in itertools.islice(starts, self._starts):
            count = self.endings.total()
            first = count % len(self._numbers)
            found = self._from(start, self._numbers[first:] + self._numbers[:first], f"start {count + 1}", deadline)
            if not isinstance(found, Ending):
                return found
            self.endings[found] += 1
            if deadline.expired:
                break
        return None

    def least_regret(self) -> Vector | None:
        """The best point so far. A known gain only grows as more is solved, so only the best point is examined."""
        history, proofs = self._history, 0
        history.stage = ""
        while history.points and proofs < self._effort.proofs and not self._deadline.expired:
            point = min(history.points, key=history.largest_gain)
            if untried := self._untried(point):
                history.respond(untried[0], point, self._deadline)
            elif self._is_final(point):
                break
            else:
                proved = filter(self._is_final, history.points)
                self.prove(point, min(map(history.largest_gain, proved), default=math.inf))
                proofs += 1

        def rank(point: Vector) -> tuple[bool, bool, int, float]:
            proved, final = history.is_equilibrium(point), self._is_final(point)
            return not proved, not final, len(self._untried(point)), history.largest_gain(point)

        return min(history.points, key=rank, default=None)

    def prove(self, point: Vector, beaten: float = math.inf) -> None:
        """Solve each player's problem in full, unless a relative gain above `beaten` turns up."""
        left = [number for number in self._numbers if not self._history.regrets(point)[number].is_final]
        for done, number in enumerate(left):
            if self._history.largest_gain(point) <= beaten:
                self._history.respond(number, point, self._deadline.part(1 / (len(left) - done)), in_full=True)

    def _from(self, point: Vector, order: list[int], stage: str, deadline: Deadline) -> Vector | Ending:
        history, effort, gap = self._history, self._effort, self._history.options.gap
        for _ in range(effort.proofs):
            history.stage = stage
            diagonalisation = Diagonalisation(history, order, deadline, converges=self._is_small)
            ending = diagonalisation.run(point, effort.rounds, effort.patience)
            tried = [each for each in history.points if not self._untried(each)]
            best = min(tried, key=history.largest_gain, default=None)
            if (fixed_point := diagonalisation.fixed_point) is not None and history.largest_gain(fixed_point) <= gap:
                best = fixed_point
            if best is None or history.largest_gain(best) > gap:
                return ending
            history.stage = stage
            self.prove(best, beaten=gap)
            if history.largest_gain(best) <= gap:
                return best
            point = best  # a full solve has found a move that the quick one missed
        return Ending.STALL

    def _untried(self, point: Vector) -> list[int]:
        return [number for number, each in enumerate(self._history.regrets(point)) if each.response is None]

    def _is_final(self, point: Vector) -> bool:
        return all(each.is_final for each in self._history.regrets(point))
