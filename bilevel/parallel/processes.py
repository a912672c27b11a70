"""A pool of worker processes on this machine."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from bilevel.parallel.interrupt import blocking_ctrl_c


def usable_cores() -> int:
    """One, in a process that may not start others: a daemon, or one whose main thread has ended."""
    if multiprocessing.current_process().daemon or not threading.main_thread().is_alive():
        return 1
    import loky

    return int(loky.cpu_count())


@contextmanager
def process_pool(size: int) -> Iterator[Executor]:
    """Its processes do not outlive the context, nor this process if that is killed."""
    # Unlike the standard pool, loky's does not run the user's script again in each process.
    import loky

    parent, own_end = multiprocessing.Pipe(duplex=False)
    roomy = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}  # or loky takes a large tree for a leak, and warns
    pool = loky.ProcessPoolExecutor(size, initializer=_serve, initargs=(parent, gc.get_threshold()), env=roomy)
    submit = blocking_ctrl_c()(pool.submit) if hasattr(signal, "pthread_sigmask") else pool.submit

    def submit_cancellable(*arguments: Any, **options: Any) -> Any:
        (future := submit(*arguments, **options)).add_done_callback(_accept_late_failure)
        return future

    pool.submit = submit_cancellable
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
        own_end.close()
        parent.close()


def _accept_late_failure(future: Any) -> None:
    """When it shuts down, loky fails each job that has not run. For a cancelled one that would print a traceback."""
    if future.cancelled():
        future.set_exception = lambda error: None


def _serve(parent: Connection, thresholds: tuple[int, int, int]) -> None:
    """Leave Ctrl-C to the parent, collect garbage as it does, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(*thresholds)
    if "fork" in multiprocessing.get_all_start_methods():
        # Pyomo makes a lock when imported. Under any other method it has a name, which a killed process leaks.
        multiprocessing.set_start_method("fork", force=True)

    def watch() -> None:
        with suppress(EOFError, OSError):  # every system closes the parent's end of the pipe, however that ends
            parent.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
