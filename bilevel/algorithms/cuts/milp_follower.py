"""A linear follower with integers, in matrices: min { cost·z : matrix·z ≤ limits } over its own columns."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.exact_milp import solve_exactly
from bilevel.solvers.interface import Outcome, Stop


def is_linear(follower: Level) -> bool:
    """Whether the follower is linear, with constant costs and coefficients."""
    costs = follower.objective.nonlinear_part().columns()
    return follower.owned.isdisjoint(costs) and all(row.body.is_linear for row in follower.rows)


def is_milp(problem: Problem, follower: Level) -> bool:
    return is_linear(follower) and not follower.owned.isdisjoint(problem.integers)


class MilpFollower:
    def __init__(self, whole: Program, columns: tuple[int, ...]) -> None:
        """`whole` has the follower's constraints and objective over the columns of all levels."""
        self.own = own = np.array(columns, dtype=np.intp)
        is_own = np.isin(np.arange(whole.width), own)
        rows = np.flatnonzero(abs(whole.matrix) @ is_own)  # the others only restrict the leader
        matrix, limits = whole.matrix[rows], np.concatenate([whole.row_upper[rows], -whole.row_lower[rows]])
        self.matrix = sparse.csr_array(sparse.vstack([matrix, -matrix], format="csr")[np.isfinite(limits)])
        self.limits = limits[np.isfinite(limits)]
        self.linking = np.flatnonzero(abs(matrix).sum(axis=0) * ~is_own)
        """The columns of other levels that can change the response."""
        self.program = whole.part(rows, own)
        """The follower's problem where those are zero."""
        effects = matrix[:, self.linking]
        self._rising, self._falling = effects.maximum(0), effects.minimum(0)
        self._responses: dict[bytes, Outcome] = {}

    @staticmethod
    def of(problem: Problem, follower: Level) -> "MilpFollower":
        return MilpFollower(Program.assemble(problem.columns, follower.rows, follower.objective), follower.columns)

    def respond(self, point: Vector, deadline: Deadline) -> Outcome:
        """Solve the follower's problem. Decisions that leave it the same right-hand sides share one solve."""
        return self.respond_to_all(point[self.linking], point[self.linking], deadline)

    def respond_to_all(self, lower: Vector, upper: Vector, deadline: Deadline) -> Outcome:
        """The best response that is feasible wherever the linking variables lie within these bounds."""
        row_lower = self.program.row_lower - (self._rising @ lower + self._falling @ upper)
        row_upper = self.program.row_upper - (self._rising @ upper + self._falling @ lower)
        if (row_lower > row_upper).any():
            return Outcome(Stop.INFEASIBLE)
        if (key := row_lower.tobytes() + row_upper.tobytes()) not in self._responses:
            program = replace(self.program, row_lower=row_lower, row_upper=row_upper)
            self._responses[key] = solve_exactly(program, deadline)
        return self._responses[key]

    def undominated_bounds(self) -> tuple[Vector, Vector]:
        """Bounds that every optimal response meets, whatever the decision.

        A variable is at its bound if moving it there gains something and tightens no constraint (Fischetti, Ljubić,
        Monaci and Sinnl, 2017). So is an integer if that holds once its unit is given to a variable without a bound.
        """
        program, columns = self.program, sparse.csr_array(self.matrix[:, self.own].T)
        moves, costs = sparse.vstack([columns, -columns], format="csr"), np.append(program.cost, -program.cost)
        is_bounded = np.isfinite(np.append(program.upper, program.lower))
        is_forced = is_bounded & (costs < 0) & (moves.maximum(0).sum(axis=1) == 0)
        units, endless = np.flatnonzero(is_bounded & np.tile(program.integer, 2)), np.flatnonzero(~is_bounded)
        if 0 < len(endless) * len(units) * moves.shape[1] <= settings.dominance_entries:
            effects = moves[units].toarray()
            for move in endless:
                gains = costs[units] + costs[move] < -tolerances.CANCELLATION * abs(costs[move])
                is_forced[units] |= gains & (effects + moves[[move]].toarray() <= 0).all(axis=1)
        rises, falls = np.split(is_forced, 2)
        return np.where(rises, program.upper, program.lower), np.where(falls, program.lower, program.upper)
