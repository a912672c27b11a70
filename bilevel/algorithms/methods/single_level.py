"""Hands the single-level system to a global solver, by the route that the user or `auto` chose.

A solver's point is never taken as it comes: its piece is solved again exactly, and certified.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.heuristics.padm import Padm
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.presolve.obbt import tighten, with_ranges
from bilevel.algorithms.safeguards import objective_floors, reason_to_distrust, solve_above
from bilevel.algorithms.state import Search
from bilevel.deadline import Deadline
from bilevel.reformulations.centralised import centralised
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.single_level import Reformulation
from bilevel.solvers.interface import Controls, Solver, Stop
from bilevel.solvers.registry import choose
from bilevel.solvers.warm_lp import WarmLp

_HEURISTIC_SHARE, _TIGHTENING_SHARE = 0.3, 0.6  # of a limited time, so that the solver still gets some
_SOLVER_SHARE = 0.97  # and the rest is for polishing its point


def find_incumbent(search: Search, solver: Solver | None, deadline: Deadline) -> None:
    """The relaxation's bound, and a first point to tighten against."""
    program = search.mpec.program
    relaxation = program.linear_relaxation()
    start = WarmLp(relaxation).minimise(relaxation.cost, deadline).point
    if start is not None and not program.nonlinear_cost.terms:
        search.prove(relaxation.objective(start), "relaxation")
    if start is None:
        start = WarmLp(relaxation).minimise(0 * relaxation.cost, deadline).point
    if start is not None and search.incumbent is None:
        Padm(search, PieceSearch(search, solver)).improve(start, deadline.part(_HEURISTIC_SHARE))


def with_proved_bounds(search: Search, deadline: Deadline, share: float = _TIGHTENING_SHARE) -> Mpec:
    incumbent = search.incumbent
    cutoff = math.inf if incumbent is None else max(incumbent.value, search.mpec.program.objective(incumbent.point))
    return tighten(search.mpec, cutoff, deadline.part(share))


def bounded_for(
    route: Reformulation, search: Search, wants_bounds: bool, solver: Solver | None, deadline: Deadline
) -> Mpec:
    """The problem within the proved bounds that a route needs. It keeps the route's optimum."""
    mpec = search.mpec
    if wants_bounds and len(mpec.pairs):
        if not route.discretised:  # a point off the grid may be better than all on it
            search.begin("finding a first point")
            find_incumbent(search, solver, deadline)
        search.begin("proving bounds")
        mpec = mpec if search.over and search.stops_when_proved else with_proved_bounds(search, deadline)
    return with_ranges(mpec, route.partners(mpec), deadline.part(_TIGHTENING_SHARE))


def solve_encoded(search: Search, mpec: Mpec, route: Reformulation, wanted: Solver | None, deadline: Deadline) -> None:
    """Solve `mpec`, which holds every point that is at least as good as the incumbent."""
    builder, words = route.builder(mpec)
    program = builder.onto(mpec.program)
    solver = choose(program, wanted)
    method = search.hand_over(program, solver, words)
    search.begin(f"solving on {solver.title}")
    for floor in objective_floors(
        replace(program, nonlinear_rows={}) if route.grids else mpec.program, search.best, deadline
    ):
        start = builder.extend(search.incumbent.point) if search.incumbent and not route.grids else None
        controls = Controls(
            deadline.part(_SOLVER_SHARE), search.aim / 2, search.aim / 2 / mpec.scaling.objective, start
        )
        outcome = solve_above(floor, solver, program, controls)
        if outcome.point is not None:
            _take(search, route, wanted, outcome.point[: mpec.program.width], deadline)
        if outcome.stop is Stop.LIMIT and controls.deadline.remaining < 0.1 * controls.deadline.elapsed:
            search.out_of_time = True
        elif outcome.stop is Stop.LIMIT:
            search.notes.append(f"{solver.title} stopped at a limit of its own.")
        if outcome.stop is not Stop.OPTIMAL or outcome.bound > floor / 2 or search.over:
            break
    if outcome.stop is Stop.INFEASIBLE and not (mpec.program.is_linear or route.restricted) and _has_point(search):
        if search.necessary:  # or else the conditions may well have no point
            search.notes.append(
                f"{solver.title} called the model infeasible, which a certified point refutes, so it gives no bound. "
                "Choose units that bring the variables nearer to 1."
            )
    elif reason := reason_to_distrust(mpec, outcome, floor, deadline):
        search.notes.append(f"{solver.title} {reason}, so it gives no bound.")
    elif outcome.bound > floor / 2:
        search.prove(outcome.bound, method)


def _has_point(search: Search) -> bool:
    """Whether there is a certified point, once the followers' responses to a few decisions have been tried."""
    problem, deadline = search.mpec.conditions.problem, search.deadline
    if search.incumbent is None and (joint := starting_points.cooperative(centralised(problem), deadline)) is not None:
        search.offer_answer(joint)
    leader = list(problem.leader.columns)
    columns = [problem.columns[j] for j in leader]
    ends = np.array([(column.lower, column.upper) for column in columns]).reshape(-1, 2).T
    for decision in (problem.start[leader], *np.where(np.isfinite(ends), ends, np.nan)):
        if search.incumbent is None and not deadline.expired:
            start = problem.start.copy()
            start[leader] = decision
            answer = starting_points.as_given(replace(problem, start=start), deadline)
            answer[list(problem.integers)] = np.round(answer[list(problem.integers)])
            search.offer_answer(answer)
    return search.incumbent is not None


def _take(search: Search, route: Reformulation, solver: Solver | None, point: Vector, deadline: Deadline) -> None:
    """Offer a solver's point, polished; and as it is, should polishing fail or lose value."""
    units, point = search.mpec.scaling.columns, point.copy()
    held = np.array([grid.column for grid in route.grids], dtype=np.intp)
    point[held] = [grid.nearest(point[grid.column] * units[grid.column]) for grid in route.grids] / units[held]
    piece, limit = search.mpec.pairs.binding(point), deadline.part(at_most=max(1.0, deadline.elapsed))
    polished = PieceSearch(search, solver).solve_piece(piece, limit, point, held)
    if polished is not None:
        search.offer(polished)
    if search.mpec.program.objective(point) < search.cutoff:
        search.offer(point)
