"""What a method works with: one problem's structure, the user's options, and the state of the search."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import lost_in_tolerance
from bilevel.algebra.program import Program
from bilevel.algorithms import sizes
from bilevel.algorithms.log import Log
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.part import Part, PartResult
from bilevel.algorithms.presolve.compaction import compacted
from bilevel.algorithms.presolve.pipeline import PROBLEM_STEPS, presolve
from bilevel.algorithms.presolve.reduction import Postsolve, Reduction
from bilevel.algorithms.settings import settings
from bilevel.algorithms.state import Judge, SearchState
from bilevel.algorithms.structure import Structure
from bilevel.certificate.check import certify
from bilevel.certificate.flat_optima import refined
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.problem import Kind, Problem
from bilevel.parallel.executor import Workers
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.single_level import Reformulation
from bilevel.result import Stationarity
from bilevel.solvers.block_lp import Start
from bilevel.solvers.interface import Controls, Solver

WARM_START, FIRST_POINT = "the values in the model", "an obvious decision"
Shared = TypeVar("Shared")
PartSolver = Callable[[Part, Deadline], PartResult]


def judge_of(problem: Problem, deadline: Deadline, in_model: bool = True) -> Judge[Vector]:
    """`in_model` is false for a problem that the engine has built, which no Pyomo model matches."""

    def objective(solution: Vector) -> float:
        try:
            return problem.leader.objective.value(solution)
        except (ArithmeticError, ValueError):
            return math.inf

    return Judge(objective, partial(certify, problem, in_model=in_model, deadline=deadline), problem.leader.sign)


class Search:
    """A *solution* is a vector over the problem's columns: the followers' duals, and then all variables."""

    def __init__(
        self,
        problem: Problem | Part,
        options: SolveOptions,
        deadline: Deadline,
        log: Log | None = None,
        in_model: bool = True,
        reductions: Sequence[Reduction[Problem]] = PROBLEM_STEPS,
        workers: Workers | None = None,
        solve_part: PartSolver = lambda part, deadline: PartResult(),
        run_methods: Callable[["Search"], object] = lambda search: None,
    ) -> None:
        """The loop over the methods is passed in, for a part and for another search, as they cannot import it."""
        self.run_methods = run_methods
        self.options, self.deadline, self.log, self.in_model = options, deadline, log or Log(is_silent=True), in_model
        self.workers, self.solve_part, kkt = workers or Workers(threads=1), solve_part, None
        if isinstance(problem, Part):
            kkt, self.judge, reductions = problem.as_mpec(), problem.judge(), ()
            self.problem = kkt.conditions.problem
        else:
            self.problem, self.judge = (
                problem,
                judge_of(problem, Deadline(0) if options.is_local else deadline, in_model),
            )
        self.state = SearchState(self.judge, options.gap, deadline, self.log, options.absolute_gap)
        if self.log.is_written:
            self.log.line(sizes.of_problem(self.problem, classify_followers(self.problem)))
        with self.log.stage("presolve"):
            self._presolved = presolve(self.problem, reductions, sizes.change_of_problem, options, deadline, self.log)
            self.structure = Structure(self.problem, self._presolved, options, deadline, self.log, kkt)
        self.last_model: tuple[str, Solver, Program] | None = None
        """The method that last gave a program to a solver, with both."""
        self.relaxed: Vector | None = None
        """The optimum of the linear KKT relaxation after the tree's first nodes, if they have left a gap."""
        self._side_by_side = self.workers.threads
        """How many parts have run at once. An executor does not tell its size."""
        self._shared: dict[object, Any] = {}

    @cached_property
    def kkt(self) -> "MpecState":
        """The state as the methods on the KKT reformulation see it."""
        reformulation, presolved = self.structure.reformulation, self.structure.presolved_kkt
        return MpecState(self, reformulation.restrict(presolved.form), reformulation, presolved.postsolve)

    @cached_property
    def compact(self) -> "MpecState":
        """The same, on the smallest MPEC that is known to hold the optimum. A restart replaces it."""
        return self.kkt

    @property
    def has_found_point(self) -> bool:
        """Whether the incumbent comes from a search. A warm start or a first point may be a poor one."""
        return (best := self.state.incumbent) is not None and best.source not in (WARM_START, FIRST_POINT)

    def shared(self, build: Callable[["Search"], Shared]) -> Shared:
        """An object that several methods use in turn, such as the tree. It is built once."""
        if build not in self._shared:
            self._shared[build] = build(self)
        return self._shared[build]

    def forget(self, build: Callable[["Search"], object]) -> None:
        """So that `shared` builds it again."""
        self._shared.pop(build, None)

    def solve_parts(self, parts: Sequence[Part], deadline: Deadline) -> list[PartResult]:
        """Solve them side by side on the workers. One that the deadline cuts off has no point and no bound."""
        if self.deadline.elapsed > settings.processes_after_seconds:
            self.workers.start_processes()
        job = partial(_solve_within, self.solve_part, timer := deadline.part())
        turns = (math.ceil(left / self._side_by_side) for left in range(len(parts), 0, -1))
        results = list(self.workers.map(job, zip(parts, turns, strict=True), deadline))
        self._side_by_side = max(self._side_by_side, round(sum(each.seconds for each in results) / timer.elapsed))
        self.log.count_nodes(sum(result.nodes for result in results))
        return results + [PartResult()] * (len(parts) - len(results))

    def hand_over(self, program: Program, solver: Solver, words: str) -> str:
        """Record and log what a solver gets. Gives the name of the method."""
        method = f"{words} on {solver.title}"
        if self.last_model is None or self.last_model[0] != method:
            integers = int(program.integer.sum())
            self.log.line(f"{method}: {program.width:,} columns ({integers:,} integer), {program.height:,} rows.")
        self.last_model = method, solver, program
        return method

    def submit(self, solution: Vector, source: str) -> bool:
        """Submit a solution of the presolved problem. Says whether the incumbent is now at least as good.

        One that fails may still hold a good decision, so nonlinear and integer followers then respond to that.
        """
        structure = self.structure
        if self._submit(solution, source):
            return True
        if self.options.reformulation.guesses or structure.kind is Kind.LINEAR or self.deadline.expired:
            return False
        problem = structure.problem if structure.is_convex else structure.with_same_responses
        if (exact := refined(problem, solution)) is not solution and self._submit(exact, source):
            return False
        if (repaired := with_responses(problem, np.nan_to_num(solution), self.deadline)) is None:
            return False
        used, without_duals = frozenset().union(*(level.mentioned for level in problem.levels)), repaired.copy()
        for level, follower in zip(problem.followers, structure.followers, strict=True):
            if not follower.qualified and used.isdisjoint(level.duals):  # multipliers need not exist
                without_duals[level.duals] = math.nan
        if not self._submit(repaired, source) and np.isnan(without_duals).any():
            self._submit(without_duals, source)
        return False

    def submit_stationary(self, solution: Vector, source: str, classify: Callable[[], Stationarity | None]) -> None:
        """Submit the solution at which a local method converged."""
        self.submit(solution, source)
        self.state.submit_stationary(self._presolved.postsolve(solution), source, classify)

    def submit_unbounded(self, solution: Vector, source: str) -> None:
        self.state.submit_unbounded(self._presolved.postsolve(solution), source)

    def _submit(self, solution: Vector, source: str) -> bool:
        if self._presolved.postsolves and self.judge.objective(solution) >= self.state.objective:
            return self.state.incumbent is not None
        return self.state.submit_point(self._presolved.postsolve(solution), source)


