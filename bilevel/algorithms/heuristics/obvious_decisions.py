"""The decisions that a modeller would try first: either bound, the model's values, and the centralised one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.heuristics.evaluation import evaluator_of
from bilevel.algorithms.heuristics.heuristic import Heuristic
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.reformulations.centralised import centralised
from bilevel.solvers.highs import Highs


def decisions(problem: Problem) -> Iterator[Vector]:
    leader = list(problem.leader.columns)
    ends = np.array([(problem.columns[j].lower, problem.columns[j].upper) for j in leader]).reshape(-1, 2).T
    for decision in (*np.where(np.isfinite(ends), ends, np.nan), problem.start[leader]):
        start = problem.start.copy()
        start[leader] = decision
        yield starting_points.whole(problem, starting_points.filled(replace(problem, start=start)))


def _obvious_decisions(search: Search, deadline: Deadline) -> None:
    search.shared(evaluator_of).submit_best(decisions(search.structure.problem), OBVIOUS_DECISIONS.name, deadline)


def _centralised_solution(search: Search, deadline: Deadline) -> None:
    problem = search.structure.problem
    joint = centralised(problem)
    if joint.program.is_linear:
        point = starting_points.solve_centralised(joint, Highs(), deadline).point
        solution = None if point is None else joint.to_problem(point)
    else:
        solution = starting_points.centralised_optimum(joint, deadline)
    if solution is not None:
        decision = starting_points.whole(problem, solution)
        search.shared(evaluator_of).submit_best([decision], CENTRALISED_SOLUTION.name, deadline)


OBVIOUS_DECISIONS = Heuristic("obvious decisions", _obvious_decisions)
CENTRALISED_SOLUTION = Heuristic("the centralised solution", _centralised_solution, is_costly=True)
