"""The deadline of a call, and of each step within it. Ctrl-C brings it forward to now."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Deadline:
    """Counts from its creation to a limit in seconds. It also ends when its parent does."""

    def __init__(self, limit: float | None = None, parent: "Deadline | None" = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._parent = parent
        self._root: Deadline = parent._root if parent else self
        self._interrupted = False
        self._cancels: list[Callable[[], object]] = []
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Callable[[float, float], "Deadline"], tuple[float, float]]:
        """Another process gets the time that remains."""
        return _received, (self.remaining, time.time())

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def remaining(self) -> float:
        own = max(0.0, self._limit - self.elapsed)
        return min(own, self._parent.remaining) if self._parent else own

    @property
    def time_limit(self) -> float | None:
        """The time that remains, as the public functions take it."""
        remaining = self.remaining
        return remaining if math.isfinite(remaining) else None

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def interrupted(self) -> bool:
        return self._root._interrupted

    def part(self, share: float = 1.0, at_most: float = math.inf) -> "Deadline":
        """The deadline of one step, which gets a share of the time that remains."""
        return Deadline(min(share * self.remaining, at_most), self)

    def shorten(self, seconds: float) -> None:
        """Set time aside for work that must follow the deadline."""
        self._limit -= seconds

    def stop(self) -> None:
        self._limit = 0.0

    def interrupt(self) -> None:
        """End the whole call, as Ctrl-C does."""
        self._root._interrupted = True
        self._root.stop()

    @contextmanager
    def cancelling(self, cancel: Callable[[], object]) -> Iterator[None]:
        """Goes around a call into a solver. After a Ctrl-C, another thread calls `cancel` until that call is over."""
        root = self._root
        with root._lock:
            root._cancels.append(cancel)
        try:
            yield
        finally:
            with root._lock:
                root._cancels.remove(cancel)

    def cancel_solvers(self) -> None:
        with self._root._lock:
            for cancel in self._root._cancels:
                cancel()


def _received(remaining: float, sent_at: float) -> Deadline:
    """The time that a job has waited in a queue counts. A clock that is behind the sender's adds none."""
    return Deadline(max(0.0, remaining - max(0.0, time.time() - sent_at)))
