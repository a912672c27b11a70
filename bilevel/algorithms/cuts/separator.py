"""Solves the followers at a point of the relaxation, and gives cuts where they would do better."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algorithms.cuts.generator import CutGenerator
from bilevel.algorithms.cuts.improving_directions import DirectionCuts, ImprovingDirections, is_milp
from bilevel.algorithms.cuts.response_cuts import ResponseCuts, is_curved, linking_columns
from bilevel.algorithms.cuts.unbounded_rays import RayCuts
from bilevel.algorithms.cuts.value_function import Cut, CutWriter, Disjunct
from bilevel.algorithms.search import MpecState
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.exact_milp import solve_exactly

FAMILIES: tuple[type[CutGenerator], ...] = (ResponseCuts, DirectionCuts, RayCuts)


def is_finite(problem: Problem, followers: list[Level]) -> bool:
    """Whether these followers' cuts are sure to come to an end: they are linear or all integer, and bounded."""
    writer = CutWriter(problem)
    for level in followers:
        whole = level.owned.intersection(problem.integers)
        continuous = level.owned - whole
        if level.objective.degree(continuous) > 1 or is_curved(level, continuous):
            return False
        if not np.isfinite(
            (writer.upper - writer.lower)[[*whole, *level.mentioned.intersection(problem.integers)]]
        ).all():
            return False
    return True


class Separator:
    """Takes points of the problem, and gives cuts over the scaled columns of the search's relaxation."""

    def __init__(self, kkt: MpecState, followers: list[Level], deadline: Deadline) -> None:
        self._kkt, self._problem = kkt, kkt.search.structure.with_same_responses
        writer = CutWriter(self._problem)
        self._followers = [_Follower(self._problem, level, deadline) for level in followers]
        self._generators = [[family(kkt.search, level, writer, deadline) for family in FAMILIES] for level in followers]
        self.linking = sorted(set[int]().union(*(each.linking for each in self._followers)))
        """The columns of others that can change these followers' responses."""
        self.cuts: list[Cut] = []
        units = kkt.mpec.scaling.columns.tolist()
        self._scaled = {j: Function.column(j, unit) for j, unit in enumerate(units) if unit != 1}

    @property
    def has_margins(self) -> bool:
        return any(option.margin for cut in self.cuts for option in cut)

    def separate(self, answer: Vector) -> list[Cut]:
        """New cuts that the point breaks. The followers respond to it with its integers rounded.

        Those responses are offered to the kkt.
        """
        integers, rounded, cuts = list(self._problem.integers), answer.copy(), list[Cut]()
        rounded[integers] = np.round(answer[integers])
        responded = rounded.copy()
        for follower, generators in zip(self._followers, self._generators, strict=True):
            better = follower.respond(rounded)
            cuts += (cut for generator in generators for cut in generator.cuts(answer, better))
            if better is not None:
                changed = [*follower.level.columns, *follower.level.duals]
                responded[changed] = better[changed]
        if cuts or (answer[integers] % 1).any():
            self._submit(responded)
        return self._kept(cuts)

    def _submit(self, solution: Vector) -> None:
        """A response often violates a constraint of the leader's, which is quicker to see than to certify."""
        search, problem = self._kkt.search, self._problem
        if search.judge.objective(solution) < search.state.objective:
            violations = map(ScaledResidual(problem, solution).violation, problem.leader.rows)
            with suppress(ArithmeticError, ValueError):
                if len(problem.followers) > 1 or all(each <= tolerances.CERTIFICATE for each in violations):
                    search.submit(solution, "the followers' response")

    def knows(self, answer: Vector) -> bool:
        """Whether the followers have been solved at this decision before."""
        return all(follower.knows(answer) for follower in self._followers)

    def separate_quickly(self, answer: Vector) -> list[Cut]:
        """Those that need no solver."""
        return self._kept([cut for own in self._generators for each in own for cut in each.cheap_cuts(answer)])

    def _kept(self, cuts: list[Cut]) -> list[Cut]:
        duals = self._kkt.mpec.conditions.duals

        def scaled(option: Disjunct) -> Disjunct:
            return replace(option, body=option.body.substitute(duals).substitute(self._scaled))

        new = [tuple(map(scaled, cut)) for cut in cuts]
        self.cuts += new
        return new


class _Follower:
    """Solves one follower, at each decision once if it is a MILP."""

    def __init__(self, problem: Problem, level: Level, deadline: Deadline) -> None:
        self.level, self._problem, self._deadline = level, problem, deadline
        self.linking = linking_columns(level)
        self._milp = ImprovingDirections(problem, level) if is_milp(problem, level) else None
        self._known: dict[bytes, Vector | None] = {}

    def knows(self, point: Vector) -> bool:
        return (point[self.linking] + 0.0).tobytes() in self._known

    def respond(self, point: Vector) -> Vector | None:
        """The point with this follower's best response, if one is found."""
        key, changed = (point[self.linking] + 0.0).tobytes(), [*self.level.columns, *self.level.duals]
        if key not in self._known or self._milp is None:  # SCIP's precision depends on the answer beside it
            self._known[key] = self._solved(point)
        if (response := self._known[key]) is None:
            return None
        better = point.copy()
        better[changed] = response
        return better

    def _solved(self, point: Vector) -> Vector | None:
        if self._milp:
            program = self._milp.program_at(point)
            if (found := solve_exactly(program, self._deadline).point) is not None:
                return np.append(found, np.full(len(self.level.duals), math.nan))
            if self._deadline.expired:
                return None
        try:
            best = LowerLevelProblem(self._problem, self.level, point, self._deadline).best()
        except (ArithmeticError, ValueError):
            return None
        return None if best is None else np.concatenate(best)
