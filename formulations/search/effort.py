"""The time and the workers that a search may use, and where it saves its evaluations."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from bilevel import BilevelError
from bilevel.errors import check_count
from bilevel.parallel.processes import process_pool, usable_cores
from formulations.cluster import cluster


@dataclass(frozen=True, kw_only=True)
class SearchEffort:
    """The options that the `Effort` of every study has: a time limit, workers and a checkpoint file."""

    time_limit: float | None = None
    """The time limit in seconds, after which the best plan found so far is returned."""
    workers: int | None = None
    """The number of processes on this machine. The default is one for each core that has work."""
    scheduler: str | None = None
    """The address of a Dask scheduler, whose workers replace the local processes."""
    checkpoint: str | Path | None = None
    """A file that saves each evaluation as it ends. A later run reads those that it needs, and repeats none."""

    def __post_init__(self) -> None:
        check_count("workers", self.workers, least=1)
        require_seconds("time_limit", self.time_limit)
        if self.scheduler is not None and self.workers is not None:
            raise BilevelError("A scheduler has workers of its own, so workers would have no effect. Omit one of them.")


@contextmanager
def workers_for(
    effort: SearchEffort, jobs_at_once: int, small: bool, prepare: Callable[[], object]
) -> Iterator[tuple[Executor | None, int]]:
    """Yield an executor and the number of jobs that it runs at once.

    A `small` search gets none unless the user asks, since it ends before a process would have started.
    Each new process runs `prepare`, and so imports what its jobs need while the caller goes on.
    """
    if effort.scheduler is not None:
        with cluster(effort.scheduler) as found:
            yield found
    elif (count := effort.workers or min(usable_cores(), jobs_at_once)) > 1 and (effort.workers or not small):
        with process_pool(count) as pool:
            for _ in range(count):
                pool.submit(prepare)
            yield pool, count
    else:
        yield None, count


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def require_seed(seed: object) -> None:
    check_count("seed", "None" if seed is None else seed, least=0)


def require_seconds(name: str, seconds: float | None) -> None:
    if seconds not in (None, math.inf) and not (is_number(seconds) and (seconds or 0) >= 0):
        raise BilevelError(f"{name} is {seconds!r}, but must be zero or more seconds.")


def require_kind(name: str, given: object, kind: type) -> None:
    if not isinstance(given, kind):
        raise BilevelError(f"{name} is a {type(given).__name__}, but must be a {kind.__name__}.")
