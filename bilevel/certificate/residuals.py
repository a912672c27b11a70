"""The scale against which an error at a point is measured."""

import math
from collections.abc import Container

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Row
from bilevel.modeling.problem import Problem


class ScaledResidual:
    """Measures errors at one point, each against the largest term of its own function.

    Integers are exact, so their terms are first folded into the constant. Otherwise the M of
    M·(1 − z) would excuse any error in a constraint that z = 1 has switched on.
    """

    def __init__(self, problem: Problem, point: Vector) -> None:
        self._point = point
        self._integers = {column: Function.number(point.item(column)) for column in problem.integers}

    def scale(self, function: Function) -> float:
        largest = max(map(abs, function.term_values(self._point)), default=0.0)
        if (folded := function.substitute(self._integers)) is function:
            return max(largest, function.least_scale(self._point))
        return max(folded.scale(self._point), tolerances.ROUNDING * largest / tolerances.CERTIFICATE)

    def cost_scale(self, cost: Function, own: Container[int]) -> float:
        """The scale of one derivative of a follower's objective, whose variables are `own`.

        Far from the origin, a nonlinear derivative has huge terms that cancel. It then counts only for what
        it would change by if each variable changed by its own size.
        """
        folded, point = cost.substitute(self._integers), self._point
        if folded.is_constant:
            return abs(folded.constant)
        if folded.degree(own) <= 1:
            return folded.scale(point)
        try:
            change = sum(abs(slope * point.item(j)) for j, slope in folded.slopes(point).items())
        except (ArithmeticError, ValueError):  # no curvature here
            return folded.scale(point)
        rounding = tolerances.EXPANSION * folded.gross(point) / tolerances.CERTIFICATE
        return min(folded.scale(point), max(change, abs(folded.value(point)), folded.least_scale(point), rounding))

    def distance(self, row: Row, level: float, bound: float) -> float:
        """How far a constraint whose body has the value `level` is from one of its bounds."""
        if level == bound or math.isinf(bound):
            return abs(level - bound)
        return abs(level - bound) / self.scale(row.body - bound)

    def is_at(self, row: Row, level: float, bound: float) -> bool:
        """Whether that distance is zero. Most are plainly not, beside a ceiling on the scale that is quick to find."""
        if math.isinf(bound):
            return False
        sizes = (*row.body.term_values(self._point), *row.body.terms.values(), bound)
        if row.body.is_linear and abs(level - bound) > tolerances.ZERO * (1 + sum(map(abs, sizes))):
            return False
        return self.distance(row, level, bound) <= tolerances.ZERO

    def violation(self, row: Row, level: float | None = None) -> float:
        level = row.body.value(self._point) if level is None else level
        inside = row.lower <= level <= row.upper
        return 0.0 if inside else self.distance(row, level, row.lower if level < row.lower else row.upper)
