"""Directions without end: in a follower's own problem, and in a bilevel problem with integer followers.

All data are rational, so some multiple of a ray keeps the integers whole.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.cuts.generator import CutGenerator
from bilevel.algorithms.cuts.milp_follower import is_linear
from bilevel.algorithms.cuts.value_function import Cut, Disjunct, cuts_off, replaced
from bilevel.algorithms.settings import settings
from bilevel.certificate.check import certify
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls


class RayCuts(CutGenerator):
    def cuts(self, point: Vector, response: Vector | None) -> list[Cut]:
        cut = _ray_cut(self.problem, self.follower, point, self.deadline) if response is None else None
        return [] if cut is None else [cut]


def _ray_cut(problem: Problem, follower: Level, point: Vector, deadline: Deadline) -> Cut | None:
    """Where a linear follower is unbounded: it has an optimum only if this ray gains nothing, or is none."""
    functions = [follower.objective, *(row.body for row in follower.rows)]
    if any(function.degree(follower.owned) > 1 for function in functions):
        return None
    held = {j: Function.number(point.item(j)) for j in follower.mentioned - follower.owned}
    columns = [column if j in follower.owned else Column(0.0, 0.0) for j, column in enumerate(problem.columns)]
    rows = [replace(row, body=row.body.substitute(held)) for row in follower.rows]
    ray = improving_ray(Program.assemble(columns, rows, follower.objective.substitute(held)), deadline)
    if ray is None:
        return None
    step = {j: Function.column(j) + ray.item(j) for j in follower.columns if ray[j]}
    loss, *changes = (replaced(function, step) - function for function in functions)
    cut = [
        Disjunct(change * (sign / change.scale(point)), tolerances.JUMP)
        for row, change in zip(follower.rows, changes, strict=True)
        for sign, bound in ((1.0, row.upper), (-1.0, row.lower))
        if math.isfinite(bound) and not change.is_constant
    ]
    cut += [] if loss.is_constant else [Disjunct(loss * (1 / loss.scale(point)))]
    return tuple(cut) if cuts_off(tuple(cut), point) else None


def is_unbounded(problem: Problem, answer: Vector, deadline: Deadline) -> bool:
    """Whether a ray from this certified point is found along which a linear problem improves for ever.

    Along a ray, each limit of a follower keeps its slack or recedes. If the answer is optimal even without
    those that recede, then so is the answer that moves with the ray.
    """
    program = Program.assemble(problem.columns, problem.rows, problem.leader.objective)
    if not program.is_linear or not all(map(is_linear, problem.followers)):
        return False
    point, duals = np.nan_to_num(answer), np.arange(problem.variables.start)
    owned = np.isin(np.arange(program.width), [j for follower in problem.followers for j in follower.columns])
    followed = np.arange(program.height) >= len(problem.leader.rows)
    for share in settings.ray_slack_shares:
        reach = share * float(np.linalg.norm(point, np.inf)) + tolerances.CERTIFICATE
        sizes, activity = abs(program.matrix).max(axis=1).toarray().ravel(), program.matrix @ point
        columns = owned & (np.minimum(point - program.lower, program.upper - point) <= reach)
        rows = followed & (np.minimum(activity - program.row_lower, program.row_upper - activity) <= reach * sizes)
        kept = replace(
            program.holding(np.union1d(duals, np.flatnonzero(columns)), np.zeros(1)),
            row_lower=np.where(rows, 0.0, program.row_lower),
            row_upper=np.where(rows, 0.0, program.row_upper),
        )
        if (ray := improving_ray(kept, deadline)) is not None:
            checked = certify(_far_along(problem, ray), answer, in_model=False, deadline=deadline)
            if checked and checked.scope == "global":
                return True
    return False


def improving_ray(program: Program, deadline: Deadline) -> Vector | None:
    """A direction of a linear program's relaxation in which it improves for ever."""
    scaled, scaling = balance(program)
    cone = replace(
        scaled.linear_relaxation(),
        lower=np.where(np.isfinite(scaled.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(scaled.upper), 0.0, 1.0),
        row_lower=np.where(np.isfinite(scaled.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(scaled.row_upper), 0.0, np.inf),
    )
    ray = Highs().solve(cone, Controls(deadline)).point
    if ray is None or cone.cost @ ray >= -tolerances.ZERO * max(
        float(np.abs(cone.cost) @ np.abs(ray)), tolerances.ZERO
    ):
        return None
    return np.where(np.abs(ray) > tolerances.NOISE, ray, 0.0) * scaling.columns


def _far_along(problem: Problem, ray: Vector) -> Problem:
    """The problem without the followers' limits that the ray leaves behind."""

    def far(row: Row) -> Row:
        parts = [a * ray.item(j) for j, a in row.body.linear_terms()]
        moves = abs(sum(parts)) > tolerances.CANCELLATION * sum(map(abs, parts))
        return Row(row.body, -math.inf, math.inf) if moves else row

    columns = tuple(Column(integer=each.integer) if ray[j] else each for j, each in enumerate(problem.columns))
    followers = tuple(replace(level, rows=tuple(map(far, level.rows))) for level in problem.followers)
    return replace(problem, columns=columns, followers=followers)
