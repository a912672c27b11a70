"""Runs a study's independent jobs in other processes of this machine."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, TypeVar

from bilevel.parallel.processes import process_pool, usable_cores

Value = TypeVar("Value")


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
