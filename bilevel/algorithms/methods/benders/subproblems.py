"""One follower at one decision, relaxed or exactly. These jobs may run in another process or on another machine."""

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
from bilevel.algorithms.methods.benders.two_stage import Part
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Solver, Stop
from bilevel.solvers.warm_lp import WarmLp

Bits = NDArray[np.uint8]


def _nothing() -> Vector:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Answer:
    """In the user's units, minimised. What a job does not give is empty."""

    stop: Stop
    value: float = math.inf
    """Of an infeasible relaxation: how far it is from feasible."""
    bound: float = -math.inf
    slopes: Vector = field(default_factory=_nothing)
    """Of a relaxation's value, in the leader's columns."""
    basis: Bits = field(default_factory=lambda: np.empty(0, dtype=np.uint8))
    """Which of its columns and rows are basic."""
    point: Vector = field(default_factory=_nothing)
    """Over all the part's columns."""
    duals: Vector = field(default_factory=_nothing)
    """With the integers held."""


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The follower as an LP: with its integers relaxed, or its commitments held at given values."""

    part: Part
    links: Vector
    held: Vector | None = None
    basis: Bits | None = None
    """Of an earlier answer, to begin from."""

    @property
    def key(self) -> str:
        return _key(self.part, "relaxed" if self.held is None else "held", self.links, self.held)

    def run(self, deadline: Deadline) -> Answer:
        part, scaling = self.part, self.part.scaling
        lp = _at(part, self.links).linear_relaxation()
        lp = lp if self.held is None else lp.holding(part.commitments, self.held)
        if lp.has_crossed_bounds:
            return Answer(Stop.INFEASIBLE)
        simplex, unit = WarmLp(lp), scaling.objective
        basis = np.zeros(lp.width + lp.height, dtype=bool)
        earlier = basis if self.basis is None else np.unpackbits(self.basis, count=len(basis)).astype(bool)
        vertex = simplex.minimise(lp.cost, deadline, simplex.basis_of(earlier) if earlier.any() else None)
        stop = vertex.stop
        if stop is Stop.INFEASIBLE:
            lp, unit = _elastic(lp, part.links), 1.0
            vertex = WarmLp(lp).minimise(lp.cost, deadline)
        elif stop is Stop.OPTIMAL and lp.width:
            basis[simplex.basic()] = True
        if vertex.point is None or vertex.row_duals is None:
            return Answer(vertex.stop)
        duals, links = np.where(np.abs(vertex.row_duals) > tolerances.NOISE, vertex.row_duals, 0.0), slice(part.links)
        reduced = (lp.cost - lp.matrix.T @ duals)[links]
        reduced[np.abs(reduced) <= tolerances.CANCELLATION * (abs(lp.matrix.T) @ np.abs(duals))[links]] = 0.0
        slopes = unit * reduced / scaling.columns[: part.links]
        return Answer(stop, unit * lp.objective(vertex.point), slopes=slopes, basis=np.packbits(basis))


@dataclass(frozen=True, eq=False)
class Exact:
    """The follower as it is, solved to a gap or for a time."""

    part: Part
    links: Vector
    gap: float
    seconds: float | None
    solver: Solver | None
    start: Vector | None = None
    """Its commitments in an earlier answer."""

    @property
    def key(self) -> str:
        solver = f"{self.solver.name} {sorted(self.solver.options.items())}" if self.solver else "highs []"
        return _key(self.part, f"exact {self.gap!r} {self.seconds!r} {solver}", self.links)

    def run(self, deadline: Deadline) -> Answer:
        """A stop of LIMIT with the clock still running means that the job's own time ran out."""
        part, start = self.part, None
        program, own_deadline = (
            _at(part, self.links),
            deadline.part(at_most=math.inf if self.seconds is None else self.seconds),
        )
        if self.start is not None and len(part.integers):
            held = program.holding(part.commitments, self.start)
            start = solve_linear(held, part.scaling, None, own_deadline, settings.warm_start_gap).point
        found = solve_linear(
            program,
            part.scaling,
            self.solver,
            own_deadline,
            settings.subproblem_gap_share * self.gap,
            start,
            part.floor,
        )
        if found.point is None or found.duals is None or found.stop is Stop.UNBOUNDED:
            return Answer(found.stop, bound=found.bound)
        point, duals = found.point, found.duals[0]
        if len(part.commitments) < len(part.integers):
            point, duals = self._with_best_switches(program, point, duals, own_deadline)
        value, bound = self._value(point), found.bound
        if bound == -math.inf:  # stopped before the solver had one, and an answer without a gap would say little
            bound = solve_linear(program.linear_relaxation(), part.scaling, None, Deadline(), 0.0).bound
        return Answer(found.stop, value, min(bound, value), point=point, duals=duals)

    def _with_best_switches(
        self, program: Program, point: Vector, duals: Vector, deadline: Deadline
    ) -> tuple[Vector, Vector]:
        """A switch that is set at random, as on idle storage, should neither cost anything nor move a price."""
        part = self.part
        held = program.holding(part.commitments, point[part.commitments])
        best = solve_linear(held, part.scaling, None, deadline, self.gap / 100, point, part.floor)
        if best.point is not None and best.duals is not None and self._value(best.point) < self._value(point):
            point, duals = best.point, best.duals[0]
        free, value = solve_linear(held.linear_relaxation(), part.scaling, None, deadline, 0.0), self._value(point)
        costs_the_same = value - free.bound <= tolerances.SMALLEST_GAP * abs(value)
        return point, free.duals[0] if free.duals and costs_the_same else duals

    def _value(self, point: Vector) -> float:
        return self.part.scaling.objective * self.part.program.objective(point / self.part.scaling.columns)


Job = Relaxed | Exact


def _at(part: Part, links: Vector) -> Program:
    return part.program.holding(np.arange(part.links), links / part.scaling.columns[: part.links])


def _elastic(lp: Program, links: int) -> Program:
    """The least total violation of the rows that the leader can move."""
    rows = np.flatnonzero(np.diff(lp.matrix[:, :links].indptr))
    give = sparse.eye_array(lp.height, format="csc")[:, rows]
    wider = lp.with_columns(np.zeros(2 * len(rows)), np.full(2 * len(rows), np.inf))
    wider = replace(wider, matrix=sparse.hstack([lp.matrix, give, -give], format="csr"))
    return wider.with_cost(np.concatenate([np.zeros(lp.width), np.ones(2 * len(rows))]))


def _key(part: Part, kind: str, *vectors: Vector | None) -> str:
    digest = hashlib.sha256(f"{part.digest} {kind}".encode())
    for vector in vectors:
        digest.update(b"" if vector is None else (vector.astype("<f8") + 0.0).tobytes())
    return digest.hexdigest()
