"""How a storage study shares out its time. It is reckoned in clearings of the market without storage."""

from dataclasses import dataclass, field

from bilevel.deadline import Deadline
from formulations.market.solving import Unfinished

_GRACE_SECONDS = 3.0  # that the comparisons may overrun a limit by
_MOST_SECONDS, _MOST_CLEARINGS = 60.0, 50.0  # a comparison gets the longer of these, if there is no limit


@dataclass(frozen=True)
class Budget:
    time_limit: float | None
    timer: Deadline = field(default_factory=Deadline)
    one_clearing: float = 0.0

    @property
    def elapsed(self) -> float:
        return self.timer.elapsed

    def for_the_search(self, least_clearings: float, clearings_after: float) -> float | None:
        """It gets `least_clearings` of a short limit, before any time is set aside for the steps after it."""
        if self.time_limit is None:
            return None
        remaining = max(0.0, self.time_limit - self.elapsed)
        least = min(remaining, least_clearings * self.one_clearing)
        return max(remaining - clearings_after * self.one_clearing, least)

    def for_a_comparison(self, least_clearings: float = 0.0) -> float:
        """One that takes `least_clearings` is not begun with less left, as it would only overrun the limit."""
        if self.time_limit is None:
            return max(_MOST_SECONDS, _MOST_CLEARINGS * self.one_clearing)
        if (remaining := self.time_limit + _GRACE_SECONDS - self.elapsed) <= least_clearings * self.one_clearing:
            raise Unfinished("The time limit was reached.")
        return remaining
