"""The table of methods, and the one loop that runs it on a problem or on any part of one."""

import math
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass

from bilevel import tolerances
from bilevel.algorithms import refusals
from bilevel.algorithms import requirements as needs
from bilevel.algorithms.heuristics import schedule as heuristics
from bilevel.algorithms.heuristics import warm_start
from bilevel.algorithms.log import Log
from bilevel.algorithms.methods import (
    complementarity_branching,
    enumeration,
    fixed_decision,
    gap_penalty,
    interdiction,
    interior_point,
    min_max,
    outer_approximation,
    primal_dual_bound,
    regularisation,
    root_cuts,
    shared_objective,
    single_level,
)
from bilevel.algorithms.methods.benders import method as benders
from bilevel.algorithms.methods.disjunctive import hull
from bilevel.algorithms.methods.integer import method as integer
from bilevel.algorithms.methods.lagrangian import method as lagrangian
from bilevel.algorithms.methods.value_function import method as value_function
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.part import Part, PartResult
from bilevel.algorithms.requirements import Requirement, asked_for
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import OutOfTime, Structure
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.parallel.executor import Workers


@dataclass(frozen=True)
class Method:
    name: str
    run: Callable[[Search, Deadline], None]
    """It reports to `search.state`, and returns when it is done or the deadline has passed."""
    requires: tuple[Requirement, ...]
    share: float = 1.0
    """Of the time that remains, if a later method applies too."""
    may_not_finish: Callable[[Structure, SolveOptions], bool] = lambda structure, options: False
    """If so, it is stopped after `settings.open_ended_seconds` where there is no time limit."""
    in_background: bool = False
    """Whether it runs on a second thread, beside the methods that follow it."""
    waits: bool = False
    """Whether it begins only when that thread is done."""
    with_heuristics: bool = False
    """Whether the primal heuristics go on beside it."""

    def why_not(self, structure: Structure, options: SolveOptions) -> str | None:
        return next(filter(None, (requirement(structure, options) for requirement in self.requires)), None)


def _beside_other_methods(structure: Structure, options: SolveOptions) -> str | None:
    if _OPENING.why_not(structure, options) and _ENUMERATION.why_not(structure, options):
        return "neither branch and bound nor enumeration runs beside it"
    return None


def _not_yet_started(structure: Structure, options: SolveOptions) -> str | None:
    return None if _beside_other_methods(structure, options) else "it has been started in the background"


def _nothing_to_enumerate(structure: Structure, options: SolveOptions) -> str | None:
    return None if _ENUMERATION.why_not(structure, options) else "the decisions can be enumerated"


def _objectives_differ(structure: Structure, options: SolveOptions) -> str | None:
    return None if _CENTRALISED.why_not(structure, options) else "the centralised problem has been solved"


_AUTO = asked_for("auto")
_LINEAR_AUTO = _AUTO, needs.whole_problem, needs.linear_kkt, needs.on_highs
_CENTRALISED = Method(
    "centralised problem", shared_objective.run, (asked_for("auto", "local"), shared_objective.why_not)
)
_OPENING = Method(
    "first nodes of branch and bound",
    complementarity_branching.run_opening,
    (_AUTO, needs.linear_kkt, needs.on_highs),
    share=settings.opening_share,
)
_ENUMERATION = Method(
    "enumeration", enumeration.run, (_AUTO, needs.whole_problem, needs.global_kkt, enumeration.why_not)
)

_HEURISTICS = Method(
    "primal heuristics", heuristics.run, (_AUTO, needs.whole_problem, needs.global_kkt), share=settings.heuristic_share
)

METHODS = (
    Method(interior_point.NAME, interior_point.run, (asked_for("auto", "local"), interior_point.why_not)),
    Method("warm start", warm_start.run, (warm_start.why_not,)),
    Method("Benders decomposition", benders.run, (asked_for("auto", "benders"), benders.why_not)),
    _CENTRALISED,
    Method(
        fixed_decision.NAME, fixed_decision.run, (_AUTO, needs.whole_problem, needs.on_highs, fixed_decision.why_not)
    ),
    Method("first point", warm_start.run_if_time_is_short, (_AUTO, needs.whole_problem, warm_start.cheap_responses)),
    Method(
        "ties of the warm start",
        warm_start.break_ties,
        (warm_start.why_not, warm_start.cheap_responses, needs.global_kkt),
    ),
    Method(
        "min-max cutting planes",
        min_max.run,
        (_AUTO, needs.global_search, needs.on_highs, min_max.why_not),
        share=settings.local_share,
        may_not_finish=lambda structure, options: True,
    ),
    Method(
        "duality-gap penalty",
        gap_penalty.run,
        (needs.local_search, _objectives_differ, gap_penalty.why_not),
        share=settings.local_share,
    ),
    Method(
        "regularisation",
        regularisation.run,
        (needs.local_search, _objectives_differ, regularisation.why_not),
        share=settings.local_share,
    ),
    _OPENING,
    Method(
        "interdiction search",
        interdiction.run,
        (_AUTO, needs.whole_problem, interdiction.why_not, needs.not_just_a_mip),
        share=settings.interdiction_share,
        with_heuristics=True,
    ),
    Method(
        "primal-dual inequalities",
        primal_dual_bound.run,
        (_AUTO, needs.whole_problem, needs.global_kkt, primal_dual_bound.why_not),
        share=settings.primal_dual_share,
    ),
    Method("restart", complementarity_branching.run_restart, _LINEAR_AUTO, with_heuristics=True),
    Method("independent components", lagrangian.run_if_independent, _LINEAR_AUTO, with_heuristics=True),
    _HEURISTICS,
    Method("quick enumeration", enumeration.run_if_quick, _ENUMERATION.requires, settings.quick_enumeration_share),
    Method(
        "outer approximation",
        outer_approximation.run,
        (_AUTO, needs.global_kkt, outer_approximation.why_not, needs.not_just_a_mip),
        may_not_finish=needs.may_not_finish,
        with_heuristics=True,
    ),
    Method("single-level model, early", single_level.run_early, (_beside_other_methods,), in_background=True),
    Method("disjunctive formulation", hull.run, (*_LINEAR_AUTO, hull.why_not), with_heuristics=True),
    Method("root cuts", root_cuts.run, _LINEAR_AUTO, share=settings.root_cut_share, with_heuristics=True),
    Method("Lagrangian decomposition", lagrangian.run, _LINEAR_AUTO, with_heuristics=True),
    Method(
        "branch and bound alone",
        complementarity_branching.run_alone,
        (*_LINEAR_AUTO, _nothing_to_enumerate),
        settings.alone_share,
    ),
    Method("single-level model, late", single_level.run_late, (_beside_other_methods,), in_background=True),
    _ENUMERATION,
    Method(
        "single-level model",
        single_level.run,
        (asked_for("auto", "kkt", "strong-duality"), needs.global_kkt, _not_yet_started),
        may_not_finish=needs.may_not_finish,
        with_heuristics=True,
    ),
    Method(
        "branch and bound",
        complementarity_branching.run,
        (asked_for("auto", "branching", "kkt", "strong-duality"), needs.linear_kkt, complementarity_branching.why_not),
        with_heuristics=True,
    ),
    Method("branch and cut", integer.run, (asked_for("auto", "branching"), needs.on_scip_tree, integer.why_not)),
    Method(
        "value-function cuts",
        value_function.run,
        (asked_for("auto", "branching"), needs.global_search, value_function.why_not),
        may_not_finish=value_function.may_not_finish,
        waits=True,
    ),
    Method("last resort", warm_start.run_if_there_is_no_point, (_AUTO, needs.whole_problem)),
)


