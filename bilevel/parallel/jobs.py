"""The parallel, resumable evaluation of a decomposition, for an outer search with an inner problem of its own."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from os import PathLike
from typing import Any

from bilevel.parallel.checkpoint import Arrays, Checkpoint
from bilevel.parallel.executor import Workers


class Jobs:
    """Runs a function on many arguments side by side, and saves each result so that no later run repeats it.

    Args:
        executor: Any `concurrent.futures` executor. Without one, or once it has failed, jobs run in this process.
        checkpoint: A file in which each result is saved. It may be one that a `Decomposition` uses too.
    """

    def __init__(self, *, executor: Executor | None = None, checkpoint: str | PathLike[str] | None = None) -> None:
        self._workers, self._checkpoint = Workers(executor, threads=1), Checkpoint(checkpoint)
        self.reused = 0
        """How many results came from the checkpoint."""

    def run(self, function: Callable[[Any], Arrays], arguments: Mapping[str, Any]) -> dict[str, Arrays]:
        """The result for each argument, under its key. A result is a mapping from names to numbers or arrays.

        A key must stand for all that the result depends on: a saved result under the same key is taken as it is.
        """
        results = {key: saved for key in arguments if (saved := self._checkpoint.get(key)) is not None}
        self.reused += len(results)
        missing = {key: argument for key, argument in arguments.items() if key not in results}
        with self._workers, closing(self._workers.map(function, missing.values())) as values:
            for key, value in zip(missing, values, strict=True):
                results[key] = value
                self._checkpoint.put(key, value)
        return {key: results[key] for key in arguments}
