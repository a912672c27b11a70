"""The search for an equilibrium by best responses from several starts, and the choice of the point to report."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from bilevel.algebra.function import Vector
from bilevel.algorithms.shortcuts import LARGE
from bilevel.clock import Clock
from bilevel.games.ledger import Ledger
from bilevel.games.walk import Ending, Walk
from bilevel.modeling.game import Game

_SEARCH_SHARE = 0.6  # of a limited time; the rest is for the bounds


@dataclass(frozen=True)
class Allowance:
    """How much is tried. It is counted, not timed, so that a run can be repeated."""

    starts: int
    rounds: int
    patience: int
    proofs: int
    """Full solves for each player, after quick ones, beyond which no further point is taken up."""

    @staticmethod
    def of(game: Game) -> "Allowance":
        return Allowance(3, 8, 1, 3) if game.problem.size > LARGE else Allowance(8, 100, 6, 20)


class BestResponses:
    def __init__(self, ledger: Ledger, allowance: Allowance, clock: Clock) -> None:
        self._ledger, self._allowance, self._clock = ledger, allowance, clock
        self._numbers = list(range(len(ledger.game.players)))
        self.endings: Counter[Ending] = Counter()

    def search(self, starts: Iterable[Vector]) -> Vector | None:
        """A proved equilibrium, if one is reached. Each start has another player move first."""
        clock = self._clock.part(_SEARCH_SHARE)
        for start in itertools.islice(starts, self._allowance.starts):
            count = self.endings.total()
            first = count % len(self._numbers)
            ending, rest = self._from(start, self._numbers[first:] + self._numbers[:first], f"start {count + 1}", clock)
            self.endings[ending] += 1
            if ending is Ending.EQUILIBRIUM:
                return rest
            if clock.expired:
                break
        return None

    def least_regret(self) -> Vector | None:
        """The best point visited. A known gain only grows as more is solved, so only the front runner is examined."""
        ledger = self._ledger
        ledger.stage = ""
        while ledger.points and not self._clock.expired:
            point = min(ledger.points, key=ledger.largest_gain)
            standings = ledger.standings(point)
            if untried := [number for number in self._numbers if standings[number].reply is None]:
                ledger.reply(untried[0], point, self._clock)
            elif self._is_final(point) or (self._spent and any(map(self._is_final, ledger.points))):
                break
            else:
                self.prove(
                    point,
                    beaten=min(
                        (ledger.largest_gain(each) for each in ledger.points if self._is_final(each)),
                        default=float("inf"),
                    ),
                )

        def rank(point: Vector) -> tuple[bool, bool, int, float]:
            untried = sum(each.reply is None for each in ledger.standings(point))
            return not ledger.is_equilibrium(point), not self._is_final(point), untried, ledger.largest_gain(point)

        return min(ledger.points, key=rank, default=None)

    def prove(self, point: Vector, beaten: float = float("inf")) -> None:
        """Solve each player's problem in full, unless a relative gain above `beaten` turns up."""
        left = [number for number in self._numbers if not self._ledger.standings(point)[number].final]
        for done, number in enumerate(left):
            if self._ledger.largest_gain(point) <= beaten:
                self._ledger.reply(number, point, self._clock.part(1 / (len(left) - done)), final=True)

    def _from(self, point: Vector, order: list[int], stage: str, clock: Clock) -> tuple[Ending, Vector | None]:
        ledger, allowance = self._ledger, self._allowance
        while True:
            ledger.stage, walk = stage, Walk(ledger, order, clock)
            ending = walk.run(point, allowance.rounds, allowance.patience)
            if ending is not Ending.REST or (rest := walk.rest) is None:
                return ending, None
            proofs, ledger.stage = ledger.proofs, stage
            if not self._spent:
                self.prove(rest, beaten=ledger.plan.gap)
            if ledger.is_equilibrium(rest):
                return Ending.EQUILIBRIUM, rest
            if ledger.proofs == proofs:
                return ending, None
            point = rest  # a full solve may have found a move that the quick one missed

    @property
    def _spent(self) -> bool:
        return self._ledger.proofs >= self._allowance.proofs * len(self._numbers)

    def _is_final(self, point: Vector) -> bool:
        return all(each.final for each in self._ledger.standings(point))
