"""Gives the single-level model to a global solver, in the reformulation that the user or `auto` chose.

A solver's point is never taken as it comes: its piece is solved again exactly, and certified.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics import schedule
from bilevel.algorithms.heuristics.padm import Padm
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.heuristics.rounding import round_freely
from bilevel.algorithms.methods import complementarity_branching
from bilevel.algorithms.notes import Note
from bilevel.algorithms.presolve.obbt import tighten, with_ranges
from bilevel.algorithms.safeguards import note_limit, objective_floors, reason_to_distrust, solve_above
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.encodings.product import PRODUCT
from bilevel.reformulations.encodings.sos1 import SOS1
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.single_level import Reformulation
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver, Stop
from bilevel.solvers.registry import choose
from bilevel.solvers.warm_lp import WarmLp


def run(search: Search, deadline: Deadline) -> None:
    kkt, options, state = search.compact, search.options, search.state
    reformulation = kkt.reformulation
    if not reformulation.grids:
        choose(kkt.mpec.program, options.solver)  # refuses before the work
    if options.method == "auto" and not kkt.is_relaxation and search.has_found_point:
        return  # it could give no bound
    bounded = with_needed_bounds(kkt, options.reformulation.wants_bounds, deadline)
    without_big_m = int(reformulation.unbounded(bounded).sum())
    if options.method == "auto" and isinstance(options.solver, Highs) and without_big_m:
        if options.solver_has_options:  # and so the tree is not running
            state.note(Note.OPTIONS_UNUSED)
            complementarity_branching.run(search, deadline)
        return
    if options.only_as_asked and without_big_m:
        state.note(Note.SOS1_FALLBACK, count=without_big_m, total=len(kkt.mpec.pairs))
    if options.only_as_asked or not kkt.is_finished:
        _solve(kkt, bounded, reformulation, options.solver, deadline)
    may_retry = not (options.only_as_asked or options.solver_has_options or reformulation.restricted)
    has_products = reformulation.encodings is None or PRODUCT in reformulation.encodings
    if may_retry and has_products and not (bounded.program.is_linear or state.is_closed or state.is_out_of_time):
        # SOS1 sets are exact, so they close a gap that a solver's tolerance on the products has left open.
        _solve(kkt, bounded, Reformulation([SOS1] * len(bounded.conditions.pairs)), None, deadline)


def run_early(search: Search, deadline: Deadline) -> None:
    if not search.shared(_can_wait):
        run(search, deadline)


def run_late(search: Search, deadline: Deadline) -> None:
    if search.shared(_can_wait):
        run(search, deadline)


def _can_wait(search: Search) -> bool:
    """On a large linear MPEC, decomposition makes better use of the second core, unless many integers matter."""
    if search.relaxed is None or len(search.compact.mpec.pairs) <= settings.milp_most_pairs:
        return False
    return len(round_freely(search.kkt.mpec.program, search.relaxed)[1]) < settings.milp_least_integers


def find_incumbent(kkt: MpecState, deadline: Deadline) -> None:
    """Submit the relaxation's bound, and look for a first point to tighten against."""
    program = kkt.mpec.program
    relaxation = program.linear_relaxation()
    start = WarmLp(relaxation).minimise(relaxation.cost, deadline).point
    if start is not None and not program.nonlinear_cost.terms:
        kkt.submit_bound(relaxation.objective(start), "relaxation")
    if start is None:
        start = WarmLp(relaxation).minimise(0 * relaxation.cost, deadline).point
    if start is not None and not kkt.search.has_found_point:
        Padm(kkt, PieceSearch(kkt, kkt.search.options.solver)).improve(start, deadline.part(settings.padm_share))


def with_obbt(kkt: MpecState, deadline: Deadline) -> Mpec:
    """The MPEC within bounds that hold at every point that is at least as good as the incumbent."""
    point = kkt.point
    cutoff = math.inf if point is None else max(kkt.best, kkt.mpec.program.objective(point))
    return tighten(kkt.mpec, cutoff, deadline)


