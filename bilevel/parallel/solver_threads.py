"""Runs a solver on another thread, so that the caller's can still cancel it and hear Ctrl-C.

The threads are used again: SCIP keeps a slot for each thread that it has run on, and crashes when they run out.
They are daemons, so they neither keep Python from ending nor stop serving when its main thread has ended.
"""

import math
import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache
from queue import Empty, LifoQueue, SimpleQueue
from threading import Thread
from typing import Any

from bilevel.deadline import Deadline

_MOST_THREADS = 24  # of SCIP's 64 slots, which a forked process shares with its parent
_POLL_SECONDS, _GRACE_SECONDS = 0.05, 1.5


def run_cancellable(run: Callable[[], object], cancel: Callable[[], object], deadline: Deadline, leave: bool) -> bool:
    """Says whether the run has ended. With `leave`, a solver that ignores Ctrl-C is left to finish on its thread."""
    idle, job = _idle_threads(os.getpid()), Future[None]()
    while True:
        try:
            jobs = idle.get(timeout=_POLL_SECONDS)
            break
        except Empty:
            if deadline.expired:
                return False
    if jobs is None:
        Thread(target=_serve, args=(jobs := SimpleQueue(), idle), daemon=True).start()
    jobs.put((run, job))
    try:
        while not wait([job], _POLL_SECONDS).done and not deadline.interrupted:
            if deadline.expired:
                cancel()
    finally:  # also after a KeyboardInterrupt
        grace = Deadline(_GRACE_SECONDS if leave else math.inf)
        while not job.done() and not grace.expired:
            cancel()
            wait([job], _POLL_SECONDS)
    return job.done() and job.result() is None


@cache
def _idle_threads(_process: int) -> LifoQueue[Any]:
    """The queue of jobs of each idle thread, above a None for each thread that has not been started."""
    idle = LifoQueue[Any]()
    for _ in range(_MOST_THREADS):
        idle.put(None)
    return idle


def _serve(jobs: SimpleQueue[Any], idle: LifoQueue[Any]) -> None:
    while True:
        run, job = jobs.get()
        failure = None
        try:
            run()
        except BaseException as error:
            failure = error
        del run  # which holds the solver's model
        idle.put(jobs)
        job.set_exception(failure)
