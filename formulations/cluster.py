"""Runs a study's jobs on other machines, through a Dask scheduler."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakSet

from bilevel import BilevelError

_ANSWER_SECONDS = 5.0
_ABSENCE_SECONDS = 20.0  # without any worker, after which the cluster is given up
_WATCH_SECONDS = 1.0


@contextmanager
def cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """The executor, and how many jobs its workers run at once. Dask itself moves the jobs of a worker that dies."""
    try:
        from distributed import Client
    except ImportError as error:
        raise BilevelError(
            'A scheduler needs Dask. Install the extra [cluster], in a clone with: pip install ".[cluster]"'
        ) from error
    try:
        with ThreadPoolExecutor(1) as apart:  # from any event loop that runs here, as in a notebook
            apart.submit(asyncio.run, asyncio.wait_for(_greet(address), _ANSWER_SECONDS)).result()
        client = Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except Exception as error:  # another kind of server can make Dask raise anything
        cause = f"cannot be used ({error})" if isinstance(error, ValueError) else "does not answer"
        raise BilevelError(
            f"The scheduler {address} {cause}. Start one with `dask scheduler`, and give the address that it prints."
        ) from error
    executor = _Watched(client)
    try:
        try:
            client.wait_for_workers(1, timeout=_ANSWER_SECONDS)
        except TimeoutError as error:
            raise BilevelError(
                f"The scheduler {address} has no workers. Start some with `dask worker {address}`."
            ) from error
        executor.watch()
        with _quiet():
            yield executor, max(1, sum(client.nthreads().values()))
    finally:
        executor.shutdown()
        with _quiet(), suppress(OSError, TimeoutError):
            client.close(timeout=_ANSWER_SECONDS)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for a lost scheduler and for abandoned jobs. The run says in one line what happened."""

    def nothing(_: logging.LogRecord) -> bool:
        return False

    logs = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched", "tornado.application")]
    for log in logs:
        log.addFilter(nothing)
    try:
        yield
    finally:
        for log in logs:
            log.removeFilter(nothing)


async def _greet(address: str) -> None:
    """A client alone would wait for ever on a port that accepts it and says nothing."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        if (kind := (await server.identity())["type"]) != "Scheduler":
            raise ValueError(f"it is a {kind}")


class _Watched(Executor):
    """Dask waits for ever where no worker is left. This cancels its jobs instead, so that they can run elsewhere."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._futures, self._lock, self._ended = WeakSet[Future[Any]](), threading.Lock(), threading.Event()

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        with self._lock:
            if self._ended.is_set() or self._client.status != "running":
                raise BrokenExecutor("the cluster is gone")
            self._futures.add(future := self._executor.submit(job, *arguments, **options))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._ended.set()

    def watch(self) -> None:
        def look() -> None:
            last_seen = time.monotonic()
            while not self._ended.wait(_WATCH_SECONDS):
                with suppress(Exception):  # whatever keeps the scheduler from answering counts as no workers
                    if self._client.nthreads(callback_timeout=_ANSWER_SECONDS):
                        last_seen = time.monotonic()
                if time.monotonic() - last_seen > _ABSENCE_SECONDS:
                    with self._lock:
                        self._ended.set()
                        for future in self._futures:
                            future.cancel()

        threading.Thread(target=look, daemon=True).start()
