"""Checks a convex follower's response near the apex of a cone, where a norm has no slope.

Each such norm becomes a column that lies above planes which touch its cone, and all else is linearised. That LP is a
relaxation, so its optimum bounds what the follower can gain. Planes are added until the bound is close (Kelley, 1960).
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.cones import norms_in, with_atoms
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.program import Column, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.deadline import Deadline
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Stop

_MOST_ROUNDS = 200


def norms_at_apex(program: Program, response: Vector) -> dict[Atom, list[Function]]:
    norms = norms_in(program.nonlinear_parts, range(program.width))
    return {
        atom: entries
        for atom, entries in norms.items()
        if all(abs(entry.value(response)) <= tolerances.INACTIVE * entry.scale(response) for entry in entries)
    }


def _lifted(program: Program, norms: dict[Atom, list[Function]]) -> Program:
    """The program with a new column in the place of each norm."""
    columns = {atom: Function.column(program.width + place) for place, atom in enumerate(norms)}
    wider = program.with_columns(np.zeros(len(norms)), np.full(len(norms), np.inf))
    return wider.rewritten(lambda function: with_atoms(function, columns))


def gap_at_apex(program: Program, norms: dict[Atom, list[Function]], response: Vector, duals: Vector) -> float:
    """The most that the follower gains within a step of the response's own size, relative to its objective's terms.

    Each constraint whose dual is not NaN moves into the objective at that price, so a small gap shows that those
    duals are optimal too.
    """
    program = _lifted(program, norms)
    vectors = [
        Program.assemble([Column()] * program.width, list(map(Row, each)), Function()) for each in norms.values()
    ]
    point = np.append(response, [math.hypot(*(entry.value(response) for entry in each)) for each in norms.values()])
    lp, reach = program.tangent(point), np.append(np.maximum(1.0, np.abs(response)), np.full(len(norms), np.inf))
    costs = np.abs(lp.cost[lp.cost != 0])
    scale = max(float(np.abs(lp.cost) @ np.abs(point)), costs.min() if len(costs) else 1.0)
    prices = np.nan_to_num(duals)
    bounds = np.where(prices > 0, lp.row_lower, lp.row_upper)
    prices[np.isinf(bounds) & (np.abs(prices) <= tolerances.FEASIBILITY * scale)] = 0.0
    value = float(lp.cost @ point - prices[prices != 0] @ bounds[prices != 0])
    lp = lp.with_cost(lp.cost - lp.matrix.T @ prices).only_rows(np.flatnonzero(np.isnan(duals)))
    for place, each in enumerate(vectors):  # no norm is larger than this within the step
        reach[len(response) + place] = (abs(each.matrix)[:, : len(response)] @ reach[: len(response)]).sum()
    lp = replace(lp, lower=np.maximum(lp.lower, point - reach), upper=np.minimum(lp.upper, point + reach))
    gap = math.inf
    for _ in range(_MOST_ROUNDS if math.isfinite(value) else 0):
        scaled, scaling = balance(lp)
        found = Highs().solve(scaled, Controls(Deadline()))
        if found.stop is not Stop.OPTIMAL or found.point is None:
            break
        gap, best, height = (value - found.bound * scaling.objective) / scale, found.point * scaling.columns, lp.height
        for column, each in enumerate(vectors, len(response)):
            entries = each.matrix @ best - each.row_lower
            if (length := float(np.linalg.norm(entries))) > best[column] + tolerances.FEASIBILITY * length:
                plane = entries / length @ each.matrix - np.eye(1, lp.width, column)
                plane[np.abs(plane) < tolerances.NOISE * np.abs(plane).max()] = 0.0
                lp = lp.with_rows(plane, -np.inf, entries / length @ each.row_lower)
        if gap <= tolerances.CERTIFICATE or lp.height == height:
            break
    return gap
