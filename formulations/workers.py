"""Runs a study's independent jobs in other processes of this machine."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from typing import Any, Protocol, TypeVar

Value = TypeVar("Value")
_WATCH_SECONDS = 0.5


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
def copies() -> Iterator[Start]:
    """A copy of this process for each job, which begins at once and need not be picklable, as its value must.

    Where that is not safe or there is no core for it, a job runs here when its value is asked for. So it does if its
    copy is lost. The copies do not outlive the context, nor this process if that is killed.
    """

    def start(job: Callable[[], Value]) -> Callable[[], Value]:
        if not can_copy():
            return job
        try:
            answer = stack.enter_context(_forked(job))
        except OSError:  # as for want of memory
            return job

        def value() -> Value:
            try:
                outcome, failed, warned = answer.recv()
            except (EOFError, OSError):
                return job()
            for message in warned:
                warnings.warn(message, stacklevel=2)
            if failed:
                raise outcome
            return outcome

        return value

    with ExitStack() as stack:
        yield start


def can_copy() -> bool:
    """A copy would wait for ever for a lock that another thread holds. That of a progress line has only its own."""
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    alone = all(type(thread).__module__.startswith("rich.") for thread in others)
    return sys.platform == "linux" and alone and usable_cores() > 1


@contextmanager
def _forked(job: Callable[[], Any]) -> Iterator[Connection]:
    context = multiprocessing.get_context("fork")
    receiving, sending = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(job, sending, os.getpid()), daemon=True)
    with receiving:
        try:
            blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # the copy leaves Ctrl-C to this one
            try:
                with sending, warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about threads
                    process.start()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
            yield receiving
        finally:
            if process.pid is not None:
                process.kill()
                process.join()


def _answer(job: Callable[[], Any], sending: Connection, parent: int) -> None:
    """In the copy. It prints nothing, and whatever goes wrong beside the job just ends it."""
    sys.stdout = sys.stderr = None
    logging.disable()  # a handler may need a lock that a progress line held at the fork

    def work() -> None:
        with warnings.catch_warnings(record=True) as caught:
            try:
                outcome = job(), False
            except Exception as error:
                outcome = error, True
        with suppress(Exception):
            ForkingPickler.loads(message := ForkingPickler.dumps((*outcome, [each.message for each in caught])))
            sending.send_bytes(message)

    # HiGHS and OpenMP tie their own threads, which were not copied, to the thread that called them. A new one has none.
    thread = threading.Thread(target=work)
    thread.start()
    while thread.is_alive() and os.getppid() == parent:
        thread.join(_WATCH_SECONDS)
    os._exit(0)


@contextmanager
def process_pool(size: int) -> Iterator[Executor]:
    """Its processes do not outlive the context, nor this process if that is killed."""
    # Unlike the standard pool, loky's does not run the user's script again in each process.
    import loky

    pool = loky.ProcessPoolExecutor(size, initializer=_serve, initargs=(os.getpid(), gc.get_threshold()))
    if hasattr(signal, "pthread_sigmask"):
        pool.submit = _deaf_to_ctrl_c()(pool.submit)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A process that starts meanwhile stays so. It would else print a traceback, until its imports are done."""
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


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
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
