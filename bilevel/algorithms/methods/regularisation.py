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
from bilevel.algorithms.methods.gap_penalty import search_with_gap_penalty
from bilevel.algorithms.state import Search
from bilevel.deadline import Deadline
from bilevel.reformulations.centralised import centralised
from bilevel.reformulations.encodings.encoding import EPSILON, WEIGHT
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.single_level import Reformulation
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop
from bilevel.solvers.ipopt import InteriorPoint, Ipopt
from bilevel.solvers.registry import choose

_EPSILONS = tuple(10.0**power for power in range(0, -9, -1))  # scaled
_INTEGER_STEP = 3  # the step of the path at which integers are fixed
_DECIDED = 1e-5  # a path may end once each pair has a member below this
_MOST_SWITCHES = 10
_PATH_SHARE = 0.85  # of a limited time, so that the last point can still be made exact


def search_locally(
    search: Search, mpec: Mpec, route: Reformulation, wanted: Solver | None, deadline: Deadline, keen: bool
) -> None:
    """`keen` tries both starts, moves on from a point that is not strongly stationary, and tries the gap penalty."""
    solver, problem = wanted or Ipopt(), mpec.conditions.problem
    path = _Path(search, mpec, route, solver, keen)
    search.begin("finding a start")
    joint = centralised(problem) if keen or not starting_points.has_decision(problem) else None
    first = None if joint is None else starting_points.cooperative(joint, deadline.part(_PATH_SHARE))
    if first is not None:
        path.follow(first, deadline)
    if not deadline.expired and (first is None or keen):
        path.follow(starting_points.as_given(problem, deadline), deadline)
    stationary = search.incumbent is not None and search.incumbent.stationarity is not None
    if (
        keen
        and joint
        and first is not None
        and not (stationary or deadline.expired)
        and isinstance(solver, InteriorPoint)
    ):
        search_with_gap_penalty(search, joint, solver, deadline)


class _Path:
    def __init__(self, search: Search, mpec: Mpec, route: Reformulation, solver: Solver, keen: bool) -> None:
        self._search, self._mpec, self._keen = search, mpec, keen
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
        mpec, path_deadline = self._mpec, deadline.part(_PATH_SHARE)
        program, outcome = self._program, Outcome(Stop.FAILED, self._builder.extend(mpec.start_at(start)))
        epsilons = _EPSILONS if self._builder.parameters else _EPSILONS[-1:]
        solve = partial(step, self._solver, controls=Controls(path_deadline, self._search.aim))
        for number, epsilon in enumerate(epsilons):
            self._search.begin(f"solving on {self._solver.title}" + f", ε = {epsilon:.0e}" * (len(epsilons) > 1))
            program = self._at(program, epsilon)
            outcome = solve(program, outcome)
            if number == min(_INTEGER_STEP, len(epsilons) - 1):
                program, outcome = dive(mpec.program, program, outcome, solve)
            assert outcome.point is not None
            decided = mpec.pairs.violations(outcome.point).max(initial=0.0) <= _DECIDED
            if path_deadline.expired or (decided and number >= _INTEGER_STEP and outcome.stop is not Stop.FAILED):
                break
        self._search.out_of_time |= path_deadline.expired
        if outcome.stop is Stop.FAILED:
            self._search.notes.append(
                f"{self._solver.title} did not converge on the route's own model: {outcome.verdict}."
            )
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
        for _ in range(_MOST_SWITCHES):
            outcome = self._exact_solver.solve(mpec.pairs.decide(plain, binding), Controls(deadline, start=point))
            if outcome.stop is not Stop.CONVERGED or outcome.point is None or outcome.duals is None:
                break
            if (reached := plain.objective(outcome.point)) >= value - tolerances.ZERO * max(1.0, abs(reached)):
                break
            best = point = outcome.point
            value, switch = reached, self._promising(point, outcome.duals[1], binding)
            if not (self._keen and switch.any()):
                break
            binding = binding ^ switch
        answer = mpec.to_problem(point)
        if best is None and deadline.expired:
            search.offer_answer(answer)
        else:
            search.offer_stationary(answer, partial(classify, mpec, point), self._method)

    def _promising(self, point: Vector, reduced: Vector, binding: Mask) -> Mask:
        """The biactive pairs whose zero member would rather grow."""
        pairs = self._mpec.pairs
        gain = np.where(binding, pairs.direction * reduced[pairs.column], reduced[pairs.multiplier])
        return pairs.biactive(point) & (gain < -tolerances.STATIONARITY)
