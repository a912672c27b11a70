"""Schedules Benders subproblems on the workers.

Each is solved once, and saved in the checkpoint. Under a time limit the MILPs share the time, and those that were cut
short resume with what the others have left over.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import replace

from bilevel.algorithms.methods.benders.subproblems import ExactJob, Job, JobResult
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.parallel.checkpoint import Checkpoint
from bilevel.parallel.executor import POLL_SECONDS, Workers
from bilevel.parallel.processes import usable_cores
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver, Stop

_Done = tuple[JobResult, bool]


def run_job(job: Job, deadline: Deadline) -> _Done:
    """The result, and whether it is final. One that the whole run's time limit cut short is not."""
    had_its_time = isinstance(job, ExactJob) and job.seconds is not None and job.seconds <= deadline.remaining
    result = job.run(deadline)
    own_limit = had_its_time and len(result.point) > 0 and not deadline.expired
    return result, result.stop is not Stop.FAILED and (result.stop is not Stop.LIMIT or own_limit)


def _resumed(job: Job, result: JobResult) -> Job:
    if isinstance(job, ExactJob) and len(result.point):
        return replace(job, start=result.point[job.recourse.commitments])
    return job


class Dispatcher:
    def __init__(
        self,
        executor: Executor | None = None,
        workers: int | None = None,
        solver: Solver | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._remote_workers, self._checkpoint = workers or usable_cores(), checkpoint or Checkpoint(None)
        threads = min(self._remote_workers, usable_cores()) if isinstance(solver, Highs | None) else 1
        self._pool = Workers(executor, threads)
        self._known: dict[str, JobResult] = {}
        self.solved, self.reused = Counter[type](), Counter[type]()
        """By kind of job. Reused ones came from the checkpoint."""

    def run(
        self, jobs: Sequence[Job], deadline: Deadline, tick: Callable[[int, int], None] = lambda *_: None
    ) -> list[JobResult]:
        """A result for each job, in order. `tick` gets the number that are done, and the total."""
        keys = [job.key for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        waiting = deque((key, job) for key, job in distinct.items() if not self._has(key, job))
        total, cut_short, allotted = len(waiting), dict[str, tuple[Job, JobResult]](), dict[str, float]()
        running: dict[Future[_Done], tuple[str, Job]] = {}
        batch, grace = deadline.part(), None
        with self._pool as pool:
            try:
                while running or (waiting and not deadline.expired):
                    while waiting and not deadline.expired and len(running) < self._capacity(waiting[0][1]):
                        share = 1 / math.ceil(len(waiting) / self._workers)
                        key, job = waiting.popleft()
                        own = batch.part(share if isinstance(job, ExactJob) else 1.0)
                        allotted[key] = own.remaining
                        running[pool.submit(run_job, job, own)] = key, job
                    wait(running, POLL_SECONDS, FIRST_COMPLETED)
                    for future in [each for each in running if each.done()]:
                        key, job = running.pop(future)
                        if pool.was_lost(future):
                            waiting.appendleft((key, job))
                            continue
                        result, final = future.result()
                        if final:
                            self._keep(key, job, result)
                        elif key not in cut_short or result.value <= cut_short[key][1].value:
                            cut_short[key] = job, result
                    if not (waiting or running):  # the time that others have left over goes to those cut short
                        unfinished = [key for key in cut_short if key not in self._known]
                        more = deadline.remaining / max(1, math.ceil(len(unfinished) / self._workers))
                        waiting += [(key, _resumed(*cut_short[key])) for key in unfinished if more > allotted[key]]
                    tick(total - len(waiting) - len(running), total)
                    if deadline.expired:
                        is_abandoned = deadline.interrupted and pool.is_remote  # remote jobs do not hear Ctrl-C
                        grace = grace or Deadline(0.0 if is_abandoned else settings.job_grace_seconds)
                        if grace.expired:
                            break
            finally:
                batch.stop()
                for future in running:
                    future.cancel()
        results = {key: result for key, (_, result) in cut_short.items()} | self._known
        return [results.get(key) or JobResult(Stop.LIMIT) for key in keys]

    def _capacity(self, job: Job) -> int:
        """How many jobs may be submitted at once. A MILP gets its share of the time as it starts, so none queues."""
        return self._workers * (1 if isinstance(job, ExactJob) or not self._pool.is_remote else settings.queued_lps)

    @property
    def _workers(self) -> int:
        return self._remote_workers if self._pool.is_remote else self._pool.threads

    def _has(self, key: str, job: Job) -> bool:
        if key not in self._known and (saved := self._checkpoint.get(key)):
            with suppress(KeyError, TypeError, ValueError):  # damaged, and so solved again
                self._known[key] = JobResult(**{**saved, "stop": Stop(saved["stop"])})
                self.reused[type(job)] += 1
        return key in self._known

    def _keep(self, key: str, job: Job, result: JobResult) -> None:
        self._known[key] = result
        self.solved[type(job)] += 1
        self._checkpoint.put(key, {**vars(result), "stop": result.stop.value})
