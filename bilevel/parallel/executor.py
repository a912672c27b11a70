"""The one place where the engine's jobs run: on any `concurrent.futures` executor, or else on threads."""

import threading
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, Self, TypeVar
from weakref import WeakSet

from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.parallel.processes import process_pool, usable_cores

POLL_SECONDS = 0.2
Value = TypeVar("Value")


class Workers:
    """Jobs go to the given executor. Without one, or once it has failed, they run on threads of this process.

    Threads pay because HiGHS releases Python's lock. They start with the first job, and end with the context.
    """

    def __init__(self, executor: Executor | None = None, threads: int | None = None, processes: bool = False) -> None:
        """With `processes` and no executor, `start_processes` makes a pool on this machine the executor."""
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise BilevelError(f"executor is {executor!r}, but must be a concurrent.futures.Executor.")
        self._executor, self.threads = executor, threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads)
        self._may_start, self._stack, self._lock = processes and executor is None, ExitStack(), threading.Lock()
        self._sent = WeakSet[Future[Any]]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        self._pool.shutdown(cancel_futures=True)
        self._pool = ThreadPoolExecutor(self.threads)

    @property
    def is_remote(self) -> bool:
        return self._executor is not None

    def start_processes(self) -> None:
        """For jobs that spend their time in Python. A process takes about a second to import the engine."""
        with self._lock:
            if self._may_start and self.threads > 1:
                self._may_start, self._executor = False, self._stack.enter_context(process_pool(self.threads))
                for _ in range(self.threads):
                    self._executor.submit(usable_cores)

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value]:
        if self._executor is not None:
            try:
                self._sent.add(future := self._executor.submit(function, *arguments))
                return future
            except (RuntimeError, OSError) as error:
                self._give_up(error)
        try:
            return self._pool.submit(function, *arguments)
        except RuntimeError:  # Python's pools take no job once the main thread has ended
            thread = threading.Thread(target=_run, args=(future := Future(), function, arguments))
            thread.start()
            self._stack.callback(thread.join)
            return future

    def was_lost(self, future: Future[Any]) -> bool:
        """Whether the executor failed on this finished job. Submit it again, and a fault of its own will show."""
        error = RuntimeError("a job was cancelled") if future.cancelled() else future.exception()
        if future not in self._sent or error is None or isinstance(error, BilevelError):
            return False
        self._give_up(error)
        return True

    def map(
        self, function: Callable[[Any], Value], arguments: Iterable[Any], deadline: Deadline | None = None
    ) -> Generator[Value, None, None]:
        """The value for each argument, in order. With one thread and no executor, the caller's own thread does it.

        It ends early, and abandons the other jobs, if one is still running when the deadline has passed.
        """
        if not self.is_remote and self.threads == 1:
            yield from map(function, arguments)
            return
        jobs = [(self.submit(function, argument), argument) for argument in arguments]
        try:
            for future, argument in jobs:
                while not wait([future], POLL_SECONDS).done and not future.done():  # it may have been cancelled
                    if deadline is not None and deadline.expired:
                        return
                yield function(argument) if self.was_lost(future) else future.result()
        finally:
            for future, _ in jobs:
                future.cancel()

    def _give_up(self, error: BaseException) -> None:
        if self._executor is not None:
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            warnings.warn(f"The workers failed ({cause}), so the rest is solved in this process.", stacklevel=1)
        self._executor = None


def _run(future: Future[Value], function: Callable[..., Value], arguments: Iterable[Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)
