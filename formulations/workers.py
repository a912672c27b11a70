"""Runs a study's independent jobs in other processes of this machine."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Protocol, TypeVar

from bilevel.parallel.interrupt import blocking_ctrl_c

Value = TypeVar("Value")
WATCH_SECONDS = 0.5


class Start(Protocol):
    def __call__(self, job: Callable[[], Value], /) -> Callable[[], Value]:
        """Begin a job. Calling what this gives waits for its value."""


@contextmanager
def worker(worthwhile: bool) -> Iterator[Start]:
    """One more process, if there is a core for it. If not, a job runs here when its value is asked for."""
    if not (worthwhile and usable_cores() > 1):
        yield lambda job: job
        return
    import loky

    def start(job: Callable[[], Value]) -> Callable[[], Value]:
        def value() -> Value:
            try:
                return future.result() if future else job()
            except loky.BrokenProcessPool:
                return job()

        try:
            future = pool.submit(job)
        except loky.BrokenProcessPool:  # the process was killed, as for want of memory
            future = None
        return value

    with process_pool(1) as pool:
        yield start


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


def usable_cores() -> int:
    """One, in a process that may not start others."""
    import loky

    return 1 if multiprocessing.current_process().daemon else int(loky.cpu_count())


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
