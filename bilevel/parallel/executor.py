"""An executor and a checkpoint, either of which may fail without ending the run."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from bilevel.errors import BilevelError
from bilevel.parallel.checkpoint import Arrays, Checkpoint

POLL_SECONDS = 0.2
Value = TypeVar("Value")


class FailSafeExecutor:
    def __init__(self, executor: Executor | None = None, checkpoint: str | PathLike[str] | None = None) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise BilevelError(f"executor is {executor!r}, but must be a concurrent.futures.Executor.")
        if not isinstance(checkpoint, str | PathLike | None):
            raise BilevelError(f"checkpoint is {checkpoint!r}, but must be the path of a file.")
        self._executor = executor
        self._checkpoint = None if checkpoint is None else Checkpoint(Path(checkpoint))

    @property
    def remote(self) -> bool:
        return self._executor is not None

    def submit(self, function: Callable[..., Value], *arguments: Any) -> Future[Value] | None:
        """None where there is no executor, or no longer one: the job is then the caller's to run."""
        if self._executor is not None:
            try:
                return self._executor.submit(function, *arguments)
            except (RuntimeError, OSError) as error:
                self._give_up(error)
        return None

    def failed(self, future: Future[Any]) -> bool:
        """Whether a finished job must be run again by the caller. A fault of the job's own then shows again."""
        error = RuntimeError("a job was cancelled") if future.cancelled() else future.exception()
        if error is None or isinstance(error, BilevelError):
            return False
        self._give_up(error)
        return True

    def saved(self, key: str) -> Arrays | None:
        return self._checkpoint.get(key) if self._checkpoint else None

    def save(self, key: str, answer: Arrays) -> None:
        if self._checkpoint:
            try:
                self._checkpoint.put(key, answer)
            except BilevelError as error:
                self._checkpoint = None
                warnings.warn(f"{error} This run goes on without saving.", stacklevel=1)

    def _give_up(self, error: BaseException) -> None:
        if self._executor is not None:
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            warnings.warn(f"The workers failed ({cause}), so the rest is solved in this process.", stacklevel=1)
        self._executor = None
