"""Regularisation, a local method: complementarity is relaxed or smoothed by a parameter ε, which is driven to zero.

Each solve starts from the last one's solution (Scholtes, 2001). The leader's integers are first relaxed, and then fixed
by diving. At the end each pair is fixed as the path suggests, and that piece is solved exactly. Nothing is proved.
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
    is_auto = options.method in ("auto", "local")
    if options.is_local:
        mpec, reformulation, solver = search.kkt.mpec, structure.reformulation, options.solver or Ipopt()
    else:
        is_fritz_john = any(follower.weight is not None for follower in structure.kkt.conditions.followers)
        mpec = derive_kkt(problem, deadline) if is_fritz_john else structure.kkt
        reformulation, solver = Reformulation([SCHOLTES] * len(mpec.conditions.pairs)), Ipopt()
    path, first = _RegularisationPath(search, mpec, reformulation, solver, is_auto), None
    search.log.begin("finding a start")
    if is_auto or not starting_points.has_decision(problem):
        first = starting_points.centralised_optimum(centralised(problem), deadline.part(settings.path_share))
    if first is not None:
        path.follow(first, deadline)
    if not deadline.expired and (first is None or is_auto):
        path.follow(starting_points.as_given(problem, deadline), deadline)
    best = search.state.incumbent
    is_over = (best is not None and best.stationarity is not None) or deadline.expired
    if is_auto and first is not None and not is_over and isinstance(solver, InteriorPoint):
        gap_penalty.run(search, deadline)


class _RegularisationPath:
    def __init__(self, search: Search, mpec: Mpec, reformulation: Reformulation, solver: Solver, is_auto: bool) -> None:
        self._search, self._mpec, self._is_auto = search, mpec, is_auto
        self._builder, words = reformulation.builder(mpec, relaxed=True)
        self._program = self._builder.onto(mpec.program)
        if Need.INTEGER not in solver.takes:
            added = np.arange(self._program.width) >= self._builder.width
            self._program = replace(self._program, integer=self._program.integer & added)
        self._solver = choose(self._program, solver)
        self._continuous = replace(mpec.program, integer=np.zeros(mpec.program.width, dtype=bool))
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
            is_complementary = mpec.pairs.violations(outcome.point).max(initial=0.0) <= tolerances.ACTIVE
            is_done = is_complementary and number >= settings.integer_fixing_step and outcome.stop is not Stop.FAILED
            if is_done or path_deadline.expired:
                break
        if path_deadline.expired:
            self._search.state.note(Note.TIME_LIMIT)
        if outcome.stop is Stop.FAILED:
            self._search.state.note(Note.NOT_CONVERGED, solver=self._solver.title, verdict=outcome.verdict)
        assert outcome.point is not None
        self._finish(outcome.point[: mpec.program.width], deadline)

    def _at(self, program: Program, epsilon: float) -> Program:
        parameters, values = self._builder.parameters, {EPSILON: epsilon, WEIGHT: 1 / epsilon}
        columns = np.array(list(parameters.values()), dtype=np.intp)
        return program.holding(columns, np.array([values[name] for name in parameters]))

    def _finish(self, point: Vector, deadline: Deadline) -> None:
        """Solve the piece that the point suggests, and submit its optimum."""
        mpec, search = self._mpec, self._search
        integers = np.flatnonzero(mpec.program.integer)
        continuous, binding = self._continuous.holding(integers, np.round(point[integers])), mpec.pairs.binding(point)
        best, value = None, math.inf
        for _ in range(settings.nonlinear_piece_switches):
            outcome = Ipopt().solve(mpec.pairs.decide(continuous, binding), Controls(deadline, start=point))
            if outcome.stop is not Stop.CONVERGED or outcome.point is None or outcome.duals is None:
                break
            if (reached := continuous.objective(outcome.point)) >= value - tolerances.ZERO * max(1.0, abs(reached)):
                break
            best = point = outcome.point
            value, switch = reached, self._promising(point, outcome.duals[1], binding)
            if not (self._is_auto and switch.any()):
                break
            binding = binding ^ switch
        solution = mpec.to_problem(point)
        if best is None and deadline.expired:
            search.submit(solution, self._method)
        else:
            search.submit_stationary(solution, self._method, partial(classify, mpec, point))

    def _promising(self, point: Vector, reduced: Vector, binding: Mask) -> Mask:
        """The biactive pairs at which the reduced cost of the fixed member promises a gain."""
        pairs = self._mpec.pairs
        gain = np.where(binding, pairs.direction * reduced[pairs.column], reduced[pairs.multiplier])
        return pairs.biactive(point) & (gain < -tolerances.STATIONARITY)
