"""What is known so far in one game: the points visited, and the players' replies to them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bilevel.algebra.function import Vector
from bilevel.algorithms.log import Log
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.games.best_response import BestResponse, reply
from bilevel.games.tie_breaking import settled
from bilevel.modeling.game import Game


@dataclass(frozen=True)
class Standing:
    """One player at one point. Its value is minimised."""

    value: float
    reply: BestResponse | None
    gap: float

    @property
    def scale(self) -> float:
        return max(1.0, abs(self.value))

    @property
    def gain(self) -> float:
        """The most that a move is known to gain."""
        return max(0.0, self.value - self.reply.value) if self.reply else 0.0

    @property
    def share(self) -> float:
        """That gain, relative to the value."""
        return self.gain / self.scale

    @property
    def regret(self) -> float:
        """The most that any move can gain. A bound that this very point beats is not believed."""
        if self.reply is None or self.reply.bound > self.value + self.gap * self.scale:
            return math.inf
        return max(self.gain, self.value - self.reply.bound)

    @property
    def content(self) -> bool:
        """Whether no move is known that gains more than the gap."""
        return self.share <= self.gap

    @property
    def final(self) -> bool:
        return self.reply is not None and self.reply.final


class History:
    """Solves nothing twice."""

    def __init__(
        self, game: Game, options: SolveOptions, deadline: Deadline, tell: Callable[[str, Vector | None], None]
    ) -> None:
        """`clock` is that of the whole game."""
        self.game, self.options, self._deadline, self._tell = game, options, deadline, tell
        self._capped = 0
        self.stage = ""
        """What the search is doing, for its progress."""
        self._points: dict[bytes, Vector | None] = {}
        self._values: dict[int, list[float]] = {}
        self._replies: dict[tuple[int, bytes], BestResponse] = {}
        self._others = [[j for other in game.decisions if other is not own for j in other] for own in game.decisions]
        self._latest: Vector | None = None

    @property
    def points(self) -> list[Vector]:
        """The certified ones, latest first."""
        return [point for point in reversed(self._points.values()) if point is not None]

    @property
    def gave_up(self) -> bool:
        """Whether so many solves had to be stopped that hundreds more would take hours, and prove nothing."""
        return self._capped >= settings.stopped_solves_per_player * len(self.game.players)

    def tell(self, step: str) -> None:
        self._tell(f"{self.stage}: {step}" if self.stage else step, self._latest)

    def log_of(self, step: str) -> Log:
        """For the solve of a subproblem, whose progress is shown as this one step of the game."""
        return Log(lambda _: self.tell(step), is_silent=True)

    def visit(self, point: Vector, deadline: Deadline) -> Vector | None:
        """The certified point that has these decisions, if one is found."""
        if (key := point[self.game.decided].tobytes()) not in self._points:
            if deadline.expired:
                return None
            if (found := settled(self.game, point, self.options, deadline)) is not None:
                self.enter(found)
            elif not deadline.expired:
                self._points[key] = None
        return self._points.get(key)

    def enter(self, point: Vector) -> None:
        """Record a certified point."""
        self._points[point[self.game.decided].tobytes()] = self._latest = point
        self._values[id(point)] = [player.objective.value(point) for player in self.game.players]

    def reply(self, number: int, point: Vector, deadline: Deadline, final: bool = False) -> BestResponse:
        key, player = self._key(number, point), self.game.players[number]
        known = self._replies.get(key)
        if deadline.expired or (known and (known.final or not final)):
            return known or BestResponse()
        step = f"bounding the regret of {player.block.name}" if final else f"{player.block.name} responds"
        self.tell(step)
        found = reply(self.game, player, point, self.options, deadline, self.log_of(step), quick=not final)
        if final or found.point is not None or not deadline.expired:
            self._replies[key] = found = found.after(known) if known else found
        self._capped += found.was_capped
        if self.gave_up:
            self._deadline.stop()
        return found

    def standings(self, point: Vector) -> list[Standing]:
        """At a point that was entered."""
        values = enumerate(self._values[id(point)])
        return [Standing(value, self._replies.get(self._key(i, point)), self.options.gap) for i, value in values]

    def largest_gain(self, point: Vector) -> float:
        return max(each.share for each in self.standings(point))

    def largest_regret(self, point: Vector) -> float:
        return max(each.regret / each.scale for each in self.standings(point))

    def is_equilibrium(self, point: Vector) -> bool:
        return self.largest_regret(point) <= self.options.gap

    def _key(self, number: int, point: Vector) -> tuple[int, bytes]:
        seen = self._others[number]
        if self.game.is_nash:  # a dual is then data, like another's variable
            seen = seen + sorted(
                j for j in self.game.players[number].mentioned if j < self.game.problem.variables.start
            )
        return number, point[seen].tobytes()