def solve_problem(
    problem: Problem,
    options: SolveOptions,
    deadline: Deadline,
    log: Log | None = None,
    in_model: bool = False,
    workers: Workers | None = None,
) -> Search:
    """Search until the optimum is proved or the time is up. It changes no Pyomo model.

    With `in_model`, certificates evaluate the user's own expressions. A problem that a method has built has none.
    """
    return _solve(
        Search(problem, options, deadline, log, in_model, workers=workers, solve_part=solve_part, run_methods=_solve)
    )


def solve_part(part: Part, deadline: Deadline) -> PartResult:
    """The same for a part of an MPEC. It may run in another process."""
    options = SolveOptions(
        part.method, gap=tolerances.SMALLEST_GAP, absolute_gap=part.absolute_gap, most_nodes=part.most_nodes
    )
    search = Search(part, options, deadline.part(), solve_part=solve_part)
    if part.start is not None:
        search.submit(part.start, "the start")
    state, nodes = _solve(search).state, sum(stage.nodes for stage in search.log.stages)
    relaxed = None if state.is_closed or not nodes else search.shared(complementarity_branching.tree_of).lowest_point
    return PartResult(state.incumbent.point if state.incumbent else None, state.objective, state.bound, nodes, relaxed)


def _solve(search: Search) -> Search:
    running = search.deadline.part()
    with Workers(threads=1) as second_thread:
        try:
            refusals.check(search.structure, search.options)
            if search.problem.has_crossed_bounds:
                search.state.submit_bound(math.inf, "crossed bounds")
            _run_methods(search, second_thread, running)
        except OutOfTime:
            pass
        finally:
            running.stop()
    return search


def _run_methods(search: Search, second_thread: Workers, deadline: Deadline) -> None:
    state, structure, options = search.state, search.structure, search.options
    background, skipped = list[Future[None]](), defaultdict[str, list[str]](list)
    for place, method in enumerate(METHODS):
        if state.is_closed or deadline.expired or state.was_capped:
            break
        if reason := method.why_not(structure, options):
            skipped[reason].append(method.name)
            continue
        _log_skipped(skipped, search.log)
        if method.waits:
            for job in background:
                job.result()
        is_shared = method.share < 1 and not all(later.why_not(structure, options) for later in METHODS[place + 1 :])
        share = method.share if is_shared else 1.0
        if method.in_background:
            background.append(second_thread.submit(_run_method, method, search, deadline, share))
        else:
            _run_method(method, search, deadline, share)
    _log_skipped(skipped, search.log)
    for job in background:
        job.result()


def _log_skipped(skipped: dict[str, list[str]], log: Log) -> None:
    """One line for the methods that were skipped for the same reason."""
    for reason in list(skipped):
        log.line(f"Skipping {'; '.join(skipped.pop(reason))}: {reason}.")


def _run_method(method: Method, search: Search, deadline: Deadline, share: float) -> None:
    """It ends `deadline`, and so the other thread's method too, if it closes the gap."""
    if deadline.expired:
        return
    is_capped = deadline.time_limit is None and method.may_not_finish(search.structure, search.options)
    own = deadline.part(share, settings.open_ended_seconds if is_capped else math.inf)
    search.log.line(f"Running {method.name}.")
    is_helped = method.with_heuristics and not _HEURISTICS.why_not(search.structure, search.options)
    with search.log.stage(method.name), heuristics.beside(search, own) if is_helped else nullcontext():
        method.run(search, own)
    if search.state.is_closed:
        deadline.stop()
    elif is_capped and own.expired:
        search.state.note(Note.TIME_LIMIT)
