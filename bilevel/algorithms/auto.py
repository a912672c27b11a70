"""Which methods run on a problem, and in what order."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Need
from bilevel.algebra.sum_of_squares import SumOfSquares
from bilevel.algorithms import shortcuts
from bilevel.algorithms.methods.disjunctive.hull import has_small_cells, hull_of, solve_hull
from bilevel.algorithms.methods.enumeration import enumerate_decisions, few_decisions
from bilevel.algorithms.methods.gap_penalty import search_with_gap_penalty
from bilevel.algorithms.methods.outer_approximation import branch_on_tangents
from bilevel.algorithms.methods.regularisation import search_locally
from bilevel.algorithms.methods.single_level import bounded_for, find_incumbent, solve_encoded, with_proved_bounds
from bilevel.algorithms.methods.value_function.method import GLOBAL_SECONDS, STOPPED, search_with_cuts
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.coefficient_tightening import tighten_loose_bounds, with_whole_rows
from bilevel.algorithms.presolve.independent_followers import settle_independent_followers
from bilevel.algorithms.state import Report, Search
from bilevel.algorithms.tree.branch_and_bound import BranchAndBound
from bilevel.certificate.check import Certificate
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.modeling.classification import classify_followers, require_continuous, smooth_columns
from bilevel.modeling.problem import Kind, Level, Problem
from bilevel.reformulations.binary_expansion import grids_of
from bilevel.reformulations.centralised import centralised
from bilevel.reformulations.encodings import big_m
from bilevel.reformulations.encodings.product import PRODUCT
from bilevel.reformulations.encodings.scholtes import SCHOLTES
from bilevel.reformulations.encodings.sos1 import SOS1
from bilevel.reformulations.kkt import derive
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import linearise
from bilevel.reformulations.single_level import Reformulation
from bilevel.reformulations.strong_duality import require_duals
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver
from bilevel.solvers.ipopt import Ipopt
from bilevel.solvers.registry import choose

_HEAD_START = 1000  # nodes that branching gets to itself,
_HEAD_START_WITH_WORKING_SETS = 3000  # or as many as take that long where working sets solve them,
_HEAD_START_WITH_INTEGERS = 50  # or fewer where integers are the difficulty, which is a MILP solver's trade
_HEAD_START_WITH_CELLS = 100  # or where the followers fall into small cells, whose pieces can be listed
_LISTING_SHARE = 0.5  # of a limited time, for that
_HULL_ALONE_SECONDS = 5.0
_SEARCH_SHARE, _SEARCH_SECONDS, _SECONDS_PER_DECISION = 0.3, 1.0, 3e-4  # before the decisions are tried one by one
_LOCAL_SHARE = 0.6  # of a limited time, where a global search follows


def run(
    problem: Problem,
    plan: SolveOptions,
    deadline: Deadline,
    certify: Callable[[Vector], Certificate],
    report: Report = lambda *_: None,
) -> Search | None:
    """Search until the optimum is proved or the time is up. None if that is before the search can begin."""
    classes, recipe = classify_followers(problem), plan.recipe
    searching = partial(
        Search, deadline=deadline, gap=plan.gap, certify=certify, report=report, classes=classes, stated=problem
    )
    if any(fact.kind is Kind.INTEGER for fact in classes):
        return _with_integer_followers(tighten_loose_bounds(problem), plan, deadline, searching)
    if recipe.default is None:
        require_duals(problem, classes)
    grids = grids_of(problem, recipe.expansions)
    # The user's M is meant for the limits as written and for KKT multipliers.
    near = problem if recipe.guesses else tighten_loose_bounds(problem)
    if (ended := shortcuts.take(near, plan, classes, deadline, searching)) is not None:
        return ended
    mpec = prepare(near, deadline, fritz_john=not (plan.is_local or recipe.guesses))
    if mpec is None:
        return None
    route = Reformulation(None if recipe.default is None else recipe.by_pair(mpec.conditions), grids)
    if plan.method in ("auto", "branching") and not plan.is_local:
        mpec = settle_independent_followers(mpec, classes, deadline)
    search = searching(route.restrict(mpec), route=route)
    if mpec.program.has_crossed_bounds:
        search.prove_crossed()
    elif plan.is_local:
        search_locally(search, search.mpec, route, plan.solver, deadline, keen=plan.is_keen)
    elif plan.method == "branching":
        _require_linear(mpec)
        BranchAndBound(search).run()
    elif plan.method != "auto":
        _by_route(search, plan, deadline)
    elif not mpec.program.is_linear and any(fact.kind is not Kind.LINEAR for fact in classes):
        return _local_then_global(search, plan, searching)
    else:
        _search_or_enumerate(search, plan)
    return (
        _finish_with_cuts(search, plan, deadline, searching) if plan.method == "auto" and not plan.is_local else search
    )


def _with_integer_followers(
    problem: Problem, plan: SolveOptions, deadline: Deadline, searching: Callable[[Mpec], Search]
) -> Search | None:
    if plan.is_local or plan.method not in ("auto", "branching"):
        solver = ', and solver="highs", "scip" or none' * bool(plan.solver and not plan.solver.is_global)
        require_continuous(problem, f'Use method="auto"{solver}.')
    if (search := _relaxed(with_whole_rows(problem), plan, deadline, searching)) is None:
        if deadline.expired:
            return None
        names = ", ".join(fact.name for fact in classify_followers(problem) if not fact.smooth)
        raise BilevelError(
            f"The model uses duals of {names}, where a fractional power's base can reach zero, so they need not exist. "
            "Beside an integer follower, that is not supported. Keep the base above zero with bounds."
        )
    if search.mpec.program.has_crossed_bounds:
        search.prove_crossed()
    else:
        search_with_cuts(search, plan, deadline)
    return search


def _relaxed(
    problem: Problem, plan: SolveOptions, deadline: Deadline, searching: Callable[[Mpec], Search]
) -> Search | None:
    """A search over those of the followers' conditions that are sure to hold at an optimum."""
    parts = [replace(level, columns=smooth_columns(problem, level)) for level in problem.followers]
    by_tree = isinstance(plan.solver, Highs) and not plan.solver_has_options
    if plan.solver and Need.SOS1 not in plan.solver.takes and not by_tree:  # the cuts can do without these pairs
        whole = zip(parts, problem.followers, strict=True)
        parts = [part if part.columns == level.columns else replace(part, columns=()) for part, level in whole]
    used = frozenset().union(*(level.mentioned for level in problem.levels))
    cut = (level for part, level in zip(parts, problem.followers, strict=True) if part.columns != level.columns)
    if (
        any(not used.isdisjoint(level.duals) for level in cut)
        or (mpec := prepare(problem, deadline, True, parts)) is None
    ):
        return None
    search = searching(mpec)
    search.necessary = True
    return search


