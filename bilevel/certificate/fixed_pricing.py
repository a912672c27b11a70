"""The duals of a follower with `pricing="fixed"`, where the model does not use them and so the search finds none."""

from contextlib import suppress
from dataclasses import replace

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.deadline import Deadline
from bilevel.modeling.follower import has_fixed_pricing
from bilevel.modeling.problem import Problem


def with_fixed_prices(problem: Problem, point: Vector) -> Vector:
    """Duals that fail the certificate's check are left out."""
    for level in problem.followers:
        rest = replace(level, columns=tuple(j for j in level.columns if not problem.columns[j].integer))
        if has_fixed_pricing(level.block) and 0 < len(rest.columns) < len(level.columns):
            with suppress(ArithmeticError, ValueError):
                if best := LowerLevelProblem(problem, rest, point, Deadline()).best(globally=False):
                    priced = point.copy()
                    priced[level.duals] = best[1]
                    errors = LowerLevelProblem(problem, rest, priced, Deadline()).dual_errors()
                    point = priced if all(error <= tolerances.CERTIFICATE for error, _ in errors) else point
    return point
