"""The search for an equilibrium by best responses from several starts, and the choice of the point to report."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from bilevel.algebra.function import Vector
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.games.diagonalisation import Diagonalisation, Ending
from bilevel.games.history import History
from bilevel.modeling.game import Game


@dataclass(frozen=True)
class Allowance:
    """How much is tried. It is counted, not timed, so that a run can be repeated."""

    starts: int
    rounds: int
    patience: int
    proofs: int
    """At how many points quick replies are checked by full solves: for each start, and again at the end."""
    exacting: bool = False

    @staticmethod
    def of(game: Game, options: SolveOptions) -> "Allowance":
        if game.problem.size <= settings.large_size:
            return Allowance(8, 100, 6, 20, exacting=True)
        return Allowance(1, 4, 1, 1) if options.is_local else Allowance(6, 8, 1, 3)


class BestResponses:
    def __init__(self, history: History, allowance: Allowance, deadline: Deadline) -> None:
        self._history, self._allowance, self._deadline = history, allowance, deadline
        self._numbers = list(range(len(history.game.players)))
        self.endings: Counter[Ending] = Counter()
        """Of the starts that led to no point where all players are content."""

    def search(self, starts: Iterable[Vector]) -> Vector | None:
        """A point at which full solves find no player a gain, if one is reached. The first mover changes by start."""
        deadline = self._deadline.part(settings.diagonalisation_share)
        for start in itertools.islice(starts, self._allowance.starts):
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
        """The best point visited. A known gain only grows as more is solved, so only the front runner is examined."""
        history, proofs = self._history, 0
        history.stage = ""
        while history.points and proofs < self._allowance.proofs and not self._deadline.expired:
            point = min(history.points, key=history.largest_gain)
            if untried := self._untried(point):
                history.reply(untried[0], point, self._deadline)
            elif self._is_final(point):
                break
            else:
                self.prove(
                    point, min(map(history.largest_gain, filter(self._is_final, history.points)), default=math.inf)
                )
                proofs += 1

        def rank(point: Vector) -> tuple[bool, bool, int, float]:
            proved, final = history.is_equilibrium(point), self._is_final(point)
            return not proved, not final, len(self._untried(point)), history.largest_gain(point)

        return min(history.points, key=rank, default=None)

    def prove(self, point: Vector, beaten: float = math.inf) -> None:
        """Solve each player's problem in full, unless a relative gain above `beaten` turns up."""
        left = [number for number in self._numbers if not self._history.standings(point)[number].final]
        for done, number in enumerate(left):
            if self._history.largest_gain(point) <= beaten:
                self._history.reply(number, point, self._deadline.part(1 / (len(left) - done)), final=True)

    def _from(self, point: Vector, order: list[int], stage: str, deadline: Deadline) -> Vector | Ending:
        history, allowance, gap = self._history, self._allowance, self._history.options.gap
        for _ in range(allowance.proofs):
            history.stage, walk = stage, Diagonalisation(history, order, deadline, allowance.exacting)
            ending = walk.run(point, allowance.rounds, allowance.patience)
            tried = [each for each in history.points if not self._untried(each)]
            best = min(tried, key=history.largest_gain, default=None)
            best = walk.rest if walk.rest is not None and history.largest_gain(walk.rest) <= gap else best
            if best is None or history.largest_gain(best) > gap:
                return ending
            history.stage = stage
            self.prove(best, beaten=gap)
            if history.largest_gain(best) <= gap:
                return best
            point = best  # a full solve has found a move that the quick one missed
        return Ending.STALL

    def _untried(self, point: Vector) -> list[int]:
        return [number for number, each in enumerate(self._history.standings(point)) if each.reply is None]

    def _is_final(self, point: Vector) -> bool:
        return all(each.final for each in self._history.standings(point))
