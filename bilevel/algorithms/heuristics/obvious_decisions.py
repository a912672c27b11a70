"""The decisions that a modeller would try first: the centralised one, the model's values, and either end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.heuristics.heuristic import Heuristic, only_without_incumbent
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline
from bilevel.reformulations.centralised import centralised


def _centralised_solution(search: Search, deadline: Deadline) -> Iterator[Vector]:
    if (solution := starting_points.centralised_optimum(centralised(search.structure.problem), deadline)) is not None:
        yield solution


def _obvious_decisions(search: Search, deadline: Deadline) -> Iterator[Vector]:
    problem = search.structure.problem
    leader, integers = list(problem.leader.columns), list(problem.integers)
    ends = np.array([(problem.columns[j].lower, problem.columns[j].upper) for j in leader]).reshape(-1, 2).T
    for decision in (problem.start[leader], *np.where(np.isfinite(ends), ends, np.nan)):
        start = problem.start.copy()
        start[leader] = decision
        solution = starting_points.as_given(replace(problem, start=start), deadline)
        solution[integers] = np.round(solution[integers])
        yield solution


CENTRALISED_SOLUTION = Heuristic("the centralised solution", _centralised_solution, only_without_incumbent)
OBVIOUS_DECISIONS = Heuristic("obvious decisions", _obvious_decisions, only_without_incumbent)
