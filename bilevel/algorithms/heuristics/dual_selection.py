"""The duals that are best or worst for the leader at one primal solution of the followers, found by an LP.

Duals may move in any direction that keeps the followers' stationarity, and that leaves each multiplier with its sign,
or at zero where its constraint does not bind.
"""

import math

import numpy as np
from scipy import sparse

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Indices, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Stop


def at_worst_duals(problem: Problem, solution: Vector, deadline: Deadline) -> float | None:
    """The most that the leader's minimised objective can be. None if that is no LP, or the time runs out."""
    stop, moved = _maximised(problem, solution, problem.leader.objective, deadline)
    return {Stop.OPTIMAL: problem.leader.objective.value(moved), Stop.UNBOUNDED: math.inf}.get(stop)


def with_best_duals(problem: Problem, solution: Vector, deadline: Deadline) -> Vector | None:
    """The solution with the duals that are best for the leader, if they are found."""
    stop, moved = _maximised(problem, solution, -problem.leader.objective, deadline)
    return moved if stop is Stop.OPTIMAL else None


def _maximised(problem: Problem, solution: Vector, objective: Function, deadline: Deadline) -> tuple[Stop, Vector]:
    """The solution with the duals that maximise an objective."""
    prices, moved = range(problem.variables.start), solution.copy()
    primal = {j: Function.number(solution.item(j)) for j in objective.columns() if j not in prices}
    objective = objective.substitute(primal)
    if not objective.is_linear or not all(follower.mentioned.isdisjoint(prices) for follower in problem.followers):
        return Stop.FAILED, solution
    gains = dict(objective.linear_terms())
    for follower in problem.followers:
        if not gains.keys().isdisjoint(follower.duals):
            lp, duals = _dual_lp(problem, follower, solution, gains)
            scaled, scaling = balance(lp)
            found = Highs().solve(scaled, Controls(deadline))
            if found.stop is not Stop.OPTIMAL or found.point is None:
                return found.stop, solution
            moved[duals] += follower.sign * found.point * scaling.columns
    return Stop.OPTIMAL, moved


def _dual_lp(problem: Problem, follower: Level, solution: Vector, gains: dict[int, float]) -> tuple[Program, Indices]:
    """The LP over the changes of the binding constraints' duals. Its rows keep the signs of the reduced costs.

    Also gives the dual that each column stands for.
    """
    residual, own = ScaledResidual(problem, solution), list(follower.columns)

    def signs(row: Row) -> tuple[float, float]:
        if row.lower == row.upper:
            return -math.inf, math.inf
        level = row.body.value(solution)
        at_lower, at_upper = (residual.is_at(row, level, bound) for bound in (row.lower, row.upper))
        return -math.inf if at_upper else 0.0, math.inf if at_lower else 0.0

    ranges = np.array([signs(row) for row in follower.rows]).reshape(-1, 2)
    binding = np.flatnonzero(ranges.any(axis=1))
    rows, duals = [follower.rows[place] for place in binding], np.array(follower.duals)[binding]
    tangent = Program.assemble(problem.columns, rows, follower.objective).tangent(solution)
    slopes, multipliers = sparse.csr_array(tangent.matrix[:, own].T), follower.sign * solution[duals]
    reduced = tangent.cost[own] - slopes @ multipliers
    bounds = np.array([signs(Row(Function.column(j), problem.columns[j].lower, problem.columns[j].upper)) for j in own])

    def changes(present: Vector, allowed: Vector) -> tuple[Vector, Vector]:
        """What rounding has put on the wrong side counts as zero, so that no change is always allowed."""
        lower, upper = allowed.T - np.clip(present, *allowed.T)
        return lower, upper

    cost = -follower.sign * np.array([gains.get(dual, 0.0) for dual in duals.tolist()])
    lower, upper = changes(multipliers, ranges[binding])
    return Program(lower, upper, lower > upper, -slopes, *changes(reduced, bounds), cost), duals
