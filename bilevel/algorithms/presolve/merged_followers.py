"""Gives the leader the variables and constraints of each follower whose objective it shares.

If a follower's response matters only through a positive multiple of its objective, the leader would choose an
optimal one anyway, and needs no optimality conditions. That objective must be bounded, or there may be no optimum.
"""

import math
from dataclasses import replace

from bilevel.algebra.function import Function
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import Column, Program, Row
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.alignment import is_centralised, objective_weights, parts_of, with_responses_of
from bilevel.algorithms.presolve.reduction import Reduced, Reduction
from bilevel.deadline import Deadline
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.problem import Kind, Level, Problem


def _why_not(problem: Problem, options: SolveOptions) -> str | None:
    if options.method != "auto" or options.is_local:
        return "the method that was asked for keeps every follower"
    return "the centralised problem merges all followers" if is_centralised(problem) else None


def _mergeable(problem: Problem) -> list[Level]:
    """Only linear and convex quadratic followers, which attain every finite infimum and always have duals."""
    shared = [weight is not None and weight > 0 for weight in objective_weights(problem)]
    if not any(shared):
        return []
    box = implied_bounds(Program.assemble(problem.columns, problem.rows, Function()))
    return [
        level
        for level, its, is_shared in zip(problem.followers, classify_followers(problem), shared, strict=True)
        if is_shared and its.kind <= Kind.QUADRATIC and not its.needs_cuts and (box[0] <= box[1]).all()
        if function_range(parts_of(level.objective, [level.owned])[0], *box)[0] > -math.inf
    ]


def _merged(problem: Problem, deadline: Deadline) -> Reduced[Problem] | None:
    if not (merged := _mergeable(problem)):
        return None
    levels, duals = [problem.leader, *merged], {j for level in merged for j in level.duals}
    leader = replace(
        problem.leader,
        columns=tuple(j for level in levels for j in level.columns),
        rows=tuple(row for level in levels for row in level.rows),
        row_sources=tuple(source for level in levels for source in level.row_sources),
    )
    followers = tuple(_emptied(each) if any(each is level for level in merged) else each for each in problem.followers)
    columns = tuple(Column(0.0, 0.0) if j in duals else column for j, column in enumerate(problem.columns))
    reduced = replace(problem, columns=columns, leader=leader, followers=followers)
    return Reduced(reduced, with_responses_of(problem, merged))


def _emptied(follower: Level) -> Level:
    """It keeps an empty constraint for each of its duals, so that all columns keep their numbers."""
    rows = (Row(Function(), -math.inf, math.inf),) * len(follower.rows)
    return replace(follower, columns=(), objective=Function(), rows=rows)


MERGED_FOLLOWERS = Reduction("merged followers", _merged, _why_not)