def _finish_with_cuts(
    search: Search, plan: SolveOptions, deadline: Deadline, searching: Callable[[Mpec], Search]
) -> Search:
    """Where the conditions have left the optimum open, because they let in points that are no responses."""
    stopped = search.proved or search.over or search.out_of_time or deadline.expired
    small = search.mpec.conditions.problem.size <= shortcuts.LARGE
    if stopped or not small or not any(fact.needs_cuts for fact in search.classes):
        return search
    if not search.necessary:
        # Toward the flat optimum of a convex follower without conditions, cuts would only creep.
        creeps = any(fact.convex and not fact.smooth for fact in search.classes)
        if creeps or (wider := _relaxed(search.mpec.conditions.problem, plan, deadline, searching)) is None:
            return search
        wider.take_over(search)
        search = wider
    search_with_cuts(search, plan, deadline)
    return search


def prepare(
    problem: Problem, deadline: Deadline, fritz_john: bool = False, parts: list[Level] | None = None
) -> Mpec | None:
    conditions = None if deadline.expired else derive(problem, fritz_john, parts)
    conditions = None if conditions is None or deadline.expired else linearise(conditions, deadline)
    return None if conditions is None or deadline.expired else Mpec.of(conditions)


def _require_linear(mpec: Mpec) -> None:
    if not mpec.program.is_linear:
        raise BilevelError(
            "Branching runs on HiGHS, which cannot take nonlinear terms, and this model keeps some after "
            'price × quantity is made linear. Use method="auto".'
        )


def _by_route(search: Search, plan: SolveOptions, deadline: Deadline) -> None:
    """Any bounds that the route needs, then a solver."""
    route, mpec = search.route, search.mpec
    if not route.grids:
        choose(mpec.program, plan.solver)  # refuses before the work
    search.stops_when_proved = not plan.alone
    bounded = bounded_for(route, search, plan.recipe.wants_bounds, plan.solver, deadline)
    by_highs = plan.method == "auto" and isinstance(plan.solver, Highs)
    if lacks_sos1 := by_highs and not big_m.applies(bounded.program, bounded.pairs).all():
        search.remarks.append("Not every pair has a proved big-M, so branching ran, which takes no solver_options.")
    elif plan.alone or not search.over:
        if plan.alone and (count := int(route.unbounded(bounded).sum())):
            search.remarks.append(f"For want of proved bounds, {count} of {len(mpec.pairs)} pairs became SOS1 sets.")
        solve_encoded(search, bounded, route, plan.solver, deadline)
    as_asked = plan.alone or route.restricted or (plan.solver_has_options and not lacks_sos1)
    if as_asked or search.proved or search.over or search.out_of_time:
        return
    # These are exact, so they settle what a solver's tolerances left open.
    if mpec.program.is_linear:
        BranchAndBound(search).run()
    elif route.encodings is None or PRODUCT in route.encodings:
        solve_encoded(search, bounded, Reformulation([SOS1] * len(mpec.conditions.pairs)), None, deadline)


