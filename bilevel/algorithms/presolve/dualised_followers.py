"""Dualises the linear follower of a max-min problem whose leader changes only that follower's costs.

The follower's optimal value is then the maximum of a dual objective that is linear. A leader that maximises it chooses
optimal multipliers of its own accord, so the follower's pairs can be dropped.
"""

from dataclasses import replace

import numpy as np

from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.alignment import objective_weights, parts_of, with_responses_of
from bilevel.algorithms.presolve.reduction import Reduced, Reduction
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind, Level, Problem
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import duality_gap


def _why_not(mpec: Mpec, options: SolveOptions) -> str | None:
    is_free = options.method == "auto" and not options.is_local
    return None if is_free else "the reformulation that was asked for keeps every pair"


def _only_costs_change(problem: Problem, follower: Level) -> bool:
    is_alone = all(row.body.columns() <= follower.owned for row in follower.rows)
    return is_alone and not follower.mentioned <= follower.owned and problem.classify(follower)[0] is Kind.LINEAR


def _dualised(mpec: Mpec, deadline: Deadline) -> Reduced[Mpec] | None:
    conditions, problem = mpec.conditions, mpec.conditions.problem
    objective, dualised, multipliers = conditions.leader.objective, list[Level](), list[int]()
    for level, follower, weight in zip(
        problem.followers, conditions.followers, objective_weights(problem), strict=True
    ):
        if weight is not None and weight < 0 and _only_costs_change(problem, level):
            dualised.append(level)
            multipliers += (own := [side.multiplier for side in follower.sides])
            dual_objective = follower.level.objective - duality_gap(conditions, follower)
            objective += parts_of(dual_objective * weight - objective, [level.owned.union(own)])[0]
    if not dualised:
        return None
    mpec = Mpec.of(replace(conditions, leader=replace(conditions.leader, objective=objective)))
    kept = mpec.pairs[~np.isin(mpec.pairs.multiplier, multipliers)]
    return Reduced(replace(mpec, pairs=kept), with_responses_of(problem, dualised))


DUALISED_FOLLOWERS = Reduction("dualised followers", _dualised, _why_not)
"""It builds the MPEC afresh from the conditions, so it stands before the steps that change only the matrices."""
