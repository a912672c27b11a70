"""Runs jobs in forked copies of this process, which need no imports and so begin at once."""

import gc
import logging
import multiprocessing
import os
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import ForkingPickler
from typing import Any

from bilevel.parallel.interrupt import blocking_ctrl_c
from bilevel.parallel.processes import usable_cores
from formulations.workers import Start, Value

_STAGGER_SECONDS, _WATCH_SECONDS = 1.0, 0.5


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
            return partial(_value, stack.enter_context(_forked(job)), job)
        except OSError:  # as for want of memory
            return job

    with ExitStack() as stack:
        yield start


@contextmanager
def prepared_copies(prepare: Callable[[], object], most: int) -> Iterator[list[Start]]:
    """Copies that `prepare` now, one after another, and then take one job each. None, where that is not safe."""
    with ExitStack() as stack:
        starts: list[Start] = []
        for number in range(min(most, usable_cores()) if can_copy() else 0):
            with suppress(OSError):
                receiving, sending = multiprocessing.Pipe(duplex=False)
                with receiving:
                    serve = partial(_when_sent, receiving, prepare, number * _STAGGER_SECONDS)
                    starts.append(partial(_send, stack.enter_context(sending), stack.enter_context(_forked(serve))))
        yield starts


def _when_sent(receiving: Connection, prepare: Callable[[], object], delay: float) -> Any:
    receiving.poll(delay)
    prepare()
    return pickle.loads(receiving.recv_bytes())()


def _send(sending: Connection, answer: Connection, job: Callable[[], Value]) -> Callable[[], Value]:
    import cloudpickle  # which takes closures too

    try:
        sending.send_bytes(cloudpickle.dumps(job))
    except Exception:  # the copy is lost, or the job cannot be pickled
        return job
    return partial(_value, answer, job)


def _value(answer: Connection, job: Callable[[], Value]) -> Value:
    try:
        outcome, failed, warned = answer.recv()
    except (EOFError, OSError):
        return job()
    for message in warned:
        warnings.warn(message, stacklevel=2)
    if failed:
        raise outcome
    return outcome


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
            # The warning is about threads, which `can_copy` has looked at.
            with blocking_ctrl_c(), sending, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                process.start()
            yield receiving
        finally:
            if process.pid is not None:
                process.kill()
                process.join()


def _answer(job: Callable[[], Any], sending: Connection, parent: int) -> None:
    """In the copy. It prints nothing, and whatever goes wrong beside the job just ends it."""
    sys.stdout = sys.stderr = None
    gc.freeze()  # looking through the parent's objects would copy their memory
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
