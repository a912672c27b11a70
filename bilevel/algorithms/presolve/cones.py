"""Writes each follower's squared cone ‖u‖² ≤ t² as ‖u‖ ≤ t, which is convex and has a multiplier at the apex."""

import math
from dataclasses import replace

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.reduction import Reduced, Reduction
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.classification import squared_cones
from bilevel.modeling.problem import Problem


def _why_not(problem: Problem, options: SolveOptions) -> str | None:
    return "local methods do better with the squares of a large model" if problem.size > settings.large_size else None


def _as_norms(problem: Problem, deadline: Deadline) -> Reduced[Problem] | None:
    if not (cones := squared_cones(problem)):
        return None
    followers = []
    for level in problem.followers:
        rows = tuple(cones[j].row if j in cones else row for j, row in zip(level.duals, level.rows, strict=True))
        followers.append(level if rows == level.rows else replace(level, rows=rows))

    def with_stated_duals(solution: Vector) -> Vector:
        solution = solution.copy()
        for j, cone in cones.items():
            is_apex = cone.radius.value(solution) <= tolerances.CERTIFICATE * cone.radius.scale(solution)
            solution[j] = math.nan if is_apex else solution[j] / cone.dual_factor(solution)
        return solution

    return Reduced(replace(problem, followers=tuple(followers)), with_stated_duals)


CONES = Reduction("second-order cones", _as_norms, _why_not)
