"""Tries each decision of a leader that has few, such as which of ten lines to build.

The relaxation may be useless, as when the leader works against a follower or pays its prices.
But with the integers held, the followers are plain LPs: one vertex settles all their pairs and keeps
all their ties, and a second LP finds the tie that the leader likes best.
"""

import math

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Program
from bilevel.algorithms import requirements
from bilevel.algorithms.heuristics.evaluation import Evaluator
from bilevel.algorithms.heuristics.responses import linear_stages
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline

_METHOD = "enumeration"


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if structure.fact(few_decisions) is None:
        return "the followers are not LPs that depend only on a few integer decisions"
    return requirements.default_solver(structure, options)


def few_decisions(structure: Structure) -> Vector | None:
    """A row for each value of the leader's integers, if they are few, and fixing them leaves independent LPs."""
    mpec = structure.kkt
    program, followers = mpec.program, mpec.conditions.followers
    integers = set(np.flatnonzero(program.integer).tolist())
    if (
        not (integers and len(mpec.pairs))
        or not linear_stages(structure.problem)
        or any(not each.level.mentioned - each.level.owned <= integers for each in followers)
        or not _is_linear_once_held(program, integers)
    ):
        return None
    return _whole_points(program)


def _is_linear_once_held(program: Program, integers: set[int]) -> bool:
    """Whether each nonlinear term is an integer times one column."""
    terms = (key for function in program.nonlinear_parts for key in function.terms)
    return all(len(key) == 2 and {*map(type, key)} == {int} and not integers.isdisjoint(key) for key in terms)


def _whole_points(program: Program) -> Vector | None:
    """Those within the bounds that meet each linear row which mentions only integers."""
    lower, upper = (ends[program.integer] for ends in implied_bounds(program))
    lower, upper = np.ceil(lower - tolerances.CERTIFICATE), np.floor(upper + tolerances.CERTIFICATE)
    if not (np.abs(upper - lower) < settings.most_decisions).all():
        return None
    lp = program.linear_relaxation()
    own = np.flatnonzero(abs(lp.matrix) @ ~program.integer == 0)
    rows = sparse.vstack([lp.matrix[own], -lp.matrix[own]], format="csr")[:, program.integer].toarray()
    least = np.minimum(rows * lower, rows * upper)
    limits = np.append(lp.row_upper[own], -lp.row_lower[own])
    margin = tolerances.CERTIFICATE * (1 + np.abs(rows) @ np.maximum(np.abs(lower), np.abs(upper)))
    points, room = np.zeros((1, 0)), (limits + margin - least.sum(axis=1))[None, :]
    for j in range(len(lower)):
        values = np.arange(lower[j], upper[j] + 1)
        if len(points) * len(values) * (len(lower) + len(rows)) > settings.decision_table_entries:
            return None
        room = room[:, None, :] - (values[:, None] * rows[:, j] - least[:, j])
        before, value = np.nonzero((room >= 0).all(axis=2))
        points, room = np.column_stack([points[before], values[value]]), room[before, value]
        if len(points) > settings.most_decisions:
            return None
    return points


def run_if_quick(search: Search, deadline: Deadline) -> None:
    run(search, deadline.part(at_most=settings.open_ended_seconds))


def run(search: Search, deadline: Deadline) -> None:
    """Proves nothing unless it ends, so it gives up once its pace shows that the time will not suffice."""
    search.log.begin(_METHOD)
    decisions = search.structure.fact(few_decisions)
    assert decisions is not None
    evaluator, bound = Evaluator(search, also=search.structure.problem.integers), math.inf
    kkt, timer = evaluator.kkt, Deadline()
    for done, decision in enumerate(decisions):
        if done >= settings.enumeration_sample and timer.elapsed / done * (len(decisions) - done) > deadline.remaining:
            return
        search.log.count_nodes()
        bound = min(bound, evaluator.try_decision(decision, _METHOD, deadline))
        if bound == -math.inf or kkt.is_finished:
            return
    kkt.submit_bound(bound, _METHOD)
