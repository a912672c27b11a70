"""What the choice of methods reads about a problem. Each fact is computed once, when it is first asked for."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

from bilevel.algorithms import sizes
from bilevel.algorithms.log import Log
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.pipeline import KKT_STEPS, Presolved, presolve
from bilevel.deadline import Deadline
from bilevel.garbage import collection_paused
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.problem import Kind, Level, Problem
from bilevel.reformulations.binary_expansion import grids_of
from bilevel.reformulations.encodings.big_m import BIG_M
from bilevel.reformulations.kkt import derive
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import linearise
from bilevel.reformulations.single_level import Reformulation

Fact = TypeVar("Fact")


class OutOfTime(Exception):
    """The deadline passed while the KKT reformulation was being derived."""


@collection_paused()
def derive_kkt(
    problem: Problem, deadline: Deadline, fritz_john: bool = False, parts: Sequence[Level] | None = None
) -> Mpec:
    """With price × quantity made linear, and scaled. The arguments are those of `derive`."""
    conditions = None if deadline.expired else derive(problem, fritz_john, parts, conic=True)
    conditions = None if conditions is None or deadline.expired else linearise(conditions, deadline)
    if conditions is None or deadline.expired:
        raise OutOfTime
    return Mpec.of(conditions)


class Structure:
    def __init__(
        self,
        stated: Problem,
        presolved: Presolved[Problem],
        options: SolveOptions,
        deadline: Deadline,
        log: Log,
        kkt: Mpec | None = None,
    ) -> None:
        """`kkt` is given for a part of an MPEC, whose problem has neither followers nor constraints."""
        self.is_part = kkt is not None
        if kkt is not None:
            self.presolved_kkt = Presolved(kkt, kkt)
            self.reformulation = Reformulation([BIG_M] * len(kkt.pairs))
        self._options, self._deadline, self._log = options, deadline, log
        self._facts: dict[object, Any] = {}
        self.stated = stated
        """As the user wrote it."""
        self.problem = presolved.form
        """After presolve."""
        self.with_same_responses = presolved.with_same_responses
        """The problem in which followers are solved. A response may lie beyond the bounds that presolve tightened."""
        self.followers = classify_followers(self.with_same_responses)
        self.kind = max((follower.kind for follower in self.followers), default=Kind.LINEAR)
        """Of the hardest follower."""
        self.is_convex = all(follower.convex for follower in self.followers)
        """Whether every KKT point is bilevel feasible."""
        self.is_smooth = all(follower.smooth for follower in self.followers)
        """Whether every bilevel-feasible point meets the KKT or Fritz John conditions, so that their bounds hold."""
        self.assumptions = tuple(follower.caveats[0] for follower in self.followers if follower.asserted)
        self.grids = grids_of(self.problem, options.reformulation.expansions)

    def fact(self, compute: Callable[["Structure"], Fact]) -> Fact:
        """What a function finds in this structure. A method's own analysis is kept this way, and so is done once."""
        if compute not in self._facts:
            self._facts[compute] = compute(self)
        return self._facts[compute]

    @property
    def has_kkt(self) -> bool:
        """Whether it has been derived yet."""
        return "presolved_kkt" in vars(self)

    @cached_property
    def presolved_kkt(self) -> Presolved[Mpec]:
        options, log = self._options, self._log
        log.begin("deriving the optimality conditions")
        with log.stage("KKT reformulation"):
            # A local solver needs KKT multipliers, and so does a big-M of the user's.
            mpec = derive_kkt(self.problem, self._deadline, not (options.is_local or options.reformulation.guesses))
            log.line(f"KKT reformulation: {sizes.of_kkt(mpec)}.")
            return presolve(mpec, KKT_STEPS, sizes.change_of_kkt, options, self._deadline, log)

    @property
    def kkt(self) -> Mpec:
        """The followers' optimality conditions under the leader. Raises `OutOfTime`."""
        return self.presolved_kkt.form

    @cached_property
    def reformulation(self) -> Reformulation:
        """How those are written for a solver."""
        asked = self._options.reformulation
        return Reformulation(None if asked.default is None else asked.by_pair(self.kkt.conditions), self.grids)
