"""What every solver takes and returns."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from enum import Enum
from functools import cache
from importlib import metadata, util
from typing import ClassVar

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.clock import Clock


class Stop(Enum):
    """Why a solver stopped, which is apart from how good its point is."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"
    CUTOFF = "cutoff"
    LIMIT = "limit"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    stop: Stop
    point: Vector | None = None
    bound: float = -math.inf


@dataclass(frozen=True)
class Effort:
    """When to stop: at the clock's end, or once the gap is within either figure."""

    clock: Clock
    relative_gap: float = 0.0
    absolute_gap: float = 0.0
    start: Vector | None = None
    """A feasible point to begin from."""


class Solver(ABC):
    name: ClassVar[str]
    title: ClassVar[str]
    package: ClassVar[str]
    takes_sos1: ClassVar[bool]
    takes_nonlinear: ClassVar[bool]

    def version(self) -> str | None:
        """The version of the solver's Python package, if it is installed."""
        return metadata.version(self.package) if util.find_spec(self.package) else None

    def unavailable(self) -> str | None:
        """Why the solver cannot be used here, if it cannot."""
        return None if self.version() else f"not installed (pip install {self.package})"

    def solve(self, program: Program, effort: Effort) -> Outcome:
        """Minimise. The answer is never `INFEASIBLE_OR_UNBOUNDED`."""
        if effort.clock.expired:
            return Outcome(Stop.LIMIT)
        if program.has_crossed_bounds:
            return Outcome(Stop.INFEASIBLE, bound=math.inf)
        outcome = self._run(program, effort)
        if outcome.stop in (Stop.UNBOUNDED, Stop.INFEASIBLE_OR_UNBOUNDED):
            outcome = self._run(program.with_cost(0 * program.cost), Effort(effort.clock))
            if outcome.stop is Stop.OPTIMAL:
                return Outcome(Stop.UNBOUNDED, outcome.point)
            if outcome.stop in (Stop.LIMIT, Stop.FAILED):
                return Outcome(outcome.stop)
        if outcome.stop in (Stop.INFEASIBLE, Stop.INFEASIBLE_OR_UNBOUNDED):
            return Outcome(Stop.INFEASIBLE, bound=math.inf)
        return outcome

    @abstractmethod
    def _run(self, program: Program, effort: Effort) -> Outcome: ...


def run_until_interrupted(solver: str, run: Callable[[], object], cancel: Callable[[], object], clock: Clock) -> None:
    """Run a solver on its own thread, so that this one can still hear Ctrl-C and cancel it."""
    job = _thread_of(solver, os.getpid()).submit(run)
    abandoned = False
    while not job.done():
        try:
            wait([job], timeout=0.05)
        except KeyboardInterrupt:
            abandoned = True
        if (abandoned or clock.expired) and job.running():
            cancel()
    if abandoned:
        raise KeyboardInterrupt
    job.result()


@cache
def _thread_of(solver: str, _process: int) -> ThreadPoolExecutor:
    """Always the same thread: SCIP keeps a slot for each one that it has run on, and crashes when they run out."""
    return ThreadPoolExecutor(1, thread_name_prefix=solver)
