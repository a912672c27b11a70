"""Recognises a two-stage problem: a leader whose objective is its own cost plus its followers' objectives.

No follower then conflicts with the leader, so the followers are the recourse problems of one two-stage program.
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
class RecourseProblem:
    """One follower's scaled program, which another process can solve. Its linking variables come first."""

    program: Program
    scaling: Scaling
    links: int
    """The number of linking variables, which are the leader's."""
    digest: str
    """A hash of the program, which identifies it in a checkpoint."""

    @property
    def integers(self) -> Indices:
        return np.flatnonzero(self.program.integer)

    @property
    def floor(self) -> float:
        """The least denominator of its relative gap: 1, or its largest cost if that is smaller."""
        costs = (np.abs(self.program.cost) * self.scaling.objective / self.scaling.columns)[self.links :]
        return min(1.0, float(costs.max(initial=0.0))) or 1.0

    @property
    def commitments(self) -> Indices:
        """The integers that carry over from one solution to the next: those with a cost, or all if none has one."""
        costly = np.flatnonzero(self.program.integer & (self.program.cost != 0))
        return costly if len(costly) else self.integers


@dataclass(frozen=True, eq=False)
class Scenario:
    """A follower, and its place in the leader's problem."""

    level: Level
    weight: float
    links: Indices
    """The places of its linking variables in a decision."""
    recourse: RecourseProblem


@dataclass(frozen=True, eq=False)
class TwoStage:
    """A decision is a vector over the leader's columns. Its value is the leader's own cost plus weighted recourse."""

    problem: Problem
    weights: tuple[float, ...]

    @cached_property
    def leader(self) -> Program:
        """The first stage: the leader's constraints and its own cost."""
        level = self.problem.leader
        theirs = (each.objective * -weight for each, weight in zip(self.problem.followers, self.weights, strict=True))
        rest = Function.sum([level.objective, *theirs])
        own = Function({key: value for key, value in rest.terms.items() if level.owned.issuperset(key)})
        return _program(self.problem, replace(level, objective=own), list(level.columns))

    @cached_property
    def is_binary(self) -> bool:
        """Whether the leader's binaries determine all its other variables, through a triangular system of equations."""
        leader = self.leader
        determined, equalities = self.binaries | (leader.lower == leader.upper), leader.row_lower == leader.row_upper
        pattern = (leader.matrix[np.flatnonzero(equalities)] != 0).astype(float)
        while len(rows := np.flatnonzero(pattern @ ~determined == 1)):
            determined[pattern[rows].indices] = True
        return bool(determined.all())

    @property
    def binaries(self) -> Mask:
        return self.leader.integer & (self.leader.lower == 0) & (self.leader.upper == 1)

    def extensive_form(self) -> Program:
        """The constraints of all levels under the leader's objective, over the problem's variables."""
        problem = self.problem
        return _program(problem, replace(problem.leader, rows=tuple(problem.rows)), list(problem.variables))

    @cached_property
    def scenarios(self) -> tuple[Scenario, ...]:
        places = {column: place for place, column in enumerate(self.problem.leader.columns)}
        scenarios = []
        for level, weight in zip(self.problem.followers, self.weights, strict=True):
            links = sorted(level.mentioned - level.owned)
            program = _program(self.problem, level, [*links, *level.columns])
            program.integer[: len(links)] = False
            recourse = RecourseProblem(*balance(program), len(links), _digest(program))
            scenarios.append(Scenario(level, weight, np.array([places[j] for j in links], dtype=np.intp), recourse))
        return tuple(scenarios)


def as_two_stage(problem: Problem) -> TwoStage | str:
    """The two-stage problem, or the reason why this is none."""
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
    return TwoStage(problem, tuple(weights))


def require_two_stage(problem: Problem) -> TwoStage:
    if isinstance(stages := as_two_stage(problem), str):
        raise BilevelError(f'This model cannot be decomposed, as {stages}. Use solve(model, method="auto").')
    return stages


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
            return f"the leader's constraint {source.name} uses a follower's variable or dual"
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
