"""The duality-gap penalty, a local method for large models: the followers' gap is a cost with a growing weight.

Terms of price × quantity in the leader's objective are part of that gap. They cancel at one weight, the *unit weight*,
where a market's problem is nearest to convex. The path begins just above it and adds the nonconvexity in steps, which
leads past most poor local optima. A stationary point of the penalised problem that has no gap is strongly stationary
(Leyffer, López-Calva and Nocedal, 2006).
"""

import math
from dataclasses import replace
from functools import partial
from statistics import median

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector, times
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.heuristics.diving import dive
from bilevel.algorithms.heuristics.dual_selection import with_best_duals
from bilevel.algorithms.heuristics.rounding import round_freely
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.requirements import asked_for
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.certificate.lazy_constraints import LazyConstraints
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.reformulations.centralised import centralised
from bilevel.reformulations.kkt import derive
from bilevel.reformulations.mpec import Mpec
from bilevel.result import Stationarity
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop
from bilevel.solvers.ipopt import InteriorPoint, Ipopt

_RESPONSE = "the followers' response"


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if reason := asked_for("auto", "local")(structure, options):
        return reason
    if options.is_local and not isinstance(options.solver, InteriorPoint | None):
        return "it runs on Ipopt, and another solver was asked for"
    return "the model is small" if structure.problem.size <= settings.small_size else None


def run(search: Search, deadline: Deadline) -> None:
    """The optimum of the centralised problem is the start."""
    problem, path_deadline = search.structure.problem, deadline.part()
    joint = centralised(problem)
    solver = search.options.solver if isinstance(search.options.solver, InteriorPoint) else Ipopt()
    search.log.begin("finding a start")
    start = starting_points.centralised_optimum(joint, path_deadline, solver)
    if start is None and not path_deadline.expired:
        start = with_responses(problem, starting_points.filled(problem), path_deadline, globally=False)
    if start is None:
        if path_deadline.expired:
            search.state.note(Note.TIME_LIMIT)
        else:
            search.state.note(Note.NO_START, solver=solver.title)
        return
    path_deadline.shorten(min(settings.penalty_time_reserve * path_deadline.elapsed, deadline.remaining / 2))
    lazy, solution, weights = LazyConstraints(problem, start), start, list(settings.penalty_weights)
    while weights and not path_deadline.expired:
        path = _PenaltyPath(search, Mpec.of(derive(lazy.without())), solver, solution, path_deadline)
        while weights and not path_deadline.expired:
            done = path.advance(weights[0])
            solution = path.solution()
            if lazy.restore(solution):
                break
            if done and path.submit():
                return
            weights = weights[1:] if path.failures < settings.penalty_failures else []
    if path_deadline.expired:
        search.state.note(Note.TIME_LIMIT)
    _submit_responses(search, problem, [solution, start] if solution is not start else [start])


