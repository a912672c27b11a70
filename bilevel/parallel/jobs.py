"""The parallel, resumable evaluation of a decomposition, for an outer search with an inner problem of its own."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor, wait
from os import PathLike
from typing import Any

from bilevel.parallel.checkpoint import Arrays
from bilevel.parallel.executor import POLL_SECONDS, FailSafeExecutor


class Jobs:
    """Runs a function on many arguments side by side, and saves each answer so that no later run repeats it.

    Args:
        executor: Any `concurrent.futures` executor. Without one, or once it has failed, jobs run in this process.
        checkpoint: A file in which each answer is saved. It may be one that a `Decomposition` uses too.
    """

    def __init__(self, *, executor: Executor | None = None, checkpoint: str | PathLike[str] | None = None) -> None:
        self._executor = FailSafeExecutor(executor, checkpoint)
        self.reused = 0
        """How many answers came from the checkpoint."""

    def run(self, function: Callable[[Any], Arrays], arguments: Mapping[str, Any]) -> dict[str, Arrays]:
        """The answer for each argument, under its key. An answer is a mapping from names to numbers or arrays.

        A key must stand for all that the answer depends on: a saved answer under the same key is taken as it is.
        """
        executor = self._executor
        answers = {key: saved for key in arguments if (saved := executor.saved(key)) is not None}
        self.reused += len(answers)
        futures = {key: executor.submit(function, each) for key, each in arguments.items() if key not in answers}
        try:
            for key, future in futures.items():
                while future and not future.done():  # a plain wait would miss a future that is cancelled
                    wait([future], POLL_SECONDS)
                answers[key] = future.result() if future and not executor.failed(future) else function(arguments[key])
                executor.save(key, answers[key])
        finally:
            for future in filter(None, futures.values()):
                future.cancel()
        return {key: answers[key] for key in arguments}
