"""The followers' responses to a decision of the leader's, from their own problems and without any reformulation.

Followers respond in the order in which they see each other, and the leader then chooses those of its variables that no
follower sees. Linear levels are warm LPs. Ties are broken arbitrarily; `evaluation.py` breaks them for the leader.
"""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Indices, Program
from bilevel.algebra.scaling import balance
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind, Level, Problem
from bilevel.solvers.interface import Stop
from bilevel.solvers.parametric_lp import ParametricLp, is_bilinear


def linking_columns(problem: Problem) -> Indices:
    """The leader's variables that some follower sees. Their values are a *decision*."""
    seen = frozenset().union(*(follower.mentioned for follower in problem.followers))
    return np.array(sorted(seen & problem.leader.owned), dtype=np.intp)


def linear_stages(problem: Problem) -> list[list[Level]] | None:
    """The followers in groups, each of which sees only earlier ones. None unless all are LPs and there is no cycle."""
    followers = problem.followers
    if not all(problem.classify(each)[0] is Kind.LINEAR and _has_only_products(each) for each in followers):
        return None
    owners = {j: place for place, each in enumerate(followers) for j in (*each.columns, *each.duals)}
    seen = ({owners[j] for j in each.mentioned - each.owned if j in owners} for each in followers)
    order, stages = TopologicalSorter(dict(enumerate(seen))), []
    try:
        order.prepare()
    except CycleError:
        return None
    while ready := order.get_ready():
        stages.append([followers[place] for place in ready])
        order.done(*ready)
    return stages


def _has_only_products(level: Level) -> bool:
    return all(is_bilinear(function) for _, function in level.functions)


class Responses:
    def __init__(self, problem: Problem) -> None:
        self._problem, leader, stages = problem, problem.leader, linear_stages(problem)
        self.stages = [Stage(problem, each, [j for level in each for j in level.columns]) for each in stages or ()]
        """Empty unless the followers are LPs."""
        unseen = leader.owned.difference(linking_columns(problem).tolist(), problem.integers)
        self._leader = Stage(problem, [leader], unseen) if unseen and _has_only_products(leader) else None

    def of_followers(self, solution: Vector, deadline: Deadline) -> Vector | None:
        """The solution with the followers' variables and duals replaced. None if one of them finds no optimum."""
        if not self.stages:
            return with_responses(self._problem, solution, deadline)
        solution = solution.copy()
        return solution if all(stage.solve(solution, deadline) is Stop.OPTIMAL for stage in self.stages) else None

    def completed(self, solution: Vector, deadline: Deadline) -> Vector | None:
        """The same, and with the leader's best values of its other continuous variables, if it has any."""
        responded = self.of_followers(solution, deadline)
        if responded is not None and self._leader:
            self._leader.solve(responded, deadline)
        return responded


class Stage:
    """Levels that do not see each other, as one LP over the `free` columns. All other columns are its parameters."""

    def __init__(self, problem: Problem, levels: Sequence[Level], free: Iterable[int]) -> None:
        rows, objective = [row for each in levels for row in each.rows], Function.sum(f.objective for f in levels)
        program, self._scaling = balance(Program.assemble(problem.columns, rows, objective))
        self._free = np.isin(np.arange(program.width), list(free))
        self._duals = np.array([j for each in levels for j in each.duals], dtype=np.intp)
        signs = np.array([each.sign for each in levels for _ in each.duals])
        self._dual_units = signs * self._scaling.objective / self._scaling.rows[: len(signs)]
        self._lp = ParametricLp(program, ~self._free)

    def solve(self, solution: Vector, deadline: Deadline) -> Stop:
        """If there is an optimum, it is written into the solution."""
        vertex = self._lp.minimise(np.nan_to_num(solution) / self._scaling.columns, deadline)
        if vertex.point is not None and vertex.row_duals is not None:
            solution[self._free] = (vertex.point * self._scaling.columns)[self._free]
            solution[self._duals] = vertex.row_duals[: len(self._duals)] * self._dual_units
        return vertex.stop

    def positive_members(self, solution: Vector) -> tuple[Indices, np.ndarray]:
        """At an optimum, which slacks and multipliers are above zero, for these variables and constraints' duals.

        The table's axes are the member (slack, multiplier), the side (lower, upper) and the column.
        """
        point, duals = solution / self._scaling.columns, solution[self._duals] / self._dual_units
        lp, free = self._lp.at(point), np.flatnonzero(self._free)
        levels = np.append(point[free], lp.matrix @ point)
        lower, upper = np.append(lp.lower[free], lp.row_lower), np.append(lp.upper[free], lp.row_upper)
        multipliers = np.append((lp.cost - lp.matrix.T @ duals)[free], duals)
        members = np.array([(levels - lower, upper - levels), (multipliers, -multipliers)])
        return np.append(free, self._duals), members > tolerances.ZERO
