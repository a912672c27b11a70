"""The state of one search: its incumbent, its bound and its notes. Status and gap are decided here alone."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from bilevel import tolerances
from bilevel.algorithms.log import Log
from bilevel.algorithms.notes import Note, Shown
from bilevel.algorithms.settings import settings
from bilevel.certificate.check import Certificate
from bilevel.deadline import Deadline
from bilevel.result import Result, Stationarity, Status

Point = TypeVar("Point")


@dataclass(frozen=True)
class Incumbent(Generic[Point]):
    objective: float
    point: Point
    certificate: Certificate
    source: str
    caveats: tuple[str, ...] = ()
    """Why the point cannot be called optimal, whatever the bound."""
    stationarity: Stationarity | None = None
    """If a local method converged to it."""


@dataclass(frozen=True)
class Judge(Generic[Point]):
    """How the points of a problem are valued and checked."""

    objective: Callable[[Point], float]
    """Minimised, and infinite where it is undefined."""
    certify: Callable[[Point], Certificate]
    sign: int = 1
    """The user's objective is this times the minimised one."""


class SearchState(Generic[Point]):
    """Methods change it only through `submit_…` and `note`, from any thread. Values are minimised, and not scaled."""

    def __init__(
        self, judge: Judge[Point], gap: float, deadline: Deadline, log: Log | None = None, absolute_gap: float = 0.0
    ) -> None:
        self._absolute_gap = absolute_gap
        self._judge, self._gap, self._deadline, self._log = judge, gap, deadline, log or Log(is_silent=True)
        self._has_time_limit = deadline.time_limit is not None
        self._incumbent: Incumbent[Point] | None = None
        self._bound, self._bound_source = -math.inf, ""
        self._rejected = Certificate()
        self.certificate_seconds = 0.0
        """What the last certificate took."""
        self._notes: list[tuple[Note, dict[str, object]]] = []
        self._lock = threading.Lock()

    @property
    def incumbent(self) -> Incumbent[Point] | None:
        return self._incumbent

    @property
    def rejected(self) -> Certificate:
        """The certificate of the last point that failed."""
        return self._rejected

    @property
    def objective(self) -> float:
        """The incumbent's. It is +∞ without one, and −∞ if the problem is unbounded."""
        return self._incumbent.objective if self._incumbent else math.inf

    @property
    def bound(self) -> float:
        return min(self._bound, self.objective)

    @property
    def allowance(self) -> float:
        """The gap that the user allows, as a difference from the incumbent's objective."""
        size = abs(self.objective) if math.isfinite(self.objective) else 0.0
        return max(self._gap * max(1.0, size), self._absolute_gap)

    @property
    def cutoff(self) -> float:
        """What is proved no better than this need not be searched. Half of the gap is left for rounding."""
        return self.objective - self.allowance / 2

    @property
    def is_closed(self) -> bool:
        """Whether the bound is within the gap, or shows the problem infeasible."""
        return self.bound == self.objective or self.objective - self.bound <= self.allowance

    @property
    def is_proved(self) -> bool:
        best = self._incumbent
        is_exact = best is None or (best.certificate.scope == "global" and not best.caveats)
        return self.objective == -math.inf or (self.is_closed and is_exact)

    @property
    def is_out_of_time(self) -> bool:
        return self._deadline.expired or self.has(Note.TIME_LIMIT)

    @property
    def was_capped(self) -> bool:
        """Whether there was no time limit, and a method was stopped because it might never have ended."""
        return self.has(Note.TIME_LIMIT) and not self._has_time_limit and not self._deadline.interrupted

    def has(self, *codes: Note) -> bool:
        return any(code in codes for code, _ in self._notes)

    def note(self, code: Note, **details: object) -> None:
        if (code, details) not in self._notes:
            self._notes.append((code, details))

    def submit_point(
        self, point: Point, source: str, certify: Callable[[], Certificate] | None = None, caveats: Sequence[str] = ()
    ) -> bool:
        """Take a point that is better and passes its certificate. Says whether the incumbent is now as good.

        `certify` is for a method that has solved each follower's own problem itself.
        """
        if (objective := self._judge.objective(point)) == math.inf:
            return False
        with self._lock:
            best = self._incumbent
            margin = min(self._gap / 2, tolerances.ZERO) if best and best.stationarity else tolerances.CANCELLATION
            if objective >= self.objective - margin * abs(objective):
                return True
            timer = Deadline()
            if not (certificate := certify() if certify else self._judge.certify(point)):
                self._rejected = certificate
                return False
            self.certificate_seconds = timer.elapsed
            if best is None:  # the last point found must still be certified within the time limit
                self._deadline.shorten(timer.elapsed)
            self._incumbent = Incumbent(objective, point, certificate, source, tuple(caveats))
            if self._bound > objective + self.allowance:
                self.note(Note.BOUND_REFUTED, method=self._bound_source)
                self._bound = -math.inf
        self._report(source)
        return True

    def submit_stationary(self, point: Point, source: str, classify: Callable[[], Stationarity | None]) -> None:
        """Label a submitted point at which a local method converged.

        It replaces an incumbent that is not known to be stationary, and is better only by rounding.
        """
        best = self._incumbent
        if best is not None and best.point is not point:
            objective = self._judge.objective(point)
            rounding = min(self._gap / 2, tolerances.CERTIFICATE) * max(1.0, abs(best.objective))
            if best.stationarity or objective > best.objective + rounding:
                return
            best = Incumbent(objective, point, self._judge.certify(point), source)
        if best is not None and best.certificate and (stationarity := classify()):
            self._incumbent = replace(best, source=source, stationarity=stationarity)

    def submit_unbounded(self, point: Point, source: str) -> None:
        """Record that the objective falls without end along feasible points from this one, if it is certified."""
        with self._lock:
            if certificate := self._judge.certify(point):
                self._incumbent, self._bound_source = Incumbent(-math.inf, point, certificate, source), source

    def submit_bound(self, bound: float, source: str) -> None:
        """Record that nothing is better than `bound`; +∞ proves infeasibility. A certified point can refute it."""
        with self._lock:
            if self.objective == -math.inf:
                return
            if bound > self.objective + self.allowance:
                self.note(Note.BOUND_REFUTED, method=source)
            elif bound > self._bound:
                self._bound, self._bound_source = bound, source
        self._report(self._bound_source)

    def lower_bound_to(self, infimum: float) -> None:
        """Record that feasible points come arbitrarily near this value, which may lie below the bound so far."""
        with self._lock:
            self._bound = min(self._bound, infimum)

    def notes(self, *shown: Shown) -> list[str]:
        """The words of the notes of these kinds, other than on the time."""
        recorded = ((code, details) for code, details in self._notes if code is not Note.TIME_LIMIT)
        return [code.template.format(**details) for code, details in recorded if code.shown in shown]

    def result(self, method: str) -> Result:
        """`method` names the result if nothing has proved a bound or found a stationary point."""
        best, (objective, bound, gap) = self._incumbent, self._figures()
        stationarity = best.stationarity if best and not self.is_proved else None
        if self.objective == -math.inf:
            status = Status.UNBOUNDED
        elif best is None:
            status = Status.INFEASIBLE if self.is_proved else Status.UNKNOWN
        else:
            status = Status.OPTIMAL if self.is_proved else Status.LOCAL if stationarity else Status.FEASIBLE
        notes = []
        if not self.is_proved:
            local = [Shown.WITHOUT_STATIONARY_POINT] if stationarity is None and bound is None else []
            notes = [*self._ending(), *self.notes(Shown.WITHOUT_PROOF, *local), *(best.caveats if best else ())]
        return Result(
            status,
            objective,
            bound,
            gap,
            best.source if best and stationarity else self._bound_source or method,
            self._deadline.elapsed,
            best.certificate if best else self._rejected,
            tuple(dict.fromkeys([*notes, *self.notes(Shown.ALWAYS)])),
            self._deadline.interrupted,
            stationarity=stationarity,
            statistics=tuple(self._log.stages),
            _is_out_of_time=self.is_out_of_time and not self.was_capped,
        )

    def _ending(self) -> list[str]:
        if self._deadline.interrupted:
            return [Note.INTERRUPTED.template]
        if self.was_capped:
            return [Note.OPEN_ENDED.template.format(seconds=settings.open_ended_seconds)]
        return [Note.TIME_LIMIT.template] if self.is_out_of_time else []

    def _figures(self) -> tuple[float | None, float | None, float | None]:
        """The objective, the bound and the gap, as the user sees them."""
        objective, bound = (
            self._judge.sign * float(value) + 0.0 if math.isfinite(value) else None
            for value in (self.objective, self.bound)
        )
        if objective is None or bound is None:
            return objective, bound, None
        return objective, bound, abs(objective - bound) / max(1.0, abs(objective))

    def _report(self, source: str) -> None:
        self._log.update(*self._figures(), source)
