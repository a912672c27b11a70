"""All of the engine's handling of Ctrl-C: it ends a deadline, and is kept from worker processes."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bilevel.deadline import Deadline

_ECHO_SECONDS = 0.1  # `timeout` and other launchers pass one Ctrl-C on twice, to the process and to its group
_REPEAT_SECONDS = 0.05


@contextmanager
def stopping_on_ctrl_c(deadline: Deadline) -> Iterator[Deadline]:
    """The first Ctrl-C ends the deadline. A second one raises KeyboardInterrupt as usual."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield deadline
        return

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, lambda *_: None)
        deadline.interrupt()
        time.sleep(_ECHO_SECONDS)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, handle)
    try:
        with _listening(deadline):
            yield deadline
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _listening(deadline: Deadline) -> Iterator[None]:
    """Python runs a signal's handler only when the main thread is back from a solver. A thread hears it at once."""
    receiver, sender = socket.socketpair()
    with receiver, sender:
        sender.setblocking(False)
        before = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
        thread = threading.Thread(target=_listen, args=(deadline, receiver, before), daemon=True)
        try:
            thread.start()
            yield
        finally:
            signal.set_wakeup_fd(before)
            sender.shutdown(socket.SHUT_WR)
            if thread.is_alive():
                thread.join()


def _listen(deadline: Deadline, receiver: socket.socket, other_listener: int) -> None:
    while True:
        receiver.settimeout(_REPEAT_SECONDS if deadline.interrupted else None)
        with suppress(TimeoutError):
            if not (signals := receiver.recv(64)):
                return
            if other_listener >= 0:  # an event loop learns of its own signals this way
                with suppress(OSError):
                    os.write(other_listener, signals)
            if signal.SIGINT in signals:
                deadline.interrupt()
        if deadline.interrupted:
            deadline.cancel_solvers()


@contextmanager
def blocking_ctrl_c() -> Iterator[None]:
    """A process that starts meanwhile never hears Ctrl-C. It would otherwise print a traceback during its imports."""
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
