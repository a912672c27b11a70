"""The deadline of one call, which Ctrl-C brings forward to now."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """Counts from its creation to a limit in seconds. It also ends when its parent does."""

    def __init__(self, limit: float | None = None, parent: "Clock | None" = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._parent = parent
        self._interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def remaining(self) -> float:
        own = max(0.0, self._limit - self.elapsed)
        return min(own, self._parent.remaining) if self._parent else own

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._parent is not None and self._parent.interrupted)

    @property
    def ending(self) -> str:
        """The note for a result that this clock cut short."""
        return "Interrupted." if self.interrupted else "The time limit was reached."

    def part(self, share: float = 1.0, at_most: float = math.inf) -> "Clock":
        """A clock for one step, with a share of the time that remains."""
        return Clock(min(share * self.remaining, at_most), self)

    def shorten(self, seconds: float) -> None:
        """Set time aside for work that must follow the deadline."""
        self._limit -= seconds

    def stop(self) -> None:
        self._limit = 0.0

    @contextmanager
    def stopping_on_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C end the time; a second raises KeyboardInterrupt as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(*_: object) -> None:
            self._interrupted = True
            self.stop()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
