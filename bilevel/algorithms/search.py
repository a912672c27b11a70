"""What is known so far in one solve: the best certified point and the best proved bound."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.certificate import Certificate
from bilevel.clock import Clock
from bilevel.reformulations.mpec import Mpec

Report = Callable[[str, float, float], None]
"""Takes the step under way, and the best value and bound: minimised, in the user's units."""


@dataclass(frozen=True)
class Incumbent:
    value: float
    """The leader's own objective, minimised and scaled."""
    point: Vector
    answer: Vector
    """The point as one of the problem."""
    certificate: Certificate


class Search:
    """Shared by the methods of one solve, which may run on two threads. All values are scaled."""

    def __init__(
        self,
        mpec: Mpec,
        clock: Clock,
        gap: float,
        certify: Callable[[Vector], Certificate],
        report: Report = lambda *_: None,
    ) -> None:
        self.mpec, self.clock, self.gap = mpec, clock, gap
        self.aim = gap / 2
        """The gap that methods work toward, which leaves room for rounding."""
        self.incumbent: Incumbent | None = None
        self.bound = -math.inf
        self.unbounded = False
        self.out_of_time = False
        """Whether a step used up its share of the time, which may be before the clock ends."""
        self.method = "relaxation"
        """What proved the bound."""
        self.rejected = Certificate()
        """The certificate of the last point that failed."""
        self.notes: list[str] = []
        self._certify, self._report = certify, report
        self._step = ""
        self._lock = threading.Lock()

    @property
    def best(self) -> float:
        return self.incumbent.value if self.incumbent else math.inf

    @property
    def allowance(self) -> float:
        """The gap at the incumbent, as a difference."""
        return self.gap * self._size

    @property
    def _size(self) -> float:
        return max(1 / self.mpec.scaling.objective, abs(self.best) if self.incumbent else 0.0)

    @property
    def cutoff(self) -> float:
        """Whatever is proved no better than this need not be searched."""
        return self.best - self.aim * self._size

    @property
    def proved(self) -> bool:
        return self.unbounded or self.bound == math.inf or self.best - self.bound <= self.allowance

    @property
    def over(self) -> bool:
        return self.unbounded or self.bound >= self.cutoff or self.clock.expired

    def begin(self, step: str) -> None:
        self._step = step
        self._tell()

    def offer(self, point: Vector) -> bool:
        """Take a point that is better and certified. Says whether the incumbent is now at least as good."""
        program, problem = self.mpec.program, self.mpec.conditions.problem
        point = np.clip(point[: program.width], program.lower, program.upper)
        answer = self.mpec.to_problem(point)
        try:
            value = problem.leader.objective.value(answer) / self.mpec.scaling.objective
        except (ArithmeticError, ValueError):
            return False
        with self._lock:
            if value >= self.best - tolerances.CANCELLATION * abs(value):
                return True
            began = time.perf_counter()
            certificate = self._certify(answer)
            if not certificate:
                self.rejected = certificate
                return False
            if self.incumbent is None:  # the last point found must still be certified within the time limit
                self.clock.shorten(time.perf_counter() - began)
            self.incumbent = Incumbent(value, point, answer, certificate)
            if self.bound > value + self.allowance:
                self.notes.append(f"A bound from {self.method} was withdrawn: a certified point beat it.")
                self.bound = -math.inf
        self._tell()
        return True

    def prove(self, bound: float, method: str) -> None:
        """Record that nothing is better than `bound`. One that a certified point beats is not believed."""
        with self._lock:
            if self.unbounded:
                return
            if bound > self.best + self.allowance:
                self.notes.append(f"A bound from {method} was ignored: a certified point beats it.")
            elif bound > self.bound:
                self.bound, self.method = bound, method
        self._tell()

    def prove_unbounded(self, point: Vector) -> None:
        """Record that the objective falls without end on a piece, if this point of the piece is certified."""
        with self._lock:
            answer = self.mpec.to_problem(point)
            if certificate := self._certify(answer):
                self.incumbent, self.unbounded = Incumbent(-math.inf, point, answer, certificate), True
                self.method = "an unbounded piece"

    def _tell(self) -> None:
        unit = self.mpec.scaling.objective
        self._report(self._step, self.best * unit, min(self.bound, self.best) * unit)
