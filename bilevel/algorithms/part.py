"""A part of a linear MPEC, such as a block or a neighbourhood, which a method has the same loop solve.

It consists of arrays alone, so it is cheap to build and can be sent to another process.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Indices, Mask, Program
from bilevel.algebra.scaling import Scaling
from bilevel.algorithms.state import Judge
from bilevel.certificate.check import Certificate, Check
from bilevel.modeling.problem import Level, Problem
from bilevel.reformulations.kkt import Conditions
from bilevel.reformulations.mpec import Mpec, Pairs


@dataclass(frozen=True)
class Part:
    """In the scaled units of the MPEC that it came from."""

    program: Program
    pairs: Pairs
    columns: Indices
    """Where its columns are in that MPEC."""
    absolute_gap: float = 0.0
    start: Vector | None = None
    """A feasible point of the part, if one is known."""
    most_nodes: float = math.inf
    method: str = "branching"
    """As in `solve`. "auto" adds the methods that take longer to start."""

    @staticmethod
    def of(program: Program, pairs: Pairs, free: Mask, point: Vector, rows: Mask | None = None) -> "Part":
        """The MPEC with all but the `free` columns fixed at the point, and with only these rows if they are given.

        A pair with one member fixed above zero has the other fixed at zero.
        """
        has_slack = ~free[pairs.column] & (pairs.slacks(point) > tolerances.ZERO)
        has_multiplier = ~free[pairs.multiplier] & (point[pairs.multiplier] > tolerances.ZERO)
        decided = has_slack | has_multiplier
        program = pairs[decided].decide(program, has_multiplier[decided])
        pairs, columns = pairs[free[pairs.column] & free[pairs.multiplier]], np.flatnonzero(free)
        fixed, matrix = np.where(free, 0.0, point), program.matrix[:, columns]
        kept = np.diff(matrix.indptr) > 0
        kept, taken = np.flatnonzero(kept if rows is None else kept & rows), program.matrix @ fixed
        bounds = program.lower[columns], program.upper[columns], program.integer[columns]
        ranges = (program.row_lower - taken)[kept], (program.row_upper - taken)[kept]
        own = Program(*bounds, matrix[kept], *ranges, program.cost[columns], program.objective(fixed))
        column, multiplier = columns.searchsorted(pairs.column), columns.searchsorted(pairs.multiplier)
        return Part(own, replace(pairs, number=np.arange(len(pairs)), column=column, multiplier=multiplier), columns)

    def as_mpec(self) -> Mpec:
        """Under a problem that has only these variables and this objective. The constraints are in the MPEC."""
        program = self.program
        columns = tuple(map(Column, program.lower.tolist(), program.upper.tolist(), program.integer.tolist()))
        objective = Function({(j,): a for j, a in enumerate(program.cost.tolist()) if a}) + program.offset
        leader = Level(None, tuple(range(program.width)), objective, 1, None, (), ())
        problem = Problem(columns, (None,) * program.width, leader, (), np.full(program.width, math.nan))
        unscaled = Scaling(np.ones(program.width), 1.0, np.ones(program.height))
        levels = np.zeros(program.width, dtype=np.intp), np.zeros(program.height, dtype=np.intp)
        return Mpec(Conditions(problem, columns, leader, (), {}), program, self.pairs, unscaled, *levels)

    def holds(self, point: Vector) -> bool:
        return bool(self._certify(point))

    def judge(self) -> Judge[Vector]:
        return Judge(self.program.objective, self._certify)

    def _certify(self, point: Vector) -> Certificate:
        """A point of a part proves nothing by itself: the whole solution goes through the real certificate."""
        program, activity = self.program, self.program.matrix @ point
        sizes = np.maximum(1.0, abs(program.matrix) @ np.abs(point))
        errors = {
            "constraints": np.maximum(program.row_lower - activity, activity - program.row_upper) / sizes,
            "bounds": np.maximum(program.lower - point, point - program.upper) / np.maximum(1.0, np.abs(point)),
            "complementarity": self.pairs.violations(point),
        }
        return Certificate(tuple(Check(name, float(each.max(initial=0.0)), None) for name, each in errors.items()))


@dataclass(frozen=True)
class PartResult:
    point: Vector | None = None
    objective: float = math.inf
    bound: float = -math.inf
    nodes: int = 0
    relaxed: Vector | None = None
    """If a gap is left, the optimum of the open node that gives the bound."""
    seconds: float = 0.0
