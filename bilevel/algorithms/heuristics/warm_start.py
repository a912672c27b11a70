"""Points that need no reformulation, but only the followers' responses to a given decision.

The values in the model are certified before any method runs, so no worse point is returned. An obvious decision serves
where time is short, or where the methods have found nothing.
"""

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.heuristics.dual_selection import with_best_duals
from bilevel.algorithms.heuristics.evaluation import evaluator_of, responses_of
from bilevel.algorithms.heuristics.obvious_decisions import decisions
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import FIRST_POINT, WARM_START, Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind, Problem


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if not starting_points.has_decision(structure.problem):
        return "the model holds no value for a variable of the leader's"
    if options.only_as_asked or options.reformulation.guesses or not all(grid.exact for grid in structure.grids):
        return "only the reformulation that was asked for is to be solved"
    return None


def run(search: Search, deadline: Deadline) -> None:
    """The followers' own values in the model count too, as they may break a tie better than a fresh response."""
    problem = search.structure.problem
    given = starting_points.whole(problem, starting_points.filled(problem))
    if not search.in_model or (responded := search.shared(responses_of).completed(given, deadline)) is None:
        return
    given[: problem.variables.start] = responded[: problem.variables.start]
    for solution in sorted([responded, given] if _has_responses(problem) else [responded], key=search.judge.objective):
        _submit_with_best_duals(search, solution, deadline)


def break_ties(search: Search, deadline: Deadline) -> None:
    """Where the model has no responses, the leader's favourite ones count. That takes the KKT reformulation."""
    problem = search.structure.problem
    if search.in_model and not _has_responses(problem):
        given = starting_points.whole(problem, starting_points.filled(problem))
        search.shared(evaluator_of).submit_best([given], WARM_START, deadline)


def _has_responses(problem: Problem) -> bool:
    return not any(np.isnan(problem.start[list(follower.columns)]).any() for follower in problem.followers)


def _submit_with_best_duals(search: Search, solution: Vector, deadline: Deadline) -> None:
    priced = None if np.isnan(solution).any() else with_best_duals(search.structure.problem, solution, deadline)
    if priced is None or not search.submit(priced, WARM_START):
        search.submit(solution, WARM_START)


def cheap_responses(structure: Structure, options: SolveOptions) -> str | None:
    return None if structure.kind is Kind.LINEAR else "a follower is not linear"


def run_if_time_is_short(search: Search, deadline: Deadline) -> None:
    """The KKT reformulation of a large model, and the first point in it, may take all the time that there is."""
    if search.deadline.remaining < settings.short_time_factor * search.deadline.elapsed:
        run_if_there_is_no_point(search, deadline)


def run_if_there_is_no_point(search: Search, deadline: Deadline) -> None:
    for decision in decisions(search.structure.problem):
        if search.state.incumbent or deadline.expired:
            return
        if (responded := search.shared(responses_of).completed(decision, deadline)) is not None:
            search.submit(responded, FIRST_POINT)
