"""Fixes the complementarity pairs of a linear or convex quadratic follower that nobody can influence.

Its optimal responses are the feasible points that are complementary to any one optimal dual, and the other way round,
so a single optimum describes all its ties. A vertex fixes every pair of an LP. An interior point fixes those of a
quadratic follower that have one member clearly above zero.
"""

from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.reduction import Reduced, Reduction
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.deadline import Deadline
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.problem import Kind
from bilevel.reformulations.kkt import FollowerConditions
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import linear_duality_gap
from bilevel.solvers.warm_lp import WarmLp


def _why_not(mpec: Mpec, options: SolveOptions) -> str | None:
    if options.method not in ("auto", "branching") or options.is_local:
        return "the reformulation that was asked for keeps every pair"
    return None if any(map(_is_independent, mpec.conditions.followers)) else "every follower depends on another level"


def _is_independent(follower: FollowerConditions) -> bool:
    return bool(follower.pairs) and follower.level.mentioned <= follower.level.owned


def _fixed(mpec: Mpec, deadline: Deadline) -> Reduced[Mpec] | None:
    classes = zip(mpec.conditions.followers, classify_followers(mpec.conditions.problem), strict=True)
    convex = [(each, its.kind) for each, its in classes if _is_independent(each) and its.convex and not its.asserted]
    reduced = mpec
    for kind, fix in ((Kind.LINEAR, _by_vertex), (Kind.QUADRATIC, _by_interior_point)):
        if followers := [follower for follower, its in convex if its is kind]:
            reduced = fix(reduced, followers, deadline)
    return None if reduced is mpec else Reduced(reduced)


INDEPENDENT_FOLLOWERS = Reduction("independent followers", _fixed, _why_not)


def _by_vertex(mpec: Mpec, followers: list[FollowerConditions], deadline: Deadline) -> Mpec:
    program, cost, own = mpec.program, np.zeros(mpec.program.width), _pairs_of(mpec, followers)
    for follower in followers:
        gap = linear_duality_gap(follower, program.width) * mpec.scaling.columns
        if gap.any():
            cost += gap / np.median(np.abs(gap[gap != 0]))
    pairs, point = mpec.pairs[own], WarmLp(program.linear_relaxation()).minimise(cost, deadline).point
    if point is None or (pairs.violations(point) > tolerances.NOISE).any():
        return mpec  # a constraint of the leader's shuts the optimum out
    binding = point[pairs.multiplier] > tolerances.ZERO
    decided = binding | (pairs.slacks(point) > tolerances.ZERO)
    return replace(mpec, program=pairs[decided].decide(program, binding[decided]), pairs=mpec.pairs[~own])


def _by_interior_point(mpec: Mpec, followers: list[FollowerConditions], deadline: Deadline) -> Mpec:
    problem = mpec.conditions.problem
    answer = np.array([min(max(0.0, column.lower), column.upper) for column in problem.columns])
    for level in (follower.level for follower in followers):
        if (best := LowerLevelProblem(problem, level, answer, deadline).best(globally=False)) is None:
            return mpec
        answer[list(level.columns)], answer[level.duals] = best
    try:
        point, pairs = mpec.from_problem(answer), mpec.pairs
    except (ArithmeticError, ValueError):  # another follower has no slope there
        return mpec
    members = np.array([pairs.slacks(point), point[pairs.multiplier]])
    decided = (
        _pairs_of(mpec, followers)
        & (members.max(axis=0) > tolerances.INACTIVE)
        & (members.min(axis=0) < tolerances.ZERO)
    )
    program = pairs[decided].decide(mpec.program, pairs.binding(point)[decided])
    if WarmLp(lp := program.linear_relaxation()).minimise(0 * lp.cost, deadline).point is None:
        return mpec  # whether the leader's constraints or rounding are to blame is left to the search
    return replace(mpec, program=program, pairs=pairs[~decided])


def _pairs_of(mpec: Mpec, followers: list[FollowerConditions]) -> np.ndarray:
    return np.isin(mpec.pairs.multiplier, [limit.multiplier for follower in followers for limit in follower.pairs])
