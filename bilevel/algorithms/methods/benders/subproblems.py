"""Benders subproblems: one follower at one decision, as an LP or exactly. Each is a job that any process can run."""

import hashlib
import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.methods.benders.milp import solve_linear
from bilevel.algorithms.methods.benders.two_stage import RecourseProblem
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Solver, Stop
from bilevel.solvers.warm_lp import WarmLp

Bits = NDArray[np.uint8]


def _nothing() -> Vector:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class JobResult:
    """In the user's units, minimised. What a job does not give is empty."""

    stop: Stop
    value: float = math.inf
    """For an infeasible LP, its distance from feasibility."""
    bound: float = -math.inf
    slopes: Vector = field(default_factory=_nothing)
    """The gradient of an LP's value in the linking variables."""
    basis: Bits = field(default_factory=lambda: np.empty(0, dtype=np.uint8))
    """Which of its columns and rows are basic."""
    point: Vector = field(default_factory=_nothing)
    """Over all columns of the recourse problem."""
    duals: Vector = field(default_factory=_nothing)
    """With the integers fixed."""


@dataclass(frozen=True, eq=False)
class LpJob:
    """The follower as an LP: with its integers relaxed, or its commitments fixed at given values."""

    recourse: RecourseProblem
    links: Vector
    fixed: Vector | None = None
    basis: Bits | None = None
    """That of an earlier result, as a warm start."""

    @property
    def key(self) -> str:
        return _key(self.recourse, "relaxed" if self.fixed is None else "held", self.links, self.fixed)

    def run(self, deadline: Deadline) -> JobResult:
        recourse, scaling = self.recourse, self.recourse.scaling
        lp = _at(recourse, self.links).linear_relaxation()
        lp = lp if self.fixed is None else lp.holding(recourse.commitments, self.fixed)
        if lp.has_crossed_bounds:
            return JobResult(Stop.INFEASIBLE)
        simplex, unit = WarmLp(lp), scaling.objective
        basis = np.zeros(lp.width + lp.height, dtype=bool)
        earlier = basis if self.basis is None else np.unpackbits(self.basis, count=len(basis)).astype(bool)
        vertex = simplex.minimise(lp.cost, deadline, simplex.basis_of(earlier) if earlier.any() else None)
        stop = vertex.stop
        if stop is Stop.INFEASIBLE:
            lp, unit = _phase_one(lp, recourse.links), 1.0
            vertex = WarmLp(lp).minimise(lp.cost, deadline)
        elif stop is Stop.OPTIMAL and lp.width:
            basis[simplex.basic()] = True
        if vertex.point is None or vertex.row_duals is None:
            return JobResult(vertex.stop)
        duals = np.where(np.abs(vertex.row_duals) > tolerances.NOISE, vertex.row_duals, 0.0)
        links = slice(recourse.links)
        reduced = (lp.cost - lp.matrix.T @ duals)[links]
        reduced[np.abs(reduced) <= tolerances.CANCELLATION * (abs(lp.matrix.T) @ np.abs(duals))[links]] = 0.0
        slopes = unit * reduced / scaling.columns[: recourse.links]
        return JobResult(stop, unit * lp.objective(vertex.point), slopes=slopes, basis=np.packbits(basis))


@dataclass(frozen=True, eq=False)
class ExactJob:
    """The follower with its integers, solved to a gap or until a time limit."""

    recourse: RecourseProblem
    links: Vector
    gap: float
    seconds: float | None
    solver: Solver | None
    start: Vector | None = None
    """Its commitments in an earlier result, as a warm start."""

    @property
    def key(self) -> str:
        solver = f"{self.solver.name} {sorted(self.solver.options.items())}" if self.solver else "highs []"
        return _key(self.recourse, f"exact {self.gap!r} {self.seconds!r} {solver}", self.links)

    def run(self, deadline: Deadline) -> JobResult:
        """A stop of LIMIT before the deadline means that the job's own time ran out."""
        recourse, start = self.recourse, None
        program = _at(recourse, self.links)
        own_deadline = deadline.part(at_most=math.inf if self.seconds is None else self.seconds)
        if self.start is not None and len(recourse.integers):
            fixed = program.holding(recourse.commitments, self.start)
            start = solve_linear(fixed, recourse.scaling, None, own_deadline, settings.warm_start_gap).point
        gap = settings.subproblem_gap_share * self.gap
        found = solve_linear(program, recourse.scaling, self.solver, own_deadline, gap, start, recourse.floor)
        if found.point is None or found.duals is None or found.stop is Stop.UNBOUNDED:
            return JobResult(found.stop, bound=found.bound)
        point, duals = found.point, found.duals[0]
        if len(recourse.commitments) < len(recourse.integers):
            point, duals = self._reoptimised(program, point, duals, own_deadline)
        value, bound = self._value(point), found.bound
        if bound == -math.inf:  # stopped before the solver had one, and a solution without a gap would say little
            bound = solve_linear(program.linear_relaxation(), recourse.scaling, None, Deadline(), 0.0).bound
        return JobResult(found.stop, value, min(bound, value), point=point, duals=duals)

    def _reoptimised(self, program: Program, point: Vector, duals: Vector, deadline: Deadline) -> tuple[Vector, Vector]:
        """Solve again for the integers without a cost, whose arbitrary values should move neither cost nor prices."""
        recourse = self.recourse
        fixed = program.holding(recourse.commitments, point[recourse.commitments])
        gap = settings.switch_gap_share * self.gap
        best = solve_linear(fixed, recourse.scaling, None, deadline, gap, point, recourse.floor)
        if best.point is not None and best.duals is not None and self._value(best.point) < self._value(point):
            point, duals = best.point, best.duals[0]
        free, value = solve_linear(fixed.linear_relaxation(), recourse.scaling, None, deadline, 0.0), self._value(point)
        costs_the_same = value - free.bound <= tolerances.SMALLEST_GAP * abs(value)
        return point, free.duals[0] if free.duals and costs_the_same else duals

    def _value(self, point: Vector) -> float:
        return self.recourse.scaling.objective * self.recourse.program.objective(point / self.recourse.scaling.columns)


Job = LpJob | ExactJob


def _at(recourse: RecourseProblem, links: Vector) -> Program:
    return recourse.program.holding(np.arange(recourse.links), links / recourse.scaling.columns[: recourse.links])


def _phase_one(lp: Program, links: int) -> Program:
    """The phase-one LP: minimise the total violation of the constraints that have linking variables."""
    rows = np.flatnonzero(np.diff(lp.matrix[:, :links].indptr))
    slacks = sparse.eye_array(lp.height, format="csc")[:, rows]
    wider = lp.with_columns(np.zeros(2 * len(rows)), np.full(2 * len(rows), np.inf))
    wider = replace(wider, matrix=sparse.hstack([lp.matrix, slacks, -slacks], format="csr"))
    return wider.with_cost(np.concatenate([np.zeros(lp.width), np.ones(2 * len(rows))]))


def _key(recourse: RecourseProblem, kind: str, *vectors: Vector | None) -> str:
    digest = hashlib.sha256(f"{recourse.digest} {kind}".encode())
    for vector in vectors:
        digest.update(b"" if vector is None else (vector.astype("<f8") + 0.0).tobytes())
    return digest.hexdigest()
