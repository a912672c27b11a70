"""The local route: a smooth stand-in for complementarity, tightened step by step.

Each solve begins where the last one ended. The leader's integers are first relaxed, and then fixed a
few at a time. At the end the pairs are decided as the path suggests, and that piece is solved exactly.
Nothing is proved here.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Need, Program
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.heuristics.diving import dive, step
from bilevel.algorithms.heuristics.stationarity import classify
from bilevel.algorithms.methods import gap_penalty
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure, derive_kkt
from bilevel.deadline import Deadline
from bilevel.reformulations.centralised import centralised
from bilevel.reformulations.encodings.encoding import EPSILON, WEIGHT
from bilevel.reformulations.encodings.scholtes import SCHOLTES
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.single_level import Reformulation
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop
from bilevel.solvers.ipopt import InteriorPoint, Ipopt
from bilevel.solvers.registry import choose


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    return None if gap_penalty.why_not(structure, options) else "the duality-gap penalty suits a large model better"


def run(search: Search, deadline: Deadline) -> None:
    """Unless the user chose the encoding, this tries both starts, and moves on from a weakly stationary point."""
    structure, options, problem = search.structure, search.options, search.structure.problem
    is_free = options.method in ("auto", "local")
    if options.is_local:
        mpec, reformulation, solver = search.kkt.mpec, structure.reformulation, options.solver or Ipopt()
    else:
        is_fritz_john = any(follower.weight is not None for follower in structure.kkt.conditions.followers)
        mpec = derive_kkt(problem, deadline) if is_fritz_john else structure.kkt
        reformulation, solver = Reformulation([SCHOLTES] * len(mpec.conditions.pairs)), Ipopt()
    path, first = _Path(search, mpec, reformulation, solver, is_free), None
    search.log.begin("finding a start")
    if is_free or not starting_points.has_decision(problem):
        first = starting_points.centralised_optimum(centralised(problem), deadline.part(settings.path_share))
    if first is not None:
        path.follow(first, deadline)
    if not deadline.expired and (first is None or is_free):
        path.follow(starting_points.as_given(problem, deadline), deadline)
    best = search.state.incumbent
    is_over = (best is not None and best.stationarity is not None) or deadline.expired
    if is_free and first is not None and not is_over and isinstance(solver, InteriorPoint):
        gap_penalty.run(search, deadline)


class _Path:
    def __init__(self, search: Search, mpec: Mpec, route: Reformulation, solver: Solver, is_free: bool) -> None:
        self._search, self._mpec, self._is_free = search, mpec, is_free
        self._builder, words = route.builder(mpec, relaxed=True)
        self._program = self._builder.onto(mpec.program)
        if Need.INTEGER not in solver.takes:
            added = np.arange(self._program.width) >= self._builder.width
            self._program = replace(self._program, integer=self._program.integer & added)
        self._solver = choose(self._program, solver)
        self._exact_solver = Ipopt()
        self._plain = replace(mpec.program, integer=np.zeros(mpec.program.width, dtype=bool))
        self._method = search.hand_over(self._program, solver, words)

    def follow(self, start: Vector, deadline: Deadline) -> None:
        mpec, path_deadline = self._mpec, deadline.part(settings.path_share)
        program, outcome = self._program, Outcome(Stop.FAILED, self._builder.extend(mpec.start_at(start)))
        epsilons = settings.epsilons if self._builder.parameters else settings.epsilons[-1:]
        solve = partial(step, self._solver, controls=Controls(path_deadline, self._search.options.gap / 2))
        for number, epsilon in enumerate(epsilons):
            self._search.log.begin(f"solving on {self._solver.title}" + f", ε = {epsilon:.0e}" * (len(epsilons) > 1))
            program = self._at(program, epsilon)
            outcome = solve(program, outcome)
            if number == min(settings.integer_fixing_step, len(epsilons) - 1):
                program, outcome = dive(mpec.program, program, outcome, solve)
            assert outcome.point is not None
            decided = mpec.pairs.violations(outcome.point).max(initial=0.0) <= tolerances.ACTIVE
            if path_deadline.expired or (
                decided and number >= settings.integer_fixing_step and outcome.stop is not Stop.FAILED
            ):
                break
        if path_deadline.expired:
            self._search.state.note(Note.TIME_LIMIT)
        if outcome.stop is Stop.FAILED:
            self._search.state.note(Note.NOT_CONVERGED, solver=self._solver.title, verdict=outcome.verdict)
        assert outcome.point is not None
        self._finish(outcome.point[: mpec.program.width], deadline)

    def _at(self, program: Program, epsilon: float) -> Program:
        values = {
            column: {EPSILON: epsilon, WEIGHT: 1 / epsilon}[name] for name, column in self._builder.parameters.items()
        }
        return program.holding(np.array(list(values), dtype=np.intp), np.array(list(values.values())))

    def _finish(self, point: Vector, deadline: Deadline) -> None:
        """Solve the piece that the point suggests, and offer its optimum."""
        mpec, search = self._mpec, self._search
        integers = np.flatnonzero(mpec.program.integer)
        plain, binding = self._plain.holding(integers, np.round(point[integers])), mpec.pairs.binding(point)
        best, value = None, math.inf
        for _ in range(settings.nonlinear_piece_switches):
            outcome = self._exact_solver.solve(mpec.pairs.decide(plain, binding), Controls(deadline, start=point))
            if outcome.stop is not Stop.CONVERGED or outcome.point is None or outcome.duals is None:
                break
            if (reached := plain.objective(outcome.point)) >= value - tolerances.ZERO * max(1.0, abs(reached)):
                break
            best = point = outcome.point
            value, switch = reached, self._promising(point, outcome.duals[1], binding)
            if not (self._is_free and switch.any()):
                break
            binding = binding ^ switch
        answer = mpec.to_problem(point)
        if best is None and deadline.expired:
            search.submit(answer, self._method)
        else:
            search.submit_stationary(answer, self._method, partial(classify, mpec, point))

    def _promising(self, point: Vector, reduced: Vector, binding: Mask) -> Mask:
        """The biactive pairs whose zero member would rather grow."""
        pairs = self._mpec.pairs
        gain = np.where(binding, pairs.direction * reduced[pairs.column], reduced[pairs.multiplier])
        return pairs.biactive(point) & (gain < -tolerances.STATIONARITY)
