"""Runs jobs side by side through `concurrent.futures`, none of them twice."""

import math
import os
import warnings
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace

from bilevel.clock import Clock
from bilevel.decomposition.checkpoint import Checkpoint
from bilevel.decomposition.subproblems import Answer, Exact, Job
from bilevel.errors import BilevelError
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver, Stop

_POLL_SECONDS = 0.2
_GRACE_SECONDS = 3.0  # for jobs to hand in their best point after the time limit
_Done = tuple[Answer, bool]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_job(job: Job, clock: Clock | float) -> _Done:
    """The answer, and whether it is final: one that the run's own limit cut short is not worth keeping."""
    clock = clock if isinstance(clock, Clock) else Clock(clock)
    had_its_time = isinstance(job, Exact) and job.seconds is not None and job.seconds <= clock.remaining
    answer = job.run(clock)
    own_limit = had_its_time and len(answer.point) > 0 and not clock.expired
    return answer, answer.stop is not Stop.FAILED and (answer.stop is not Stop.LIMIT or own_limit)


def _resumed(job: Job, answer: Answer) -> Job:
    return (
        replace(job, start=answer.point[job.part.commitments]) if isinstance(job, Exact) and len(answer.point) else job
    )


class Dispatcher:
    """Without an executor, or once that has failed, jobs run on threads: HiGHS releases Python's lock."""

    def __init__(
        self, executor: Executor | None, workers: int | None, solver: Solver | None, checkpoint: Checkpoint | None
    ) -> None:
        self._executor, self._checkpoint = executor, checkpoint
        self._threads = min(workers or _cores(), _cores()) if isinstance(solver, Highs | None) else 1
        self._workers = self._threads if executor is None else workers or _cores()
        self._known: dict[str, Answer] = {}
        self.solved, self.reused = Counter[type](), Counter[type]()
        """By kind of job. Reused ones came from the checkpoint."""

    def run(
        self, jobs: Sequence[Job], clock: Clock, tick: Callable[[int, int], None] = lambda *_: None
    ) -> list[Answer]:
        """An answer for each job, in order. `tick` gets how many are done, and of how many."""
        keys = [job.key for job in jobs]
        waiting = deque(
            (key, job) for key, job in dict(zip(keys, jobs, strict=True)).items() if not self._has(key, job)
        )
        total, cut_short, allotted = len(waiting), dict[str, tuple[Job, Answer]](), dict[str, float]()
        running: dict[Future[_Done], tuple[str, Job, bool]] = {}
        batch, grace = clock.part(), None
        with ThreadPoolExecutor(self._threads) as threads:
            try:
                while running or (waiting and not clock.expired):
                    while waiting and not clock.expired and len(running) < self._room(waiting[0][1]):
                        share = 1 / math.ceil(len(waiting) / self._workers)
                        key, job = waiting.popleft()
                        own = batch.part(share if isinstance(job, Exact) else 1.0)
                        allotted[key] = own.remaining
                        running[self._submit(job, own, threads)] = key, job, self._executor is not None
                    wait(running, _POLL_SECONDS, FIRST_COMPLETED)
                    for future in [each for each in running if each.done()]:
                        key, job, remote = running.pop(future)
                        if remote and self._failed(future):
                            waiting.appendleft((key, job))
                            continue
                        answer, final = future.result()
                        if final:
                            self._keep(key, job, answer)
                        elif key not in cut_short or answer.value <= cut_short[key][1].value:
                            cut_short[key] = job, answer
                    if not (waiting or running):  # the time that others have left over goes to those cut short
                        unfinished = [key for key in cut_short if key not in self._known]
                        more = clock.remaining / max(1, math.ceil(len(unfinished) / self._workers))
                        waiting += [(key, _resumed(*cut_short[key])) for key in unfinished if more > allotted[key]]
                    tick(total - len(waiting) - len(running), total)
                    if clock.expired:
                        grace = grace or Clock(0.0 if clock.interrupted and self._executor else _GRACE_SECONDS)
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
        return self._workers * (1 if isinstance(job, Exact) or self._executor is None else 3)

    def _submit(self, job: Job, clock: Clock, threads: Executor) -> Future[_Done]:
        if self._executor is not None:
            try:
                return self._executor.submit(run_job, job, clock.remaining)
            except (RuntimeError, OSError) as error:
                self._give_up(error)
        return threads.submit(run_job, job, clock)

    def _failed(self, future: Future[_Done]) -> bool:
        """A fault of the job's own shows again when it is run here."""
        error = RuntimeError("a job was cancelled") if future.cancelled() else future.exception()
        if error is None or isinstance(error, BilevelError):
            return False
        self._give_up(error)
        return True

    def _give_up(self, error: BaseException) -> None:
        if self._executor is not None:
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            warnings.warn(f"The workers failed ({cause}), so the rest is solved in this process.", stacklevel=1)
        self._executor, self._workers = None, self._threads

    def _has(self, key: str, job: Job) -> bool:
        if key not in self._known and self._checkpoint and (saved := self._checkpoint.get(key)):
            self._known[key] = saved
            self.reused[type(job)] += 1
        return key in self._known

    def _keep(self, key: str, job: Job, answer: Answer) -> None:
        self._known[key] = answer
        self.solved[type(job)] += 1
        if self._checkpoint:
            try:
                self._checkpoint.put(key, answer)
            except BilevelError as error:
                self._checkpoint = None
                warnings.warn(f"{error} This run goes on without saving.", stacklevel=1)
