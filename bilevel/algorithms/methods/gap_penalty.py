"""The local route for large models: the followers' duality gap is a cost, whose weight grows.

Prices × quantities in the leader's objective are part of that gap. So there is one weight, the *unit*,
at which they cancel, and a market's problem is as near to convex as it gets. The path begins just above
it and lets the nonconvexity in by steps, which leads past most poor local optima. A stationary point
of the penalised problem that has no gap is strongly stationary (Leyffer, López-Calva and Nocedal, 2006).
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
from bilevel.algorithms.heuristics.piece_search import round_freely
from bilevel.algorithms.state import Search
from bilevel.certificate.lazy_constraints import LazyConstraints
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.reformulations.kkt import derive
from bilevel.reformulations.mpec import Mpec
from bilevel.result import Stationarity
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop

_WEIGHTS = 1.5, 3.0, 10.0, 1e2, 1e3, 1e4, 1e5, 1e6  # in units
_FIRST_BARRIER, _LATER_BARRIER, _LAST_BARRIER, _ROUGH = 1.0, 1e-3, 1e-5, 1e-4
_MOST_ITERATIONS, _MOST_FAILURES = 200, 3
_INTEGER_WEIGHT = 1e2  # from which integers are fixed at the latest
_NEARLY_DECIDED = 1e-2  # a path is solved to the full tolerance once each pair has a member below this
_FAVOURITE_SECONDS = 2.0
_RESERVE = 4.0  # how many times the start's time a fresh response and its certificate take


def search_with_gap_penalty(search: Search, joint: Mpec, solver: Solver, deadline: Deadline) -> None:
    """`joint` is the problem's cooperation, whose optimum is the start."""
    problem, path_deadline = joint.conditions.problem, deadline.part()
    search.begin("finding a start")
    start = starting_points.cooperative(joint, path_deadline, solver)
    if start is None and not path_deadline.expired:
        start = with_responses(problem, starting_points.filled(problem), path_deadline, globally=False)
    if start is None:
        search.out_of_time |= path_deadline.expired
        search.notes += [f"{solver.title} found no point at which the followers have an answer."] * (
            not deadline.expired
        )
        return
    path_deadline.shorten(min(_RESERVE * path_deadline.elapsed, deadline.remaining / 2))
    far, answer, weights = LazyConstraints(problem, start), start, list(_WEIGHTS)
    while weights and not path_deadline.expired:
        path = _Path(search, Mpec.of(derive(far.without())), solver, answer, path_deadline)
        while weights and not path_deadline.expired:
            done = path.advance(weights[0])
            answer = path.answer()
            if far.restore(answer):
                break
            if done and path.offer():
                return
            weights = weights[1:] if path.failures < _MOST_FAILURES else []
    search.out_of_time |= path_deadline.expired
    _settle_for_less(search, problem, [answer, start] if answer is not start else [start])


class _Path:
    def __init__(self, search: Search, mpec: Mpec, solver: Solver, start: Vector, deadline: Deadline) -> None:
        self._search, self._mpec, self._solver, self._deadline = search, mpec, solver, deadline
        relaxed = replace(mpec.program, integer=np.zeros(mpec.program.width, dtype=bool))
        penalty = _gap(mpec) * Function.column(relaxed.width)
        self._program = replace(
            relaxed.with_columns(np.ones(1), np.ones(1)), nonlinear_cost=relaxed.nonlinear_cost + penalty
        )
        self._method = search.hand_over(self._program, solver, "kkt with a penalty on the duality gap")
        self._outcome, self.failures = Outcome(Stop.FAILED, np.append(mpec.start_at(start), 1.0)), 0
        self._is_exact = False

    @property
    def _point(self) -> Vector:
        assert self._outcome.point is not None
        return self._outcome.point[:-1]

    @property
    def _violation(self) -> float:
        return float(self._mpec.pairs.violations(self._point).max(initial=0.0))

    def answer(self) -> Vector:
        """With the integers as they are."""
        return self._mpec.conditions.to_problem(self._point * self._mpec.scaling.columns)

    def advance(self, weight: float) -> bool:
        """Solve at this weight. Says whether the point is then stationary, whole and without a gap."""
        self._search.begin(f"solving on {self._solver.title}, weight {weight:g}")
        self._program = self._program.holding(np.array([self._program.width - 1]), np.array([weight]))
        barrier = _LATER_BARRIER if self._outcome.stop is Stop.CONVERGED else _FIRST_BARRIER
        rough = partial(self._solved, barrier=barrier, tolerance=_ROUGH)
        if not self._is_exact and not self._keep(self._program, rough(self._program, self._outcome)):
            return False
        if self._violation <= _NEARLY_DECIDED or weight >= _INTEGER_WEIGHT:
            self._keep(*dive(self._mpec.program, self._program, self._outcome, rough, only_stuck=True))
        if self._violation > _NEARLY_DECIDED:
            return False
        exact = self._solved(self._program, self._outcome, _LAST_BARRIER)
        self._is_exact = self._keep(self._program, exact) and self._violation <= _NEARLY_DECIDED
        return self._is_exact and self._violation <= tolerances.ZERO and not len(self._rounded[1])

    @property
    def _rounded(self) -> tuple[Vector, Indices]:
        return round_freely(self._mpec.program, self._point, tolerances.MIP_FEASIBILITY)

    def _solved(self, program: Program, last: Outcome, barrier: float, tolerance: float | None = None) -> Outcome:
        duals = last.duals if last.stop is Stop.CONVERGED else None
        controls = Controls(
            self._deadline,
            start=last.point,
            duals=duals,
            barrier=barrier,
            tolerance=tolerance,
            iterations=_MOST_ITERATIONS,
        )
        found = self._solver.solve(program, controls)
        sound = found.point is not None and np.abs(found.point).max() <= tolerances.LARGEST_NONLINEAR
        return found if sound and found.stop is Stop.CONVERGED else replace(last, stop=Stop.FAILED)

    def _keep(self, program: Program, outcome: Outcome) -> bool:
        """A solve that fails leaves the path where it was."""
        if converged := outcome.stop is Stop.CONVERGED:
            self._program, self._outcome = program, outcome
        self.failures += not converged
        return converged

    def offer(self) -> bool:
        """Says whether the search now has a certified point."""
        search, pairs = self._search, self._mpec.pairs
        search.begin("checking the answer")
        biactive = pairs.number[pairs.biactive(self._point)]
        strong = Stationarity("strong", tuple(self._mpec.conditions.pairs[n].name for n in biactive))
        search.offer_stationary(self._mpec.to_problem(self._rounded[0]), lambda: strong, self._method)
        return search.incumbent is not None


def _gap(mpec: Mpec) -> Function:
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


def _settle_for_less(search: Search, problem: Problem, answers: list[Vector]) -> None:
    """Without a stationary point, offer the followers' responses to the leader's decisions on the way."""
    search.begin("checking the answer")
    own, found = Program.assemble(problem.columns, problem.leader.rows, problem.leader.objective), []
    for answer in answers:
        rounded, stuck = round_freely(own, answer, tolerances.CERTIFICATE)
        responded = rounded if answer is answers[-1] else with_responses(problem, rounded, Deadline(0), globally=False)
        found += [responded] if responded is not None and not len(stuck) else []
    for answer in sorted(found, key=own.objective):
        if own.objective(answer) < math.inf:
            favourite = with_best_duals(problem, answer, Deadline(_FAVOURITE_SECONDS))
            if (favourite is not None and search.offer_answer(favourite)) or search.offer_answer(answer):
                return
