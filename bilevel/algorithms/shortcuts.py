"""Chooses the routes that begin from the cooperation, where the full optimality conditions are not needed."""

import math
from collections.abc import Callable

from bilevel.algorithms.methods.gap_penalty import search_with_gap_penalty
from bilevel.algorithms.methods.shared_objective import is_aligned, solve_aligned, solve_aligned_lp
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.state import Search
from bilevel.deadline import Deadline
from bilevel.modeling.classification import FollowerClass
from bilevel.modeling.problem import Kind, Problem
from bilevel.reformulations.centralised import centralised
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.highs import Highs
from bilevel.solvers.ipopt import InteriorPoint, Ipopt

SMALL = 200  # a problem's size up to which the local route is a relaxation from two starts, not the gap penalty
LARGE = 1000  # and beyond which a global solver is unlikely to finish


def take(
    problem: Problem,
    plan: SolveOptions,
    classes: tuple[FollowerClass, ...],
    deadline: Deadline,
    searching: Callable[[Mpec], Search],
) -> Search | None:
    """The finished search, or None if another route has to do the work."""
    kind = max((fact.kind for fact in classes), default=Kind.LINEAR)
    if kind is Kind.LINEAR and plan.method == "auto" and plan.is_keen and not plan.is_local and plan.solver is None:
        return _as_one_lp(problem, searching) if problem.size > LARGE and not deadline.expired else None
    if not plan.is_keen or (kind is Kind.LINEAR and not plan.is_local) or deadline.expired:
        return None
    if isinstance(plan.solver, Highs) or (plan.is_local and not isinstance(plan.solver, InteriorPoint | None)):
        return None
    convex = all(fact.convex for fact in classes)
    worth_a_bound = plan.solver is not None or (
        convex and (kind is Kind.QUADRATIC or math.isfinite(deadline.remaining))
    )
    only_local, aligned = plan.is_local or (problem.size > LARGE and not worth_a_bound), is_aligned(problem)
    if not (aligned or (only_local and problem.size > SMALL)):
        return None
    search = searching(centralised(problem))
    if search.mpec.program.has_crossed_bounds:
        return None
    solver = plan.solver if isinstance(plan.solver, InteriorPoint) else Ipopt()
    if aligned:
        solve_aligned(search, solver, proving=not plan.is_local)
    else:
        search_with_gap_penalty(search, search.mpec, solver, deadline)
    if only_local and not (plan.is_local or search.proved):
        search.notes.append(only_local_note(convex))
    return search if only_local or search.proved or deadline.expired else None


def _as_one_lp(problem: Problem, searching: Callable[[Mpec], Search]) -> Search | None:
    if not is_aligned(problem) or not (joint := centralised(problem)).program.is_linear:
        return None
    search = searching(joint)
    if not joint.program.has_crossed_bounds:
        solve_aligned_lp(search)
    return search if search.incumbent and (search.proved or search.deadline.expired) else None


def only_local_note(convex: bool) -> str:
    way = "Give a time_limit" if convex else 'Use method="kkt"'
    return f"The model is large, so it was solved locally. {way} to try for a global bound."
