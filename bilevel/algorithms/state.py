"""What is known so far in one solve: the best certified point and the best proved bound."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import lost_in_tolerance
from bilevel.algebra.program import Program
from bilevel.certificate.check import Certificate
from bilevel.certificate.lower_level import with_responses
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.classification import FollowerClass
from bilevel.modeling.problem import Kind, Problem
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.single_level import Reformulation
from bilevel.result import Stationarity
from bilevel.solvers.interface import Solver

Report = Callable[[str, float, float], None]
"""Takes the step under way, and the best value and bound: minimised, in the user's units."""
_COSTS_TOO_FAR_APART = (
    "There is no bound: beside the objective's largest terms, others are lost in the solvers' tolerance. "
    "Tighten the variables' bounds, or bring the coefficients closer together."
)


@dataclass(frozen=True)
class Incumbent:
    value: float
    """The leader's own objective, minimised and scaled."""
    point: Vector
    answer: Vector
    """The point as one of the problem."""
    certificate: Certificate
    stationarity: Stationarity | None = None
    """Where a local method converged to it."""
    method: str = ""
    """That method."""


@dataclass(frozen=True)
class Size:
    solver: str
    variables: int
    constraints: int
    integers: int

    @staticmethod
    def of(program: Program, solver: str, pairs: int = 0) -> "Size":
        constraints = (
            program.height + pairs + len(program.sos1) + len(program.complements) + 2 * len(program.indicators)
        )
        return Size(solver, program.width, constraints, int(program.integer.sum()))


