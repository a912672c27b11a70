"""What is known so far in one game: the points that were evaluated, and the players' best responses to them."""

import math
from dataclasses import dataclass

from bilevel.algebra.function import Vector
from bilevel.algorithms.log import Log
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.games.best_response import BestResponse, best_response
from bilevel.games.tie_breaking import followers_response
from bilevel.modeling.game import Game


@dataclass(frozen=True)
class Regret:
    """What is known of one player's regret at one point. Its value is minimised."""

    value: float
    response: BestResponse | None
    gap: float

    @property
    def scale(self) -> float:
        return max(1.0, abs(self.value))

    @property
    def gain(self) -> float:
        """The most that a move is known to gain."""
        return max(0.0, self.value - self.response.value) if self.response else 0.0

    @property
    def relative_gain(self) -> float:
        return self.gain / self.scale

    @property
    def bound(self) -> float:
        """The most that any move can gain. A bound that this very point beats is not believed."""
        if self.response is None or self.response.bound > self.value + self.gap * self.scale:
            return math.inf
        return max(self.gain, self.value - self.response.bound)

    @property
    def is_within_gap(self) -> bool:
        """Whether no move is known that gains more than the gap."""
        return self.relative_gain <= self.gap

    @property
    def is_final(self) -> bool:
        return self.response is not None and self.response.is_final


class History:
    """It solves no problem twice, and reports the game's progress."""

    def __init__(self, game: Game, options: SolveOptions, deadline: Deadline, log: Log) -> None:
        """`deadline` is that of the whole game."""
        self.game, self.options, self._deadline, self._log = game, options, deadline, log
        self._capped = 0
        self.stage = ""
        """What the search is doing, for its progress."""
        self._points: dict[bytes, Vector | None] = {}
        self._values: dict[int, list[float]] = {}
        self._responses: dict[tuple[int, bytes], BestResponse] = {}
        self._others = [[j for other in game.decisions if other is not own for j in other] for own in game.decisions]

    @property
    def points(self) -> list[Vector]:
        """The certified ones, latest first."""
        return [point for point in reversed(self._points.values()) if point is not None]

    @property
    def gave_up(self) -> bool:
        """Whether so many solves had to be stopped that hundreds more would take hours, and prove nothing."""
        return self._capped >= settings.stopped_solves_per_player * len(self.game.players)

    def tell(self, step: str) -> None:
        self._log.begin(f"{self.stage}: {step}" if self.stage else step, is_logged=True)

    def log_of(self, step: str) -> Log:
        """For the solve of a subproblem, whose progress is shown as this one step of the game."""
        return Log(lambda _: self.tell(step), is_silent=True)

    def evaluate(self, point: Vector, deadline: Deadline) -> Vector | None:
        """The certified point that has these decisions, if one is found."""
        if (key := point[self.game.decided].tobytes()) not in self._points:
            if deadline.expired:
                return None
            if (found := followers_response(self.game, point, self.options, deadline)) is not None:
                self.record(found)
            elif not deadline.expired:
                self._points[key] = None
        return self._points.get(key)

    def record(self, point: Vector) -> None:
        """The point must be certified."""
        self._points[point[self.game.decided].tobytes()] = point
        self._values[id(point)] = [player.objective.value(point) for player in self.game.players]
        self._log.update(self.total(point), None, None, "best responses")

    def total(self, point: Vector) -> float:
        """The sum of the players' objectives at a recorded point, as the user sees it."""
        return self.game.problem.leader.sign * math.fsum(self._values[id(point)]) + 0.0

    def respond(self, number: int, point: Vector, deadline: Deadline, in_full: bool = False) -> BestResponse:
        key, player = self._key(number, point), self.game.players[number]
        known = self._responses.get(key)
        if deadline.expired or (known and (known.is_final or not in_full)):
            return known or BestResponse()
        step = f"bounding the regret of {player.block.name}" if in_full else f"{player.block.name} responds"
        self.tell(step)
        found = best_response(self.game, player, point, self.options, deadline, self.log_of(step), quick=not in_full)
        if in_full or found.point is not None or not deadline.expired:
            self._responses[key] = found = found.combined_with(known) if known else found
        self._capped += found.was_capped
        if self.gave_up:
            self._deadline.stop()
        return found

    def regrets(self, point: Vector) -> list[Regret]:
        """At a point that was recorded."""
        values = enumerate(self._values[id(point)])
        return [Regret(value, self._responses.get(self._key(i, point)), self.options.gap) for i, value in values]

    def largest_gain(self, point: Vector) -> float:
        return max(each.relative_gain for each in self.regrets(point))

    def largest_regret(self, point: Vector) -> float:
        return max(each.bound / each.scale for each in self.regrets(point))

    def is_equilibrium(self, point: Vector) -> bool:
        return self.largest_regret(point) <= self.options.gap

    def _key(self, number: int, point: Vector) -> tuple[int, bytes]:
        seen = self._others[number]
        if self.game.is_nash:  # a dual or a price is then data, like another's variable
            duals = self.game.prices.union(range(self.game.problem.variables.start))
            seen = seen + sorted(self.game.players[number].mentioned.intersection(duals))
        return number, point[seen].tobytes()
