"""Widens one better response of a follower into a policy that is better at other decisions too.

`reformulations/value_cuts.py` turns any policy into a valid cut, so all that is here is heuristic.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.cuts.value_function import Policy, replaced
from bilevel.algorithms.settings import settings
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.ipopt import Ipopt


def constant(follower: Level, better: Vector) -> dict[int, Function]:
    return {j: Function.number(better.item(j)) for j in follower.columns}


def along_basis(problem: Problem, follower: Level, better: Vector) -> Policy:
    """Keep the integers, and let continuous variables move so that the binding rows stay binding.

    For a linear follower that is its optimal basis. There are finitely many, so the cuts come to an end.
    """
    policy, residual = constant(follower, better), ScaledResidual(problem, better)
    movable = {j for j in follower.columns if not problem.columns[j].integer}
    binding = [
        (row, bound)
        for row in sorted(follower.rows, key=lambda row: row.lower < row.upper)
        if not movable.isdisjoint(row.body.columns()) and (bound := _binding(row, better, residual)) is not None
    ]
    if all(row.body.columns() <= follower.owned for row, _ in binding):
        return policy
    movable -= {j for row, _ in binding if row.lower == row.upper for j in row.body.nonlinear_part().columns()}
    held = {j: value for j, value in policy.items() if j not in movable}
    columns = problem.columns
    limits = {j: Row(Function.column(j), columns[j].lower, columns[j].upper) for j in movable}
    inside = {j for j, row in limits.items() if _binding(row, better, residual) is None}
    basic: dict[int, Function] = {}
    for row, bound in binding:
        rest = replaced(row.body - bound, held | basic)
        if not movable.isdisjoint(rest.nonlinear_part().columns()):
            continue
        slopes = {j: a for j, a in rest.linear_terms() if j in movable}
        least = tolerances.POLICY_PIVOT * max(map(abs, slopes.values()), default=0.0)
        pivots = [j for j, a in slopes.items() if abs(a) >= least and (j in inside or row.lower == row.upper)]
        if pivots:
            pivot = max(pivots, key=lambda j: (j in inside, abs(slopes[j])))
            solved = Function({key: -a / slopes[pivot] for key, a in rest.terms.items() if key != (pivot,)})
            basic = {j: replaced(f, {pivot: solved}) if (pivot,) in f.terms else f for j, f in basic.items()}
            basic[pivot] = solved
    return policy | {j: replaced(function, policy) for j, function in basic.items()}


def along_tangent(problem: Problem, follower: Level, better: Vector, inner: Vector) -> Policy:
    """From `inner`, move as `better` would have to for the tangents of its binding rows to stay binding."""

    def tangent(row: Row) -> Row:
        slopes = Function({(j,): slope for j, slope in row.body.slopes(better).items() if slope})
        return replace(row, body=slopes + (row.body.value(better) - slopes.value(better)))

    policy = along_basis(problem, replace(follower, rows=tuple(map(tangent, follower.rows))), better)
    return {j: function + (inner.item(j) - function.value(better)) for j, function in policy.items()}


def _binding(row: Row, point: Vector, residual: ScaledResidual) -> float | None:
    if row.lower == row.upper:
        return row.lower
    level, bounds = row.body.value(point), (row.lower, row.upper)
    return next((bound for bound in bounds if residual.distance(row, level, bound) <= tolerances.ZERO), None)


def interdiction_cut(problem: Problem, follower: Level, better: Vector, box: tuple[Vector, Vector]) -> Policy | None:
    """Where a binary of another's can shut a variable out, drop just that variable when it does.

    If dropping breaks no other row, as in a knapsack, the cut is one linear row: the interdiction cut of
    Fischetti, Ljubić, Monaci and Sinnl (2019). None if there is no such binary.
    """
    policy, found = constant(follower, better), False
    for row in follower.rows:
        terms = dict(row.body.linear_terms())
        if len(terms) != 2 or not row.body.is_linear or len(own := terms.keys() & follower.owned) != 1:
            continue
        column, switch = min(own), min(terms.keys() - own)
        if not problem.columns[switch].integer or box[1][switch] - box[0][switch] != 1:
            continue
        now, level = better.item(switch), better.item(column)
        other = box[0].item(switch) + box[1].item(switch) - now
        rest = row.body.constant + terms[switch] * other
        low, high = sorted((bound - rest) / terms[column] for bound in (row.lower, row.upper))
        if problem.columns[column].integer:
            low, high = np.ceil(low - tolerances.ZERO), np.floor(high + tolerances.ZERO)
        if (allowed := float(min(max(level, low), high))) != level and policy[column].is_constant:
            policy[column] = (Function.column(switch) - now) * ((allowed - level) / (other - now)) + level
            found = True
    return policy if found else None


def interior(problem: Problem, follower: Level, point: Vector, better: Vector, deadline: Deadline) -> Vector | None:
    """A response that is nearly as good, and is inside the rows that others move, so that it outlasts small moves.

    This is the auxiliary problem of Mitsos, Lemonidis and Barton (2008), solved locally.
    """
    free = [j for j in follower.columns if not problem.columns[j].integer]
    held = {j: Function.number(better.item(j)) for j in follower.mentioned.difference(free)}
    places, room = {j: place for place, j in enumerate(free)}, Function.column(len(free))

    def own(function: Function) -> Function:
        return function.substitute(held).renumbered(places, {})

    rows = []
    for row in follower.rows:
        if (body := own(row.body)).is_constant:
            continue
        if row.lower == row.upper or row.body.columns() <= follower.owned:
            rows.append(replace(row, body=body))
        else:
            step = room * row.body.scale(better)
            rows += [Row(body + step, -math.inf, row.upper), Row(body - step, row.lower, math.inf)]
    best, reported = (follower.objective.value(each) for each in (better, point))
    rows.append(Row(own(follower.objective), -math.inf, best + settings.interior_sacrifice * (reported - best)))
    columns = [*(problem.columns[j] for j in free), Column(-1.0, 1.0)]
    program, scaling = balance(Program.assemble(columns, [row for row in rows if not row.is_free], -room))
    found = Ipopt().solve(program, Controls(deadline, start=np.append(better[free], 0.0) / scaling.columns))
    if found.stop is not Stop.CONVERGED or found.point is None:
        return None
    values, inner = np.clip(found.point, program.lower, program.upper) * scaling.columns, better.copy()
    inner[free] = values[:-1]
    return inner if values[-1] > tolerances.CERTIFICATE else None
