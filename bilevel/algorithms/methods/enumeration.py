"""Tries each decision of a leader that has few, such as which three lines of a network to cut.

A leader that works against its follower has a useless relaxation, as the follower may do its worst there.
But with the integers held, the followers are plain LPs: one vertex settles all their pairs and keeps
all their ties, and a second LP finds the tie that the leader likes best.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Column, Indices, Program
from bilevel.algorithms import requirements
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import duality_gap
from bilevel.solvers.interface import Stop
from bilevel.solvers.warm_lp import Vertex, WarmLp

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
        or structure.kind is not Kind.LINEAR
        or any(not each.level.mentioned - each.level.owned <= integers for each in followers)
        or not _is_linear_once_held(program, integers)
    ):
        return None
    points = _whole_points(program)
    return points if points is not None and _is_linear_once_held(_closing_the_gap(mpec), integers) else None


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


def run(search: Search, deadline: Deadline) -> None:
    """Proves nothing if the time runs out, or if an LP is unbounded or leaves a doubt."""
    search.log.begin(_METHOD)
    kkt, decisions = search.kkt, search.structure.fact(few_decisions)
    assert decisions is not None
    mpec, bound = kkt.mpec, math.inf
    program, pairs, integers = mpec.program, mpec.pairs, np.flatnonzero(mpec.program.integer)
    following, choosing = _HeldProgram(_closing_the_gap(mpec)), _HeldProgram(program)
    for decision in decisions:
        search.log.count_nodes()
        held = program.holding(integers, decision)
        vertex = following.minimise(held, deadline)
        if vertex.point is not None:
            if (pairs.violations(vertex.point) > tolerances.FEASIBILITY).any():
                return
            binding = vertex.point[pairs.multiplier] > tolerances.ZERO
            decided = binding | (pairs.slacks(vertex.point) > tolerances.ZERO)
            vertex = choosing.minimise(pairs[decided].decide(held, binding[decided]), deadline)
        if vertex.point is not None:
            bound = min(bound, value := program.objective(vertex.point))
            if value < kkt.best:
                kkt.submit_point(vertex.point, _METHOD)
        elif vertex.stop is not Stop.INFEASIBLE:
            return
        if kkt.is_finished:
            return
    kkt.submit_bound(bound, _METHOD)


def _closing_the_gap(mpec: Mpec) -> Program:
    """The followers' conditions alone, with their duality gaps for an objective."""
    program, conditions, gaps = mpec.program, mpec.conditions, []
    for follower in conditions.followers:
        terms = duality_gap(conditions, follower).terms
        if scaled := {key: value * mpec.scaling.columns[np.array(key)].prod() for key, value in terms.items() if key}:
            gaps.append(Function(scaled) * float(1 / np.median(np.abs(list(scaled.values())))))
    gap = Program.assemble([Column()] * program.width, [], Function.sum(gaps))
    leading = np.arange(program.height) < len(conditions.leader.rows)
    lower, upper = np.where(leading, -np.inf, program.row_lower), np.where(leading, np.inf, program.row_upper)
    return replace(program, row_lower=lower, row_upper=upper, cost=gap.cost, nonlinear_cost=gap.nonlinear_cost)


class _HeldProgram:
    """A program that is linear once its integers are held, as each of its products has one for a factor."""

    def __init__(self, program: Program) -> None:
        self._lp = replace(program, integer=program.integer & False, nonlinear_cost=Function(), nonlinear_rows={})
        self._in_rows, self._in_cost = (
            _products(program, f) for f in (program.nonlinear_rows, {0: program.nonlinear_cost})
        )
        self._simplex = WarmLp(self._lp)
        self._basis: Any = None

    def minimise(self, held: Program, deadline: Deadline) -> Vertex:
        """Within the bounds of `held`."""
        lp, (values, rows, integers, others) = self._lp, self._in_rows
        if len(values):
            added = sparse.csr_array((values * held.lower[integers], (rows, others)), shape=lp.matrix.shape)
            self._simplex = WarmLp(replace(lp, matrix=lp.matrix + added))
        self._simplex.set_bounds(held.lower, held.upper)
        values, _, integers, others = self._in_cost
        cost = lp.cost + np.bincount(others, values * held.lower[integers], lp.width)
        vertex = self._simplex.minimise(cost, deadline, start=self._basis, duals=False)
        if len(rows) and vertex.point is not None:
            self._basis = self._simplex.save_basis()
        return vertex


def _products(program: Program, functions: Mapping[int, Function]) -> tuple[Vector, Indices, Indices, Indices]:
    """Each term's coefficient, row, integer factor and other factor."""
    values = np.array([value for function in functions.values() for value in function.terms.values()])
    places = [(row, *key) for row, function in functions.items() for key in function.terms]
    rows, left, right = np.array(places, dtype=np.intp).reshape(-1, 3).T
    return values, rows, np.where(program.integer[left], left, right), np.where(program.integer[left], right, left)