def _local_then_global(search: Search, plan: SolveOptions, searching: Callable[[Mpec], Search]) -> Search:
    """Ipopt for a point; then, unless that is hopeless, a global search for the bound."""
    mpec, deadline, limited = search.mpec, search.deadline, math.isfinite(search.deadline.remaining)
    choose(mpec.program, plan.solver)
    squares = None if plan.solver else SumOfSquares.of(mpec.program)
    problem, local_deadline = mpec.conditions.problem, deadline.part(_LOCAL_SHARE if search.necessary else 1.0)
    weighted = any(follower.weight is not None for follower in mpec.conditions.followers)
    if problem.size > shortcuts.SMALL:
        search_with_gap_penalty(search, centralised(problem), Ipopt(), local_deadline)
    elif kkt := (prepare(problem, deadline) if weighted else mpec):
        search_locally(
            search, kkt, Reformulation([SCHOLTES] * len(kkt.conditions.pairs)), None, local_deadline, keen=True
        )
    if problem.size > shortcuts.LARGE and not (squares or limited or plan.solver):
        search.notes.append(shortcuts.only_local_note(search.sufficient))
        return search
    search.out_of_time = False
    deadline = deadline.part(at_most=math.inf if limited else GLOBAL_SECONDS)
    if search.necessary or search.incumbent is None:
        search.notes.clear()
        _search_globally(search, plan, squares, deadline)
    search = _finish_with_cuts(search, plan, deadline, searching)
    if search.out_of_time and not limited:
        search.out_of_time = False
        search.notes.append(STOPPED)
    return search


def _search_or_enumerate(search: Search, plan: SolveOptions) -> None:
    """Where the leader has few decisions, a search gets a part of the time that trying each would take."""

    def searched(deadline: Deadline) -> None:
        if search.mpec.program.is_linear and isinstance(plan.solver, Highs | None) and not plan.solver_has_options:
            _race(search, plan.solver, deadline)
        else:
            _search_globally(search, plan, None if plan.solver else SumOfSquares.of(search.mpec.program), deadline)

    if plan.solver is None and (decisions := few_decisions(search)) is not None:
        searched(search.deadline.part(_SEARCH_SHARE, max(_SEARCH_SECONDS, _SECONDS_PER_DECISION * len(decisions))))
        if not search.over:
            search.notes.clear()
            search.out_of_time = False
            enumerate_decisions(search, decisions, search.deadline)
        if search.over:
            return
    searched(search.deadline)


def _search_globally(search: Search, plan: SolveOptions, squares: SumOfSquares | None, deadline: Deadline) -> None:
    if squares and search.sufficient:
        branch_on_tangents(search, squares, deadline)
        if search.over or search.out_of_time:
            return
    _by_route(search, plan, deadline)


def _race(search: Search, solver: Solver | None, limit: Deadline) -> None:
    """Branch. If that is not soon done, a second thread proves bounds and runs the MILP beside it.

    Where the followers fall into small cells, the hull of their pieces has its turn before the tree goes on.
    """
    tree = BranchAndBound(search, deadline=limit)
    tree.run(_HEAD_START_WITH_INTEGERS)
    by_pieces = not search.over and has_small_cells(search.mpec)
    if not tree.integers_matter:
        tree.run(_HEAD_START_WITH_CELLS if by_pieces else _HEAD_START)
        if tree.has_cheap_nodes and not by_pieces:
            tree.run(_HEAD_START_WITH_WORKING_SETS)
    if search.over or limit.expired:
        return
    deadline, hull = limit.part(), hull_of(search, limit.part(_LISTING_SHARE)) if by_pieces else None
    hull_done = threading.Event()

    def milp() -> None:
        if hull:  # which is seldom beaten, and is slowed by company
            hull_done.wait(max(_HULL_ALONE_SECONDS, 2 * search.deadline.elapsed))
        if search.over:
            return
        if search.incumbent is None:
            find_incumbent(search, solver, deadline)
        mpec = with_proved_bounds(search, deadline)
        if not deadline.expired and (solver is None or big_m.applies(mpec.program, mpec.pairs).all()):
            solve_encoded(search, mpec, search.route, solver, deadline)
        if search.over:
            deadline.stop()

    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(milp)
        try:
            if hull:
                solve_hull(search, hull, deadline)
            hull_done.set()
            tree.run()
            if not search.over:
                second.result()
        finally:
            deadline.stop()
            hull_done.set()
    second.result()
