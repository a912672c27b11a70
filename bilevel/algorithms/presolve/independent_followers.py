"""Settles the pairs of a linear or convex quadratic follower that nobody can influence.

Its optimal answers are the feasible ones that are complementary to any one optimal dual, and the
other way round, so a single optimum describes all its ties. A vertex settles every pair of an LP.
An interior point settles those of a quadratic follower that have one member clearly above zero.
"""

from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.deadline import Deadline
from bilevel.modeling.classification import FollowerClass
from bilevel.modeling.problem import Kind
from bilevel.reformulations.kkt import FollowerConditions
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import linear_duality_gap
from bilevel.solvers.warm_lp import WarmLp

_CLEARLY = 100 * tolerances.ACTIVE


def settle_independent_followers(mpec: Mpec, classes: tuple[FollowerClass, ...], deadline: Deadline) -> Mpec:
    linear, quadratic = [], []
    for follower, fact in zip(mpec.conditions.followers, classes, strict=True):
        if follower.pairs and follower.level.mentioned <= follower.level.owned:
            linear += [follower] * (fact.kind is Kind.LINEAR)
            quadratic += [follower] * (fact.kind is Kind.QUADRATIC and fact.convex and not fact.asserted)
    mpec = _by_vertex(mpec, linear, deadline) if linear else mpec
    return _by_interior_point(mpec, quadratic, deadline) if quadratic else mpec


def _by_vertex(mpec: Mpec, followers: list[FollowerConditions], deadline: Deadline) -> Mpec:
    program, cost, own = mpec.program, np.zeros(mpec.program.width), _pairs_of(mpec, followers)
    for follower in followers:
        gap = linear_duality_gap(follower, program.width) * mpec.scaling.columns
        if gap.any():
            cost += gap / np.median(np.abs(gap[gap != 0]))
    pairs, point = mpec.pairs[own], WarmLp(program.linear_relaxation()).minimise(cost, deadline).point
    if point is None or (pairs.violations(point) > tolerances.NOISE).any():
        return mpec  # a row of the leader's shuts the optimum out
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
    decided = _pairs_of(mpec, followers) & (members.max(axis=0) > _CLEARLY) & (members.min(axis=0) < tolerances.ZERO)
    program = pairs[decided].decide(mpec.program, pairs.binding(point)[decided])
    if WarmLp(lp := program.linear_relaxation()).minimise(0 * lp.cost, deadline).point is None:
        return mpec  # whether the leader's rows or rounding are to blame is left to the search
    return replace(mpec, program=program, pairs=pairs[~decided])


def _pairs_of(mpec: Mpec, followers: list[FollowerConditions]) -> np.ndarray:
    return np.isin(mpec.pairs.multiplier, [limit.multiplier for follower in followers for limit in follower.pairs])
