"""Names what kept a search from a proof, other than the time."""

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Indices
from bilevel.algorithms import requirements
from bilevel.algorithms.cuts.unbounded_rays import improving_ray
from bilevel.algorithms.notes import Note, Shown
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind
from bilevel.reformulations.mpec import Mpec

_REMEDIES = {
    True: "Give it bounds.",
    False: "Limit the price in a constraint of the leader's, or let the follower violate the constraint at a penalty.",
}


def note_obstacles(search: Search) -> None:
    state, structure, options = search.state, search.structure, search.options
    best = state.incumbent
    if structure.has_kkt:
        _note_restrictions(search.kkt)
    if options.is_local:
        if best and best.certificate.scope == "local":
            state.note(Note.CHECKED_LOCALLY)
        if not (state.is_out_of_time or (best and best.stationarity)):
            state.note(Note.NOT_STATIONARY)
        return
    if requirements.is_too_hard_to_bound(structure, options):
        state.note(Note.ONLY_LOCAL)
    elif structure.has_kkt and not state.is_closed and not search.deadline.interrupted:
        _note_weak_relaxation(search)
    for follower in structure.followers:
        for caveat in follower.caveats[follower.asserted :]:
            state.note(Note.CAVEAT, text=caveat)
    if best and best.certificate.scope == "local":
        state.note(Note.CHECKED_LOCALLY)
        state.note(Note.GLOBAL_CHECK_NEEDS)
    if not (state.is_out_of_time or state.notes(*Shown) or (best and best.caveats)):
        _note_rejection(search)


def _note_restrictions(kkt: MpecState) -> None:
    state = kkt.search.state
    for caveat in kkt.reformulation.caveats():
        state.note(Note.CAVEAT, text=caveat)
    if kkt.reformulation.restricted and (kkt.bound == np.inf or kkt.best - kkt.bound <= kkt.allowance):
        state.note(Note.BEST_WITHIN_RESTRICTION if state.incumbent else Note.NONE_WITHIN_RESTRICTION)
    if warning := active_big_ms(kkt):
        state.note(Note.CAVEAT, text=warning)


def active_big_ms(kkt: MpecState) -> str | None:
    """A warning, if the incumbent reaches a big-M of the user's."""
    point = kkt.point if kkt.reformulation.guesses else None
    return None if point is None else kkt.reformulation.active_guesses(kkt.mpec, point)


def _note_weak_relaxation(search: Search) -> None:
    mpec, state = search.kkt.mpec, search.state
    program, leader = mpec.program, mpec.conditions.leader
    functions = leader.objective, *(row.body for row in leader.rows)
    prices = set(range(program.width)).difference(mpec.conditions.problem.variables)
    terms = (key for function in functions for key in function.nonlinear_part().terms)
    products = [key for key in terms if len(key) == 2 and key[0] != key[1] and {*map(type, key)} == {int}]
    if products := [key for key in products if search.structure.kind is Kind.LINEAR or prices.intersection(key)]:
        example = " × ".join(_name(mpec, j) for j in sorted(Function({products[0]: 1.0}).columns()))
        state.note(Note.PRODUCTS_REMAIN, count=len(products), example=example)
    if state.bound == -np.inf and len(columns := _unbounded_columns(mpec)):
        names = ", ".join(dict.fromkeys(_name(mpec, j) for j in columns[: settings.most_named].tolist()))
        state.note(Note.UNBOUNDED_VARIABLE, names=names, remedy=_REMEDIES[columns[0] not in prices])


def _unbounded_columns(mpec: Mpec) -> Indices:
    """Those without bounds in a nonlinear term, or else those that improve the relaxation along a ray."""
    program = mpec.program
    if program.is_linear:
        ray = improving_ray(program, Deadline(settings.last_step_seconds / 2))
        gains = np.zeros(program.width) if ray is None else -program.cost * ray
        return np.argsort(-gains)[: (gains > tolerances.ZERO * gains.max(initial=0.0)).sum()]
    lower, upper = implied_bounds(program)
    inside = np.array(sorted(set[int]().union(*(each.columns() for each in program.nonlinear_parts))), dtype=np.intp)
    return inside[np.isinf(upper - lower)[inside]]


def _name(mpec: Mpec, column: int) -> str:
    conditions = mpec.conditions
    if column in conditions.problem.variables:
        return str(conditions.problem.sources[column].name)
    sides = (side for follower in conditions.followers for side in follower.sides if side.multiplier == column)
    return next((f"the multiplier of {side.name}" for side in sides), "a follower's constraint")


def _note_rejection(search: Search) -> None:
    """Why a search that met no limit has no proof."""
    state, structure = search.state, search.structure
    failed = {check.name for check in state.rejected.checks if not check.passed}
    asserted = [follower.name for follower in structure.followers if follower.asserted]
    solver = search.options.solver
    if solver and (gaps := [name for name in solver.options if "gap" in name.lower()]):
        state.note(Note.SOLVER_GAP, solver=solver.title, option=" or ".join(gaps))
    elif asserted and failed == {"follower optimality"}:
        state.note(Note.FALSE_ASSERTION, names=" or ".join(asserted))
    elif failed and failed <= {"follower optimality", "duals"} and structure.kind is not Kind.LINEAR:
        state.note(Note.NOT_A_RESPONSE)
    else:
        state.note(Note.ROUNDING)