class _PenaltyPath:
    def __init__(self, search: Search, mpec: Mpec, solver: Solver, start: Vector, deadline: Deadline) -> None:
        self._search, self._mpec, self._solver, self._deadline = search, mpec, solver, deadline
        relaxed = replace(mpec.program, integer=np.zeros(mpec.program.width, dtype=bool))
        penalty = _duality_gap(mpec) * Function.column(relaxed.width)
        self._program = replace(
            relaxed.with_columns(np.ones(1), np.ones(1)), nonlinear_cost=relaxed.nonlinear_cost + penalty
        )
        self._method = search.hand_over(self._program, solver, "duality-gap penalty")
        self._outcome, self.failures = Outcome(Stop.FAILED, np.append(mpec.start_at(start), 1.0)), 0
        self._is_exact = False

    @property
    def _point(self) -> Vector:
        assert self._outcome.point is not None
        return self._outcome.point[:-1]

    @property
    def _violation(self) -> float:
        return float(self._mpec.pairs.violations(self._point).max(initial=0.0))

    def solution(self) -> Vector:
        """Its integers are not rounded."""
        return self._mpec.conditions.to_problem(self._point * self._mpec.scaling.columns)

    def advance(self, weight: float) -> bool:
        """Solve at this weight. Says whether the point is then stationary, integral and without a gap."""
        self._search.log.begin(f"solving on {self._solver.title}, weight {weight:g}")
        self._program = self._program.holding(np.array([self._program.width - 1]), np.array([weight]))
        is_warm = self._outcome.stop is Stop.CONVERGED
        barrier = settings.penalty_later_barrier if is_warm else settings.penalty_first_barrier
        rough = partial(self._solved, barrier=barrier, tolerance=tolerances.ROUGH_LOCAL)
        if not self._is_exact and not self._keep(self._program, rough(self._program, self._outcome)):
            return False
        if self._violation <= settings.penalty_nearly_complementary or weight >= settings.penalty_integer_weight:
            self._keep(*dive(self._mpec.program, self._program, self._outcome, rough, only_stuck=True))
        if self._violation > settings.penalty_nearly_complementary:
            return False
        exact = self._solved(self._program, self._outcome, settings.penalty_last_barrier)
        self._is_exact = self._keep(self._program, exact) and self._violation <= settings.penalty_nearly_complementary
        return self._is_exact and self._violation <= tolerances.ZERO and not len(self._rounded[1])

    @property
    def _rounded(self) -> tuple[Vector, Indices]:
        return round_freely(self._mpec.program, self._point, tolerances.MIP_FEASIBILITY)

    def _solved(self, program: Program, last: Outcome, barrier: float, tolerance: float | None = None) -> Outcome:
        duals = last.duals if last.stop is Stop.CONVERGED else None
        controls = Controls(self._deadline, start=last.point, duals=duals, barrier=barrier, tolerance=tolerance)
        found = self._solver.solve(program, replace(controls, iterations=settings.penalty_iterations))
        sound = found.point is not None and np.abs(found.point).max() <= tolerances.LARGEST_NONLINEAR
        return found if sound and found.stop is Stop.CONVERGED else replace(last, stop=Stop.FAILED)

    def _keep(self, program: Program, outcome: Outcome) -> bool:
        """A solve that fails leaves the path where it was."""
        if converged := outcome.stop is Stop.CONVERGED:
            self._program, self._outcome = program, outcome
        self.failures += not converged
        return converged

    def submit(self) -> bool:
        """Says whether the search now has a certified point."""
        search, pairs = self._search, self._mpec.pairs
        search.log.begin("checking the solution")
        biactive = pairs.number[pairs.biactive(self._point)]
        strong = Stationarity("strong", tuple(self._mpec.conditions.pairs[n].name for n in biactive))
        search.submit_stationary(self._mpec.to_problem(self._rounded[0]), self._method, lambda: strong)
        return search.has_found_point


def _duality_gap(mpec: Mpec) -> Function:
    """The sum of slack × multiplier over all pairs, each at its follower's unit weight, scaled as the objective."""
    conditions, pairs, units = mpec.conditions, mpec.pairs, mpec.scaling.columns
    levels = conditions.problem.followers
    weights = np.repeat(
        [_unit_weight(conditions.problem.leader.objective, level) for level in levels],
        [len(follower.pairs) for follower in conditions.followers],
    )
    weights = weights * pairs.direction * units[pairs.column] * units[pairs.multiplier] / mpec.scaling.objective
    parts = (part.tolist() for part in (pairs.column, pairs.bound, pairs.multiplier, weights))
    return Function.collect(
        term
        for column, bound, multiplier, weight in zip(*parts, strict=True)
        for term in ((times((column,), (multiplier,)), weight), ((multiplier,), -weight * bound))
    )


def _unit_weight(objective: Function, follower: Level) -> float:
    """What a unit of the follower's objective is to the leader, judged by the terms that they share."""
    prices, terms = objective.columns(), dict(follower.objective.terms)
    for dual, row in zip(follower.duals, follower.rows, strict=True):
        if dual in prices:
            terms |= (row.body * Function.column(dual)).terms
    products = objective.nonlinear_part().terms
    if shared := [abs(value / terms[key]) for key, value in products.items() if key in terms]:
        return max(shared)
    sizes = ([abs(a) for key, a in each.terms.items() if key] or [1.0] for each in (objective, follower.objective))
    leader_size, follower_size = map(median, sizes)
    return leader_size / follower_size


def _submit_responses(search: Search, problem: Problem, solutions: list[Vector]) -> None:
    """Without a stationary point, submit the followers' responses to the last decision and to the start."""
    search.log.begin("checking the solution")
    own, found = Program.assemble(problem.columns, problem.leader.rows, problem.leader.objective), []
    for solution in solutions:
        rounded, stuck = round_freely(own, solution, tolerances.CERTIFICATE)
        is_start = solution is solutions[-1]
        responded = rounded if is_start else with_responses(problem, rounded, Deadline(0), globally=False)
        found += [responded] if responded is not None and not len(stuck) else []
    for solution in sorted(found, key=own.objective):
        if own.objective(solution) < math.inf:
            with_duals = with_best_duals(problem, solution, Deadline(settings.last_step_seconds))
            if (with_duals is not None and search.submit(with_duals, _RESPONSE)) or search.submit(solution, _RESPONSE):
                return
