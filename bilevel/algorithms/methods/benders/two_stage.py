"""Recognises a leader whose objective is its own cost plus its followers' objectives, and takes the problem apart.

Each follower then wants what the leader wants of it, so the levels together are one two-stage program.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.algebra.scaling import Scaling, balance
from bilevel.errors import BilevelError
from bilevel.modeling.problem import Level, Problem


@dataclass(frozen=True, eq=False)
class Part:
    """One follower's scaled program, which another process can solve. The leader's columns in it come first."""

    program: Program
    scaling: Scaling
    links: int
    """How many of those there are."""
    digest: str
    """The same for two parts only if they are the same program."""

    @property
    def integers(self) -> Indices:
        return np.flatnonzero(self.program.integer)

    @property
    def floor(self) -> float:
        """What a gap is relative to where the objective is smaller: 1, unless all its costs are smaller still."""
        costs = (np.abs(self.program.cost) * self.scaling.objective / self.scaling.columns)[self.links :]
        return min(1.0, float(costs.max(initial=0.0))) or 1.0

    @property
    def commitments(self) -> Indices:
        """The integers that carry over from one answer to the next. Beside some with a cost, the rest are switches."""
        costly = np.flatnonzero(self.program.integer & (self.program.cost != 0))
        return costly if len(costly) else self.integers


@dataclass(frozen=True, eq=False)
class Member:
    """A follower, and its place in the leader's problem."""

    level: Level
    weight: float
    links: Indices
    """Where the leader's columns that it mentions stand in a decision."""
    part: Part


@dataclass(frozen=True, eq=False)
class Split:
    """A decision is a vector over the leader's columns. Its value is the leader's own cost plus the weighted parts."""

    problem: Problem
    weights: tuple[float, ...]

    @cached_property
    def leader(self) -> Program:
        """The leader's rows and own cost."""
        level = self.problem.leader
        theirs = (each.objective * -weight for each, weight in zip(self.problem.followers, self.weights, strict=True))
        rest = Function.sum([level.objective, *theirs])
        own = Function({key: value for key, value in rest.terms.items() if level.owned.issuperset(key)})
        return _program(self.problem, replace(level, objective=own), list(level.columns))

    @cached_property
    def is_binary(self) -> bool:
        """Whether the leader's binaries settle a whole decision, through equalities that each add one column."""
        leader = self.leader
        settled, equalities = self.binaries | (leader.lower == leader.upper), leader.row_lower == leader.row_upper
        pattern = (leader.matrix[np.flatnonzero(equalities)] != 0).astype(float)
        while len(rows := np.flatnonzero(pattern @ ~settled == 1)):
            settled[pattern[rows].indices] = True
        return bool(settled.all())

    @property
    def binaries(self) -> Mask:
        return self.leader.integer & (self.leader.lower == 0) & (self.leader.upper == 1)

    def whole(self) -> Program:
        """All levels as one program, over the problem's variables."""
        problem = self.problem
        return _program(problem, replace(problem.leader, rows=tuple(problem.rows)), list(problem.variables))

    @cached_property
    def members(self) -> tuple[Member, ...]:
        places = {column: place for place, column in enumerate(self.problem.leader.columns)}
        members = []
        for level, weight in zip(self.problem.followers, self.weights, strict=True):
            links = sorted(level.mentioned - level.owned)
            program = _program(self.problem, level, [*links, *level.columns])
            program.integer[: len(links)] = False
            part = Part(*balance(program), len(links), _digest(program))
            members.append(Member(level, weight, np.array([places[j] for j in links], dtype=np.intp), part))
        return tuple(members)


def split_of(problem: Problem) -> Split | str:
    """The split, or why there is none."""
    leader = problem.leader
    if not problem.followers:
        return "the model has no follower"
    if cause := _nonlinear(problem) or _coupled(problem):
        return cause
    costs, weights = dict(leader.objective.linear_terms()), []
    for follower in problem.followers:
        own = {j: cost for j, cost in follower.objective.linear_terms() if j in follower.owned}
        weight = next((costs.get(j, 0.0) / cost for j, cost in own.items()), 1.0)
        for j in follower.columns:
            wanted = math.isclose(costs.get(j, 0.0), weight * own.get(j, 0.0), rel_tol=tolerances.CANCELLATION)
            if not wanted or (weight <= 0 and j in own):
                return (
                    f"{leader.objective_source.name} is not the leader's own cost plus a positive multiple of "
                    f"{follower.objective_source.name}: they differ in {problem.sources[j].name}"
                )
        weights.append(weight)
    return Split(problem, tuple(weights))


def require_split(problem: Problem) -> Split:
    if isinstance(split := split_of(problem), str):
        raise BilevelError(f'This model cannot be decomposed, as {split}. Use solve(model, method="auto").')
    return split


def _nonlinear(problem: Problem) -> str | None:
    for level in problem.levels:
        functions = [level.objective, *(row.body for row in level.rows)]
        for function, source in zip(functions, [level.objective_source, *level.row_sources], strict=True):
            if not function.is_linear:
                return f"{source.name} is not linear"
    return None


def _coupled(problem: Problem) -> str | None:
    leader = problem.leader
    for row, source in zip(leader.rows, leader.row_sources, strict=True):
        if not row.body.columns() <= leader.owned:
            return f"the leader's row {source.name} uses a follower's variable or dual"
    if any(j < problem.variables.start for j in leader.objective.columns()):
        return f"{leader.objective_source.name} uses a follower's dual"
    for follower in problem.followers:
        if follower.mentioned - follower.owned - leader.owned:
            return f"{follower.block.name} uses a dual, or another follower's variable"
    return None


def _program(problem: Problem, level: Level, columns: list[int]) -> Program:
    places = {column: place for place, column in enumerate(columns)}
    rows = [replace(row, body=row.body.renumbered(places, {})) for row in level.rows]
    return Program.assemble([problem.columns[j] for j in columns], rows, level.objective.renumbered(places, {}))


def _digest(program: Program) -> str:
    matrix, digest = program.matrix.sorted_indices(), hashlib.sha256()
    for array in (
        *(program.lower, program.upper, program.integer, program.row_lower, program.row_upper),
        *(program.cost, [program.offset], matrix.indptr, matrix.indices, matrix.data),
    ):
        digest.update(len(array).to_bytes(8, "little") + (np.asarray(array, dtype="<f8") + 0.0).tobytes())
    return digest.hexdigest()
