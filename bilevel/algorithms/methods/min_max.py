"""Cutting planes for a min-max problem whose follower is not convex, and has a feasible set of its own.

The leader's value at x is then the largest F(x, y) over that set, so each response ŷ gives a valid cut t ≥ F(x, ŷ).
Where F is linear in x, the master problem is an LP or a MILP, and the leader's variables need no bounds.
"""

import math
from contextlib import suppress

import numpy as np

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind, Level
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Stop

_METHOD = "min-max cutting planes"


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if len(structure.followers) != 1 or structure.is_convex or structure.kind is Kind.INTEGER:
        return "it needs one continuous follower that is not convex"
    leader, follower = structure.with_same_responses.levels
    if not _are_opposed(leader, follower):
        return "the objectives are not opposed"
    if any(not row.body.columns() <= level.owned for level in (leader, follower) for row in level.rows):
        return "a constraint links the levels"
    is_linear = leader.objective.degree(leader.owned) <= 1 and all(row.body.is_linear for row in leader.rows)
    return None if is_linear else "the leader's problem is not linear in its own variables"


def _are_opposed(leader: Level, follower: Level) -> bool:
    """Whether the leader's objective is a negative multiple of the follower's, but for terms of its own."""
    terms = follower.objective.terms
    key = next((key for key in terms if not Function({key: 1.0}).columns().isdisjoint(follower.owned)), None)
    weight = 0.0 if key is None else -leader.objective.terms.get(key, 0.0) / terms[key]
    sees_duals = not follower.mentioned.isdisjoint(follower.duals)
    return weight > 0 and not sees_duals and (leader.objective + follower.objective * weight).columns() <= leader.owned


def run(search: Search, deadline: Deadline) -> None:
    problem, state = search.structure.with_same_responses, search.state
    leader, follower = problem.levels
    # A floor keeps the first master problems bounded. A bound that is clear of it holds without it.
    floor = -settings.objective_floor_depths[0] * max(1.0, *map(abs, leader.objective.terms.values()))
    columns, value = [*problem.columns, Column(floor)], Function.column(len(problem.columns))
    rows, tried = list(leader.rows), list[Vector]()
    while not deadline.expired and state.objective > floor / 2:
        master, scaling = balance(Program.assemble(columns, rows, value))
        method = search.hand_over(master, Highs(), _METHOD)
        found = Highs().solve(master, Controls(deadline, 0.0, state.allowance / 4 / scaling.objective))
        if found.stop is not Stop.OPTIMAL or found.point is None:
            return
        if found.bound * scaling.objective > floor / 2 and not master.has_big_m:
            state.submit_bound(found.bound * scaling.objective, method)
        point = (np.clip(found.point, master.lower, master.upper) * scaling.columns)[:-1]
        point = np.where(master.integer[:-1], np.round(point), point)
        if state.is_closed or any(np.array_equal(point, each) for each in tried):
            return
        tried.append(point)
        if (solution := with_responses(problem, point, deadline)) is None:
            return
        search.submit(solution, method)
        with suppress(ArithmeticError, ValueError):
            cut = leader.objective.substitute({j: Function.number(solution.item(j)) for j in follower.columns})
            rows.append(Row(value - cut, 0.0, math.inf))
