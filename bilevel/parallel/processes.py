"""A pool of worker processes on this machine."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from bilevel.parallel.interrupt import blocking_ctrl_c

WATCH_SECONDS = 0.5


def usable_cores() -> int:
    """One, in a process that may not start others."""
    import loky

    return 1 if multiprocessing.current_process().daemon else int(loky.cpu_count())


@contextmanager
def process_pool(size: int) -> Iterator[Executor]:
    """Its processes do not outlive the context, nor this process if that is killed."""
    # Unlike the standard pool, loky's does not run the user's script again in each process.
    import loky

    pool = loky.ProcessPoolExecutor(size, initializer=_serve, initargs=(os.getpid(), gc.get_threshold()))
    if hasattr(signal, "pthread_sigmask"):
        pool.submit = blocking_ctrl_c()(pool.submit)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int, thresholds: tuple[int, int, int]) -> None:
    """Leave Ctrl-C to the parent, collect garbage as it does, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(*thresholds)
    if "fork" in multiprocessing.get_all_start_methods():
        # Pyomo makes a lock when imported. Under any other method it has a name, which a killed process leaks.
        multiprocessing.set_start_method("fork", force=True)

    def watch() -> None:
        while os.getppid() == parent or os.name == "nt":
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
