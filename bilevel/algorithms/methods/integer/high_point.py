"""The high-point relaxation in matrices: all constraints under the leader's objective. It keeps the incumbent too."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.origin import counted_from, nearby_origin
from bilevel.algebra.program import Mask, Program
from bilevel.algebra.scaling import balance
from bilevel.algorithms.cuts.milp_follower import MilpFollower, follower_program
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.solvers.scip_tree import Handler


class HighPoint:
    """Its columns are the variables, scaled and counted from a nearby origin."""

    def __init__(self, structure: Structure) -> None:
        problem, stated = structure.problem, structure.with_same_responses
        (level,), self._variables = stated.followers, problem.variables
        program = Program.assemble(problem.columns, problem.rows, problem.leader.objective)
        self._origin = nearby_origin(program)
        self.program, self.scaling = balance(self._moved(program))
        """The leader's constraints come first."""
        own = self._moved(follower_program(stated, level))
        units = self.scaling.columns
        matrix = sparse.csr_array(own.matrix @ sparse.diags_array(units))
        own = replace(own, lower=own.lower / units, upper=own.upper / units, matrix=matrix, cost=own.cost * units)
        largest = float(np.abs(own.cost).max()) or 1.0
        own = own.with_cost(own.cost * 2.0 ** math.ceil(math.log2(settings.follower_cost_size / largest)))
        self.follower = MilpFollower(own, tuple(j - self._variables.start for j in level.columns))
        self.leader_rows = len(problem.leader.rows)
        lower, upper = implied_bounds(self.program)
        self.box = _rounded_inward(lower, upper, self.program.integer)
        """It holds every feasible point."""

    def with_follower_cost(self) -> Program:
        """With the follower's cost as a last column, and its dominated variables fixed."""
        program, own = self.program, self.follower.own
        least, most = self.follower.undominated_bounds()
        lower, upper, cost = program.lower.copy(), program.upper.copy(), np.zeros(program.width)
        lower[own], upper[own] = np.maximum(lower[own], least), np.minimum(upper[own], most)
        cost[own] = self.follower.program.cost
        program = replace(program, lower=lower, upper=upper).with_columns(np.array([-np.inf]), np.array([np.inf]))
        return program.with_rows(np.append(cost, -1.0)[None, :], 0.0, 0.0)

    def to_problem(self, point: Vector) -> Vector:
        """The follower has no duals."""
        values = self._origin[self._variables] + point[: self.program.width] * self.scaling.columns
        return np.append(np.full(self._variables.start, math.nan), values)

    def _moved(self, program: Program) -> Program:
        moved = counted_from(self._origin, program).part(np.arange(program.height), np.array(self._variables))
        lower, upper = _rounded_inward(moved.lower, moved.upper, moved.integer)
        return replace(moved, lower=lower, upper=upper)


def _rounded_inward(lower: Vector, upper: Vector, integer: Mask) -> tuple[Vector, Vector]:
    return (
        np.where(integer, np.ceil(lower - tolerances.MIP_FEASIBILITY), lower),
        np.where(integer, np.floor(upper + tolerances.MIP_FEASIBILITY), upper),
    )


class HighPointHandler(Handler):
    """A certificate solves the follower again, so only the best of the points since the last one is submitted."""

    def __init__(self, search: Search, relaxation: HighPoint, name: str, deadline: Deadline) -> None:
        self._search, self._relaxation, self._name, self._deadline = search, relaxation, name, deadline
        self.objective_limit = search.state.objective / relaxation.scaling.objective
        self._unsubmitted: Vector | None = None
        self._next_certificate = Deadline(search.deadline.elapsed / settings.certificate_share)
        self._excluded_bound = math.inf
        """On the decisions that the handler has removed from the tree."""

    def _offer(self, point: Vector) -> None:
        """A point with an optimal response, which may violate a constraint of the leader's."""
        program = self._relaxation.program
        value = program.objective(point)
        if value < self.objective_limit and program.linear_violation(point) <= tolerances.MIP_FEASIBILITY:
            self.objective_limit, self._unsubmitted = value, point

    def submit(self) -> None:
        if self._unsubmitted is not None:
            timer, point, self._unsubmitted = Deadline(), self._unsubmitted, None
            self._search.submit(self._relaxation.to_problem(point), self._name)
            self._next_certificate = Deadline(timer.elapsed / settings.certificate_share)

    def report(self, bound: float, new_nodes: int) -> bool:
        state, unit = self._search.state, self._relaxation.scaling.objective
        self._search.log.count_nodes(new_nodes)
        if self._next_certificate.expired:
            self.submit()
        state.submit_bound(min(bound, self._excluded_bound, self.objective_limit) * unit, self._name)
        return state.bound < state.cutoff
