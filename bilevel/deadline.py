"""The deadline of one call, which Ctrl-C brings forward to now."""

import math
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_ECHO_SECONDS = 0.1  # `timeout` and other launchers pass one Ctrl-C on twice, to the process and to its group
_REPEAT_SECONDS = 0.05


class Deadline:
    """Counts from its creation to a limit in seconds. It also ends when its parent does."""

    def __init__(self, limit: float | None = None, parent: "Deadline | None" = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._parent = parent
        self._interrupted = False
        self._listener: _Listener | None = None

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

    def part(self, share: float = 1.0, at_most: float = math.inf) -> "Deadline":
        """A clock for one step, with a share of the time that remains."""
        return Deadline(min(share * self.remaining, at_most), self)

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

        def handle(*_: object) -> None:
            signal.signal(signal.SIGINT, lambda *_: None)
            self._interrupt()
            time.sleep(_ECHO_SECONDS)
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, handle)
        try:
            self._listener = _Listener(self._interrupt)
            with self._listener.listening():
                yield
        finally:
            self._listener = None
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def cancelling(self, cancel: Callable[[], object]) -> Iterator[None]:
        """Around a call into a solver. After a Ctrl-C, another thread calls `cancel` until that call is over."""
        deadline = self
        while deadline._listener is None and deadline._parent is not None:
            deadline = deadline._parent
        if (listener := deadline._listener) is None:
            yield
            return
        with listener.lock:
            listener.cancels.append(cancel)
        try:
            yield
        finally:
            with listener.lock:
                listener.cancels.remove(cancel)

    def _interrupt(self) -> None:
        self._interrupted = True
        self.stop()


class _Listener:
    """Python runs a signal's handler only when the main thread is back from a solver. This hears the signal at once."""

    def __init__(self, interrupt: Callable[[], None]) -> None:
        self._interrupt = interrupt
        self.lock = threading.Lock()
        self.cancels: list[Callable[[], object]] = []

    @contextmanager
    def listening(self) -> Iterator[None]:
        ear, mouth = socket.socketpair()
        with ear, mouth:
            mouth.setblocking(False)
            before = signal.set_wakeup_fd(mouth.fileno(), warn_on_full_buffer=False)
            thread = threading.Thread(target=self._listen, args=(ear, before), daemon=True)
            try:
                thread.start()
                yield
            finally:
                signal.set_wakeup_fd(before)
                mouth.shutdown(socket.SHUT_WR)
                if thread.is_alive():
                    thread.join()

    def _listen(self, ear: socket.socket, other_listener: int) -> None:
        heard = False
        while True:
            ear.settimeout(_REPEAT_SECONDS if heard else None)
            with suppress(TimeoutError):
                if not (numbers := ear.recv(64)):
                    return
                if other_listener >= 0:  # an event loop learns of its own signals this way
                    with suppress(OSError):
                        os.write(other_listener, numbers)
                if signal.SIGINT in numbers:
                    self._interrupt()
                    heard = True
            with self.lock:
                for cancel in self.cancels if heard else ():
                    cancel()
