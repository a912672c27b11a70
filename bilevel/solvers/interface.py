"""What every solver takes and returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from importlib import metadata, util
from typing import Any

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Need, Program
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError

LONG_LP_NONZEROS = 10_000
"""From this size on one LP can take long, and HiGHS and SCIP hear no Ctrl-C within an LP of their search."""


class Stop(Enum):
    """Why a solver stopped, which is apart from how good its point is."""

    OPTIMAL = "optimal"
    CONVERGED = "converged"
    """To a local optimum, or to one that the solver is not known to prove."""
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
    duals: tuple[Vector, Vector] | None = None
    """From a local solver: the objective's change per unit of each row's and each column's bound."""
    verdict: str = ""
    """The solver's own words, where `stop` says less."""


def reported_bound(bound: object) -> float:
    """A solver's dual bound, which is no bound if it is missing or the solver's own infinity."""
    return bound if isinstance(bound, int | float) and abs(bound) < tolerances.INFINITY else -math.inf


@dataclass(frozen=True)
class Controls:
    """When to stop: at the deadline, or once the gap is within either figure."""

    deadline: Deadline
    relative_gap: float = 0.0
    absolute_gap: float = 0.0
    start: Vector | None = None
    """A point to begin from. Only a local solver gains by one that is not feasible."""
    duals: tuple[Vector, Vector] | None = None
    """Those of the outcome that had that point."""
    barrier: float | None = None
    """Where an interior-point solver's barrier parameter begins, in the objective's units. It then only falls."""
    tolerance: float | None = None
    """For a local solver, where a rough solution will do."""
    iterations: int | None = None
    """After which a local solver gives up."""


class Solver(ABC):
    name: str
    title: str
    package: str
    takes: frozenset[Need]
    is_global = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = dict(options or {})
        """The user's, under the solver's own names. They are set last, and so override ours."""

    def bad_options(self, cause: str) -> BilevelError:
        return BilevelError(f"{self.title} refused its solver_options: {cause}. Use the names in its own manual.")

    def bad_option(self, name: str, known: Collection[str]) -> BilevelError:
        if name in known:
            return self.bad_options(f"{name} cannot be {self.options[name]!r}")
        nearest = get_close_matches(name, known, n=1, cutoff=0.0)[0]
        return self.bad_options(f"it has no option {name!r}; the nearest is {nearest!r}")

    def version(self) -> str | None:
        """The version of the solver's Python package, if it is installed."""
        return metadata.version(self.package) if util.find_spec(self.package) else None

    def unavailable(self) -> str | None:
        """Why the solver cannot be used here, if it cannot."""
        return None if self.version() else f"not installed (pip install {self.package})"

    def warm_up(self) -> None:
        """Solve a trivial program, which loads the solver and tries its options."""
        self.solve(Program.assemble([Column(0.0, 1.0)], [], Function.column(0)), Controls(Deadline()))

    def solve(self, program: Program, controls: Controls) -> Outcome:
        """Minimise. The stop is never `INFEASIBLE_OR_UNBOUNDED`."""
        if controls.deadline.expired:
            return Outcome(Stop.LIMIT)
        if program.has_crossed_bounds:
            return Outcome(Stop.INFEASIBLE, bound=math.inf)
        outcome = self._run(program, controls)
        if outcome.stop in (Stop.UNBOUNDED, Stop.INFEASIBLE_OR_UNBOUNDED):
            outcome = self._run(program.with_cost(0 * program.cost), Controls(controls.deadline))
            if outcome.stop is Stop.OPTIMAL:
                return Outcome(Stop.UNBOUNDED, outcome.point)
            if outcome.stop in (Stop.LIMIT, Stop.FAILED):
                return Outcome(outcome.stop)
        if outcome.stop in (Stop.INFEASIBLE, Stop.INFEASIBLE_OR_UNBOUNDED):
            return Outcome(Stop.INFEASIBLE, bound=math.inf)
        return outcome

    def prove(self, program: Program, controls: Controls) -> Outcome:
        """As `solve`, for a caller that will rely on the bound. A solver may spend more time to be sure of it."""
        return self.solve(program, controls)

    @abstractmethod
    def _run(self, program: Program, controls: Controls) -> Outcome: ...