def _solve_within(solve_part: PartSolver, deadline: Deadline, job: tuple[Part, int]) -> PartResult:
    """A part comes with the turns that its worker has still to take, and leaves each of the later ones as much time."""
    part, turns = job
    own = deadline.part(settings.solver_share / turns)
    return replace(solve_part(part, own), seconds=own.elapsed)


class MpecState:
    """The state of a search in the scaled units of one MPEC. A *point* is a vector over that MPEC's columns."""

    def __init__(
        self,
        search: Search,
        mpec: Mpec,
        reformulation: Reformulation | None = None,
        postsolve: Postsolve = lambda solution: solution,
        is_relaxation: bool = False,
    ) -> None:
        """`is_relaxation` says that the MPEC holds every bilevel-feasible point, even if a follower is not smooth."""
        self.search, self.mpec, self.reformulation = search, mpec, reformulation or Reformulation(None)
        self.is_relaxation = is_relaxation or search.structure.is_smooth
        self.lp: Program | None = None
        """The MPEC's relaxation with cuts, if it has any."""
        self.aim = search.options.gap / 2
        """The relative gap that methods work toward, which leaves room for rounding."""
        self._state, self._unit, self._postsolve = search.state, mpec.scaling.objective, postsolve
        self._restricted_bound = -math.inf
        self._is_within_cutoff = False
        """Whether the MPEC may lack points that are worse than the incumbent."""
        self._known: tuple[Vector, Vector] | None = None
        """A solution, and its point."""

    @property
    def best(self) -> float:
        return self._state.objective / self._unit

    @property
    def bound(self) -> float:
        """Under a big-M or a grid of the user's, it holds only within that restriction."""
        return max(self._state.bound / self._unit, self._restricted_bound)

    @property
    def cutoff(self) -> float:
        return self._state.cutoff / self._unit

    @property
    def allowance(self) -> float:
        return self._state.allowance / self._unit

    @property
    def is_finished(self) -> bool:
        return self.bound >= self.cutoff or self.search.deadline.expired

    @property
    def point(self) -> Vector | None:
        """The incumbent's."""
        if (best := self._state.incumbent) is None:
            return None
        if (known := self._known) is None or known[0] is not best.point:
            self._known = known = best.point, self.mpec.start_at(best.point)
        return known[1]

    def compacted(self, deadline: Deadline, start: Start | None = None) -> "MpecState":
        """The state on a smaller linear MPEC, which has every point that is at least as good as the incumbent."""
        cutoff = math.inf if (point := self.point) is None else max(self.best, self.mpec.program.objective(point))
        mpec = compacted(self.mpec, cutoff, deadline, start)
        if lost_in_tolerance(mpec.program) > self._lost_in_tolerance + self.allowance / 4:
            return self
        self.search.log.line(f"Presolve, compaction: {sizes.of_program(mpec)}.")
        smaller = MpecState(self.search, mpec, self.reformulation, self._postsolve, self.is_relaxation)
        smaller._is_within_cutoff = cutoff < math.inf
        return smaller

    def with_relaxation(self, lp: Program) -> "MpecState":
        """The same state, with cuts that the LP holds beyond the MPEC's own rows."""
        tighter = copy(self)
        tighter.lp = lp
        return tighter

    def controls(self, deadline: Deadline, start: Vector | None = None) -> Controls:
        """For a solver that is to close the gap."""
        return Controls(
            deadline.part(settings.solver_share),
            self.aim / 2,
            max(self.aim, self.search.options.absolute_gap / 2) / 2 / self._unit,
            start,
        )

    def submit_point(self, point: Vector, source: str) -> bool:
        """Says whether the incumbent is now at least as good."""
        program = self.mpec.program
        point = np.clip(point[: program.width], program.lower, program.upper)
        before, solution = self._state.incumbent, self._postsolve(self.mpec.to_problem(point))
        is_taken = self.search.submit(solution, source)
        if is_taken and (best := self._state.incumbent) and best is not before and best.source == source:
            self._known = best.point, point
        return is_taken

    def submit_bound(self, bound: float, source: str) -> None:
        if not self.is_relaxation:
            return
        bound = min(bound, self.best) if self._is_within_cutoff else bound
        if bound < math.inf and self._lost_in_tolerance > max(
            self.aim * max(1 / self._unit, abs(bound)), self.allowance / 2
        ):
            self._state.note(Note.COSTS_TOO_FAR_APART)
        elif self.reformulation.restricted:
            self._restricted_bound = max(self._restricted_bound, bound)
        else:
            self._state.submit_bound(bound * self._unit, source)

    def submit_unbounded(self, point: Vector) -> None:
        """Record that the objective falls without end on the piece that holds this point."""
        if self.search.structure.is_convex:
            self.search.submit_unbounded(self._postsolve(self.mpec.to_problem(point)), "an unbounded piece")

    @cached_property
    def _lost_in_tolerance(self) -> float:
        return lost_in_tolerance(self.mpec.program)
