"""Runs jobs side by side through `concurrent.futures`, none of them twice."""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import replace

from bilevel.algorithms.methods.benders.subproblems import Answer, Exact, Job
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.parallel.checkpoint import Checkpoint
from bilevel.parallel.executor import POLL_SECONDS, Workers
from bilevel.parallel.processes import usable_cores
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver, Stop

_Done = tuple[Answer, bool]


def run_job(job: Job, deadline: Deadline) -> _Done:
    """The answer, and whether it is final: one that the run's own limit cut short is not worth keeping."""
    had_its_time = isinstance(job, Exact) and job.seconds is not None and job.seconds <= deadline.remaining
    answer = job.run(deadline)
    own_limit = had_its_time and len(answer.point) > 0 and not deadline.expired
    return answer, answer.stop is not Stop.FAILED and (answer.stop is not Stop.LIMIT or own_limit)


def _resumed(job: Job, answer: Answer) -> Job:
    return (
        replace(job, start=answer.point[job.part.commitments]) if isinstance(job, Exact) and len(answer.point) else job
    )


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
        self._known: dict[str, Answer] = {}
        self.solved, self.reused = Counter[type](), Counter[type]()
        """By kind of job. Reused ones came from the checkpoint."""

    def run(
        self, jobs: Sequence[Job], deadline: Deadline, tick: Callable[[int, int], None] = lambda *_: None
    ) -> list[Answer]:
        """An answer for each job, in order. `tick` gets how many are done, and of how many."""
        keys = [job.key for job in jobs]
        waiting = deque(
            (key, job) for key, job in dict(zip(keys, jobs, strict=True)).items() if not self._has(key, job)
        )
        total, cut_short, allotted = len(waiting), dict[str, tuple[Job, Answer]](), dict[str, float]()
        running: dict[Future[_Done], tuple[str, Job]] = {}
        batch, grace = deadline.part(), None
        with self._pool as pool:
            try:
                while running or (waiting and not deadline.expired):
                    while waiting and not deadline.expired and len(running) < self._room(waiting[0][1]):
                        share = 1 / math.ceil(len(waiting) / self._workers)
                        key, job = waiting.popleft()
                        own = batch.part(share if isinstance(job, Exact) else 1.0)
                        allotted[key] = own.remaining
                        running[pool.submit(run_job, job, own)] = key, job
                    wait(running, POLL_SECONDS, FIRST_COMPLETED)
                    for future in [each for each in running if each.done()]:
                        key, job = running.pop(future)
                        if pool.was_lost(future):
                            waiting.appendleft((key, job))
                            continue
                        answer, final = future.result()
                        if final:
                            self._keep(key, job, answer)
                        elif key not in cut_short or answer.value <= cut_short[key][1].value:
                            cut_short[key] = job, answer
                    if not (waiting or running):  # the time that others have left over goes to those cut short
                        unfinished = [key for key in cut_short if key not in self._known]
                        more = deadline.remaining / max(1, math.ceil(len(unfinished) / self._workers))
                        waiting += [(key, _resumed(*cut_short[key])) for key in unfinished if more > allotted[key]]
                    tick(total - len(waiting) - len(running), total)
                    if deadline.expired:
                        grace = grace or Deadline(
                            0.0 if deadline.interrupted and self._pool.is_remote else settings.job_grace_seconds
                        )
                        if grace.expired:
                            break
            finally:
                batch.stop()
                for future in running:
                    future.cancel()
        answers = {key: answer for key, (_, answer) in cut_short.items()} | self._known
        return [answers.get(key) or Answer(Stop.LIMIT) for key in keys]

    def _room(self, job: Job) -> int:
        """A long job's share of the time is set as it starts, so it does not queue. Short ones do."""
        return self._workers * (1 if isinstance(job, Exact) or not self._pool.is_remote else 3)

    @property
    def _workers(self) -> int:
        return self._remote_workers if self._pool.is_remote else self._pool.threads

    def _has(self, key: str, job: Job) -> bool:
        if key not in self._known and (saved := self._checkpoint.get(key)):
            with suppress(KeyError, TypeError, ValueError):  # damaged, and so solved again
                self._known[key] = Answer(**{**saved, "stop": Stop(saved["stop"])})
                self.reused[type(job)] += 1
        return key in self._known

    def _keep(self, key: str, job: Job, answer: Answer) -> None:
        self._known[key] = answer
        self.solved[type(job)] += 1
        self._checkpoint.put(key, {**vars(answer), "stop": answer.stop.value})
