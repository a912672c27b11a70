"""Solves the followers at a point of the relaxation, and gives cuts where they would do better."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algorithms.cuts.generator import CutGenerator
from bilevel.algorithms.cuts.improving_directions import DirectionCuts
from bilevel.algorithms.cuts.milp_follower import MilpFollower, is_milp
from bilevel.algorithms.cuts.response_cuts import ResponseCuts, is_curved
from bilevel.algorithms.cuts.unbounded_rays import RayCuts
from bilevel.algorithms.cuts.value_function import Cut, CutWriter, Disjunct
from bilevel.algorithms.search import MpecState
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem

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
        self._followers, self._deadline = followers, deadline
        self._milps = [
            MilpFollower.of(self._problem, each) if is_milp(self._problem, each) else None for each in followers
        ]
        self._generators = [[family(kkt.search, level, writer, deadline) for family in FAMILIES] for level in followers]
        self.cuts: list[Cut] = []
        units = kkt.mpec.scaling.columns.tolist()
        self._scaled = {j: Function.column(j, unit) for j, unit in enumerate(units) if unit != 1}

    @property
    def has_margins(self) -> bool:
        return any(option.margin for cut in self.cuts for option in cut)

    def separate(self, solution: Vector) -> bool:
        """Add cuts that the solution violates, and say whether there are any. The responses are submitted."""
        responded, cuts = solution.copy(), list[Cut]()
        for follower, milp, generators in zip(self._followers, self._milps, self._generators, strict=True):
            better = self._with_response(follower, milp, solution)
            cuts += (cut for generator in generators for cut in generator.cuts(solution, better))
            if better is not None:
                changed = [*follower.columns, *follower.duals]
                responded[changed] = better[changed]
        if cuts:
            self._submit(responded)
        self.cuts += (tuple(map(self._in_relaxation, cut)) for cut in cuts)
        return bool(cuts)

    def _with_response(self, follower: Level, milp: MilpFollower | None, solution: Vector) -> Vector | None:
        """The solution with this follower's best response, if one is found."""
        better = solution.copy()
        if milp and (found := milp.respond(solution, self._deadline).point) is not None:
            better[milp.own], better[follower.duals] = found, math.nan
            return better
        if milp and self._deadline.expired:
            return None
        try:
            best = LowerLevelProblem(self._problem, follower, solution, self._deadline).best()
        except (ArithmeticError, ValueError):
            return None
        if best is None:
            return None
        better[list(follower.columns)], better[follower.duals] = best
        return better

    def _submit(self, solution: Vector) -> None:
        """A response often violates a constraint of the leader's, which is quicker to see than to certify."""
        search, problem = self._kkt.search, self._problem
        if search.judge.objective(solution) < search.state.objective:
            violations = map(ScaledResidual(problem, solution).violation, problem.leader.rows)
            with suppress(ArithmeticError, ValueError):
                if len(problem.followers) > 1 or all(each <= tolerances.CERTIFICATE for each in violations):
                    search.submit(solution, "the followers' response")

    def _in_relaxation(self, disjunct: Disjunct) -> Disjunct:
        return replace(
            disjunct, body=disjunct.body.substitute(self._kkt.mpec.conditions.duals).substitute(self._scaled)
        )