class Search:
    """Shared by the methods of one solve, which may run on two threads. All values are scaled."""

    def __init__(
        self,
        mpec: Mpec,
        deadline: Deadline,
        gap: float,
        certify: Callable[[Vector], Certificate],
        report: Report = lambda *_: None,
        classes: tuple[FollowerClass, ...] = (),
        route: Reformulation | None = None,
        stated: Problem | None = None,
    ) -> None:
        self.stated = stated or mpec.conditions.problem
        """The problem with its limits as the user wrote them. A response may lie beyond those that were brought in."""
        self.mpec, self.deadline, self.gap, self.classes = mpec, deadline, gap, classes
        self.route = route or Reformulation(None)
        self.necessary = all(fact.smooth for fact in classes)
        """Whether every bilevel feasible point is in `mpec`, so that its bounds count."""
        self.sufficient = all(fact.convex for fact in classes)
        """Whether every KKT point is bilevel feasible."""
        self.stops_when_proved = True
        self.size = Size.of(mpec.program, "highs", len(mpec.pairs))
        """Of what the last solver got."""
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
        """Why there may be no proof."""
        self.remarks: list[str] = []
        """What the user should know even if there is one."""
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
    def closed(self) -> bool:
        """Whether the gap is closed within the route's restrictions."""
        return self.bound == math.inf or self.best - self.bound <= self.allowance

    @property
    def proved(self) -> bool:
        checked = self.incumbent is None or self.incumbent.certificate.scope == "global"
        return self.unbounded or (self.closed and checked and not self.route.restricted)

    @property
    def valid_bound(self) -> float:
        """The bound, if it holds for the problem itself."""
        return -math.inf if self.route.restricted else min(self.bound, self.best)

    @property
    def over(self) -> bool:
        return self.unbounded or self.bound >= self.cutoff or self.deadline.expired

    @cached_property
    def _lost_in_tolerance(self) -> float:
        return lost_in_tolerance(self.mpec.program)

    def begin(self, step: str) -> None:
        self._step = step
        self._tell()

    def hand_over(self, program: Program, solver: Solver, words: str) -> str:
        """Record what a solver gets. Gives the name of the method."""
        self.size, method = Size.of(program, solver.name), f"{words} on {solver.title}"
        if self.bound == -math.inf or not self.stops_when_proved:
            self.method = method
        return method

    def take_over(self, other: "Search") -> None:
        """Begin with the incumbent of a search of the same problem."""
        if best := other.incumbent:
            self.incumbent = replace(best, value=self._value(best.answer), point=self._nearest(best.answer))

    def offer(self, point: Vector) -> bool:
        """Take a point that is better and certified. Says whether the incumbent is now at least as good."""
        program = self.mpec.program
        point = np.clip(point[: program.width], program.lower, program.upper)
        return self.offer_answer(self.mpec.to_problem(point), point)

    def offer_answer(self, answer: Vector, point: Vector | None = None) -> bool:
        """The same for a point of the problem. One that fails may still hold a good decision of the leader's."""
        if self._consider(answer, point):
            return True
        problem = self.stated if any(not fact.convex for fact in self.classes) else self.mpec.conditions.problem
        if self.route.guesses or all(fact.kind is Kind.LINEAR for fact in self.classes) or self.deadline.expired:
            return False
        if (repaired := with_responses(problem, np.nan_to_num(answer), self.deadline)) is not None:
            used = frozenset().union(*(level.mentioned for level in problem.levels))
            without = repaired.copy()
            for follower, fact in zip(problem.followers, self.classes, strict=True):
                if not fact.qualified and used.isdisjoint(follower.duals):
                    without[follower.duals] = math.nan
            if not self._consider(repaired, None) and np.isnan(without).any():
                self._consider(without, None)
        return False

    def offer_response(self, answer: Vector) -> None:
        """The same for a point that is likely to break a row of the leader's, which is quicker to see."""
        problem = self.mpec.conditions.problem
        if self._value(answer) < self.best:
            residual = ScaledResidual(problem, answer)
            with suppress(ArithmeticError, ValueError):
                alone = len(problem.followers) == 1
                if not alone or all(residual.violation(row) <= tolerances.CERTIFICATE for row in problem.leader.rows):
                    self.offer_answer(answer)

    def offer_stationary(self, answer: Vector, classify: Callable[[], Stationarity | None], method: str) -> None:
        """Offer the point where a local method converged.

        It takes the place of an incumbent that is not known to be stationary, and is better only by rounding.
        """
        self.offer_answer(answer)
        best = self.incumbent
        if best is None or (best.stationarity and best.answer is not answer):
            return
        if best.answer is not answer:
            value = self._value(answer)
            if value > best.value + min(self.aim, tolerances.CERTIFICATE) * self._size:
                return
            best = Incumbent(value, self._nearest(answer), answer, self._certify(answer))
        if stationarity := classify() if best.certificate else None:
            self.incumbent = replace(best, stationarity=stationarity, method=method)

    def _value(self, answer: Vector) -> float:
        try:
            return self.mpec.conditions.problem.leader.objective.value(answer) / self.mpec.scaling.objective
        except (ArithmeticError, ValueError):
            return math.inf

    def _consider(self, answer: Vector, point: Vector | None) -> bool:
        if (value := self._value(answer)) == math.inf:
            return False
        with self._lock:
            stationary = self.incumbent is not None and self.incumbent.stationarity is not None
            margin = min(self.aim, tolerances.ZERO) if stationary else tolerances.CANCELLATION
            if value >= self.best - margin * abs(value):
                return True
            began = time.perf_counter()
            certificate = self._certify(answer)
            if not certificate:
                self.rejected = certificate
                return False
            if self.incumbent is None:  # the last point found must still be certified within the time limit
                self.deadline.shorten(time.perf_counter() - began)
            self.incumbent = Incumbent(value, self._nearest(answer) if point is None else point, answer, certificate)
            if self.bound > value + self.allowance:
                self.notes.append(f"A bound from {self.method} was withdrawn: a certified point beat it.")
                self.bound = -math.inf
        self._tell()
        return True

    def _nearest(self, answer: Vector) -> Vector:
        try:
            return self.mpec.from_problem(answer)
        except (ArithmeticError, ValueError):  # a function has no slope there
            return np.zeros(self.mpec.program.width)

    def prove_crossed(self) -> None:
        """Record that some limits leave no value at all."""
        self.bound, self.method = math.inf, "crossed bounds"

    def prove(self, bound: float, method: str) -> None:
        """Record that nothing is better than `bound`. One that a certified point beats is not believed."""
        with self._lock:
            if self.unbounded or not self.necessary:
                return
            size = max(1 / self.mpec.scaling.objective, abs(bound))
            if bound < math.inf and self._lost_in_tolerance > self.aim * size:
                self.notes.append(_COSTS_TOO_FAR_APART)
            elif bound > self.best + self.allowance:
                self.notes.append(f"A bound from {method} was ignored: a certified point beats it.")
            elif bound > self.bound:
                self.bound, self.method = bound, method
        self._tell()

    def prove_unbounded(self, point: Vector) -> None:
        """Record that the objective falls without end on a piece, if this point of the piece is certified."""
        with self._lock:
            answer = self.mpec.to_problem(point)
            if self.sufficient and (certificate := self._certify(answer)):
                self.incumbent, self.unbounded = Incumbent(-math.inf, point, answer, certificate), True
                self.method = "an unbounded piece"

    def prove_ray(self) -> None:
        """Record that the objective falls without end along a ray of feasible points from the incumbent."""
        assert self.incumbent is not None
        self.incumbent, self.unbounded = replace(self.incumbent, value=-math.inf), True
        self.method = "an unbounded ray"

    def _tell(self) -> None:
        unit = self.mpec.scaling.objective
        self._report(self._step, self.best * unit, self.valid_bound * unit)
