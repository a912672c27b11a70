"""A linear follower with integers, in matrices: min { cost·z : matrix·z ≤ limits } over its own columns."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.integrality import on_lattice
from bilevel.algebra.program import Program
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


def follower_program(problem: Problem, follower: Level) -> Program:
    """The follower's constraints and own costs, over the columns of all levels."""
    integers = frozenset(problem.integers)
    costs = Function({(j,): a for j, a in follower.objective.linear_terms() if j in follower.owned})
    return Program.assemble(problem.columns, [on_lattice(row, integers) for row in follower.rows], costs)


class MilpFollower:
    def __init__(self, whole: Program, columns: tuple[int, ...]) -> None:
        """`whole` is its `follower_program`."""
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
        return MilpFollower(follower_program(problem, follower), follower.columns)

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
        Monaci and Sinnl, 2017).
        """
        program, uses = self.program, self.matrix[:, self.own]
        rises = (program.cost < 0) & (uses.maximum(0).sum(axis=0) == 0) & np.isfinite(program.upper)
        falls = (program.cost > 0) & (uses.minimum(0).sum(axis=0) == 0) & np.isfinite(program.lower)
        return np.where(rises, program.upper, program.lower), np.where(falls, program.lower, program.upper)
