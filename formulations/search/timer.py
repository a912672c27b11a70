"""A run's deadline, with its reports of progress."""

from collections.abc import Callable

import bilevel as bl
from bilevel.deadline import Deadline
from bilevel.errors import check_progress

Listener = Callable[[bl.Progress], None]


class Timer(Deadline):
    def __init__(self, time_limit: float | None, progress: Listener | None) -> None:
        check_progress(progress)
        super().__init__(time_limit)
        self._progress = progress
        self.best: float | None = None
        self.bound: float | None = None

    def say(self, step: str) -> None:
        if self._progress:
            self._progress(bl.Progress(step, self.best, self.bound, self.elapsed))