def with_needed_bounds(kkt: MpecState, for_pairs: bool, deadline: Deadline) -> Mpec:
    """The MPEC within the proved bounds that its reformulation needs. It keeps that reformulation's optimum."""
    mpec, search = kkt.mpec, kkt.search
    if for_pairs and len(mpec.pairs):
        if not kkt.reformulation.discretised:  # a point off the grid may be better than all on it
            search.log.begin("finding an incumbent")
            find_incumbent(kkt, deadline)
        if search.options.only_as_asked or not kkt.is_finished:
            search.log.begin("tightening bounds (OBBT)")
            mpec = with_obbt(kkt, deadline.part(settings.obbt_share))
            search.log.line(f"OBBT: {len(kkt.mpec.pairs) - len(mpec.pairs):,} of {len(kkt.mpec.pairs):,} pairs fixed.")
    return with_ranges(mpec, kkt.reformulation.partners(mpec), deadline.part(settings.obbt_share))


def _solve(kkt: MpecState, mpec: Mpec, reformulation: Reformulation, wanted: Solver | None, deadline: Deadline) -> None:
    """`mpec` holds every point that is at least as good as the incumbent."""
    search, has_grids = kkt.search, bool(reformulation.grids)
    builder, words = reformulation.builder(mpec)
    program = builder.onto(mpec.program)
    solver = choose(program, wanted)
    method = search.hand_over(program, solver, words)
    search.log.begin(f"solving on {solver.title}")
    relaxed = replace(program, nonlinear_rows={}) if has_grids else mpec.program
    for floor in objective_floors(relaxed, kkt.best, deadline):
        controls = kkt.controls(deadline, None if kkt.point is None or has_grids else builder.extend(kkt.point))
        outcome = solve_above(floor, solver, program, controls)
        if outcome.point is not None:
            _submit_point(kkt, outcome.point[: mpec.program.width], wanted, method, deadline)
        if outcome.stop is not Stop.OPTIMAL or outcome.bound > floor / 2 or kkt.is_finished:
            break
    if outcome.stop is Stop.LIMIT:
        note_limit(search.state, solver, controls)
    is_doubtful = outcome.stop is Stop.INFEASIBLE and not (mpec.program.is_linear or reformulation.restricted)
    if is_doubtful and _has_point(search, deadline):
        if kkt.is_relaxation:  # or else the conditions may well have no point
            search.state.note(Note.FALSE_INFEASIBILITY, solver=solver.title)
    elif reason := reason_to_distrust(mpec, outcome, floor, deadline):
        search.state.note(Note.DISTRUSTED, solver=solver.title, reason=reason)
    elif outcome.bound > floor / 2:
        kkt.submit_bound(outcome.bound, method)


def _has_point(search: Search, deadline: Deadline) -> bool:
    if search.state.incumbent is None:
        schedule.run(search, deadline)
    return search.state.incumbent is not None


def _submit_point(kkt: MpecState, point: Vector, solver: Solver | None, source: str, deadline: Deadline) -> None:
    """Submit the optimum of a solver's piece, and its own point too, in case that is better."""
    units, point, grids = kkt.mpec.scaling.columns, point.copy(), kkt.reformulation.grids
    held = np.array([grid.column for grid in grids], dtype=np.intp)
    point[held] = [grid.nearest(point[grid.column] * units[grid.column]) for grid in grids] / units[held]
    piece, limit = kkt.mpec.pairs.binding(point), deadline.part(at_most=max(1.0, kkt.search.deadline.elapsed))
    if (exact := PieceSearch(kkt, solver).solve_piece(piece, limit, point, held)) is not None:
        kkt.submit_point(exact, source)
    if kkt.mpec.program.objective(point) < kkt.cutoff:
        kkt.submit_point(point, source)
