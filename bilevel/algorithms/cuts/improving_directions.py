"""Steps that would improve a linear follower's answer, whatever the leader has decided.

An optimum leaves no room for such a step. That cut involves no particular response, so it reaches
much further than one that does (Wang and Xu, 2017; Fischetti, Ljubić, Monaci and Sinnl, 2017).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.cuts.generator import CutGenerator
from bilevel.algorithms.cuts.response_cuts import linking_columns
from bilevel.algorithms.cuts.value_function import Cut, Policy
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.exact_milp import solve_exactly


def is_plain(follower: Level) -> bool:
    """Whether the follower is linear, with constant costs and coefficients."""
    costs = follower.objective.nonlinear_part().columns()
    return follower.owned.isdisjoint(costs) and all(row.body.is_linear for row in follower.rows)


def is_milp(problem: Problem, follower: Level) -> bool:
    return is_plain(follower) and not follower.owned.isdisjoint(problem.integers)


class DirectionCuts(CutGenerator):
    @cached_property
    def _directions(self) -> "ImprovingDirections | None":
        return ImprovingDirections(self.problem, self.follower) if is_milp(self.problem, self.follower) else None

    @cached_property
    def _is_wide(self) -> bool:
        """Whether the cuts of responses alone would follow the leader one unit at a time."""
        widths, integers = (
            self.writer.upper - self.writer.lower,
            self.follower.owned.intersection(self.problem.integers),
        )
        is_unbounded = np.isinf(widths[linking_columns(self.follower)]).any()
        return bool(is_unbounded or (widths[list(integers)] > settings.wide_integer_range).any())

    def cuts(self, point: Vector, response: Vector | None) -> list[Cut]:
        objective = self.follower.objective
        if response is None or not (self._directions and self._is_wide):
            return []
        if objective.value(response) >= objective.value(point) - tolerances.CUT * objective.least_scale(point):
            return []
        step = self._directions.shortest(point, response, self.deadline)
        cut = None if step is None else self.writer.write(self.follower, step, point)
        return [] if cut is None else [cut]

    def cheap_cuts(self, point: Vector) -> list[Cut]:
        steps = self._directions.short(point, settings.directions_per_point) if self._directions else []
        cuts = (self.writer.write(self.follower, step, point) for step in steps)
        return [cut for cut in cuts if cut is not None and all(disjunct.whole for disjunct in cut)]


class ImprovingDirections:
    """For a plain follower, which it keeps in matrices."""

    def __init__(self, problem: Problem, follower: Level) -> None:
        whole = Program.assemble(problem.columns, follower.rows, follower.objective)
        self._own = own = np.array(follower.columns, dtype=np.intp)
        self._others = whole.matrix @ sparse.diags_array(1.0 - np.isin(np.arange(whole.width), own))
        parts = whole.lower[own], whole.upper[own], whole.integer[own], sparse.csr_array(whole.matrix[:, own])
        self._program = Program(*parts, whole.row_lower, whole.row_upper, whole.cost[own])
        self._limited = sparse.csr_array(sparse.vstack([self._program.matrix, sparse.eye_array(len(own))]))
        self._steps = self._short_steps()
        self._effects = (self._limited @ self._steps.T).T
        self._unused = np.ones(len(self._steps), dtype=bool)

    def program_at(self, point: Vector) -> Program:
        """The follower's own problem, with all else held."""
        taken, program = self._others @ point, self._program
        return replace(program, row_lower=program.row_lower - taken, row_upper=program.row_upper - taken)

    def short(self, point: Vector, count: int) -> list[Policy]:
        """Steps of one or two integers by one that fit at the point, each once. Those with few limits come first."""
        if not self._unused.any():
            return []
        below, above = self._room(point)
        fits = np.flatnonzero(self._unused & ((self._effects >= below) & (self._effects <= above)).all(axis=1))[:count]
        self._unused[fits] = False
        return [self._policy(self._steps[k]) for k in fits]

    def shortest(self, point: Vector, better: Vector, deadline: Deadline) -> Policy | None:
        """The shortest step that gains something, given a response that does."""
        program, (below, above) = self._program, self._room(point, 0.0)
        height, width = program.matrix.shape
        gain = float(program.cost @ (point - better)[self._own])
        least = min(gain, float(np.abs(program.cost[program.cost != 0]).min()) / 2)
        rows = sparse.vstack([program.matrix, program.cost[None, :]])
        parts = Program(  # each step is what goes up less what goes down
            np.zeros(2 * width),
            np.maximum(np.concatenate([above[height:], -below[height:]]), 0.0),
            np.tile(program.integer, 2),
            sparse.csr_array(sparse.hstack([rows, -rows])),
            np.append(np.minimum(below[:height], 0.0), -np.inf),
            np.append(np.maximum(above[:height], 0.0), -least),
            np.ones(2 * width),
        )
        found = solve_exactly(parts, deadline).point
        return None if found is None else self._policy(found[:width] - found[width:])

    def _room(self, point: Vector, leeway: float = tolerances.FEASIBILITY) -> tuple[Vector, Vector]:
        """How far each row and then each variable may fall and rise."""
        program = self._program
        levels = self._limited @ point[self._own]
        levels[: program.height] += self._others @ point
        below = np.concatenate([program.row_lower, program.lower]) - levels - leeway
        return below, np.concatenate([program.row_upper, program.upper]) - levels + leeway

    def _policy(self, step: Vector) -> Policy:
        return {self._own.item(k): Function.column(self._own.item(k)) + step.item(k) for k in np.flatnonzero(step)}

    def _short_steps(self) -> Vector:
        program, limits = self._program, self._limited.shape[0]
        integers = np.flatnonzero(program.integer)
        if 2 * len(integers) * limits > settings.direction_table_entries:
            return np.zeros((0, program.width))
        ones = sparse.eye_array(program.width, format="csr")[integers].toarray()
        steps = np.vstack([ones, -ones])
        if len(steps) ** 2 * limits <= 4 * settings.direction_table_entries:
            first, second = np.triu_indices(len(steps), 1)
            steps = np.vstack([steps, steps[first] + steps[second]])
        steps = steps[steps @ program.cost < -tolerances.CANCELLATION * (np.abs(steps) @ np.abs(program.cost))]
        effects = (self._limited @ steps.T).T
        lower, upper = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
        blocking = ((effects > 0) & np.isfinite(upper)) | ((effects < 0) & np.isfinite(lower))
        return steps[np.argsort(blocking.sum(axis=1), kind="stable")]
