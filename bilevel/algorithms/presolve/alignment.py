"""Finds the followers that matter to the other levels only through their optimal value."""

from collections.abc import Sequence, Set

from bilevel.algebra.function import Function, Monomial, Vector
from bilevel.algorithms.presolve.reduction import Postsolve
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem


def objective_weights(problem: Problem) -> list[float | None]:
    """For each follower, the multiple of its objective that the leader's contains: positive if they want the same.

    It is None if the follower's variables occur anywhere else outside that follower, or its duals anywhere at all.
    """
    leader, followers = problem.leader, problem.followers
    watched = set[int]().union(*(row.body.columns() for row in leader.rows))
    watched = watched.union(*(each.mentioned - each.owned for each in followers))
    watched.update(leader.mentioned.intersection(range(problem.variables.start)))
    parts = parts_of(leader.objective, [each.owned for each in followers])
    return [
        _multiple(part, parts_of(each.objective, [each.owned])[0])
        if watched.isdisjoint([*each.columns, *each.duals])
        else None
        for each, part in zip(followers, parts, strict=True)
    ]


def is_centralised(problem: Problem) -> bool:
    """Whether the leader just minimises the sum of its followers' objectives, over continuous variables."""
    followers = problem.followers
    return (
        bool(followers)
        and not problem.integers
        and not (problem.leader.objective - Function.sum(each.objective for each in followers)).terms
        and None not in objective_weights(problem)
    )


def parts_of(function: Function, groups: Sequence[Set[int]]) -> list[Function]:
    """For each group of columns, the terms that mention one of them."""
    places = {j: place for place, group in enumerate(groups) for j in group}
    parts = [dict[Monomial, float]() for _ in groups]
    for key, value in function.terms.items():
        for j in Function({key: value}).columns() & places.keys():
            parts[places[j]][key] = value
    return [Function(part) for part in parts]


def _multiple(function: Function, unit: Function) -> float | None:
    """The number w for which function = w·unit, if there is one."""
    weight = next((function.terms.get(key, 0.0) / value for key, value in unit.terms.items()), 0.0)
    return None if (function - unit * weight).terms else weight


def with_responses_of(problem: Problem, followers: Sequence[Level]) -> Postsolve:
    """Solves these convex followers again, for their variables and duals. It does so even when the time is up."""

    def postsolve(solution: Vector) -> Vector:
        solution = solution.copy()
        for level in followers:
            if (best := LowerLevelProblem(problem, level, solution, Deadline()).best(globally=False)) is not None:
                solution[list(level.columns)], solution[level.duals] = best
        return solution

    return postsolve
