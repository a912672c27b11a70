"""A run's time limit and its reports of progress."""

import math
import time
from collections.abc import Callable

import bilevel as bl

Listener = Callable[[bl.Progress], None]


class Timer:
    def __init__(self, time_limit: float | None, progress: Listener | None) -> None:
        if progress is not None and not callable(progress):
            raise bl.BilevelError(f"progress is {progress!r}, but must be a function that takes a Progress.")
        self._progress, self._began = progress, time.monotonic()
        self._limit = math.inf if time_limit is None else time_limit
        self.best: float | None = None
        self.bound: float | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._limit

    def seconds_left(self, share: float = 1.0) -> float | None:
        return None if self._limit == math.inf else share * max(0.0, self._limit - self.elapsed)

    def deadline(self, share: float) -> float:
        """The time of `time.monotonic` at which that share of what is left has passed."""
        seconds = self.seconds_left(share)
        return math.inf if seconds is None else time.monotonic() + seconds

    def say(self, step: str) -> None:
        if self._progress:
            self._progress(bl.Progress(step, self.best, self.bound, self.elapsed))
