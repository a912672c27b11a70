"""The global optimum of a small nonconvex follower, or of a nonlinear one with integers, by SCIP.

Multiplied out, (y − 1000)² has terms of 1e6 that say nothing of what the follower can gain. So the
program is centred at the response, and a gain is measured against how the objective varies around it.
"""

import math
import weakref
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Program
from bilevel.algebra.scaling import balance
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level
from bilevel.solvers.domain_checks import domain_risk
from bilevel.solvers.interface import Controls, Outcome, Stop
from bilevel.solvers.scip import Scip

LARGEST_GLOBAL = 100  # variables in the nonlinear terms of a follower that SCIP is asked to check
_SECONDS = 0.5, 5.0  # what it gets at least and at most
_FAR = 8.0  # from the origin, beyond which a column is centred
_GROWTH = 1.5, 5.0  # of a rise as its step doubles, while the objective is about linear or quadratic

Cache = dict[object, tuple[float, Outcome]]
"""SCIP's finished searches of one follower's programs, each with the gap that it was asked for."""
_CACHES: dict[int, Cache] = {}


def cache_of(follower: Level) -> Cache:
    """The cache of this follower's searches. It is dropped when the follower is."""
    if id(follower) not in _CACHES:
        weakref.finalize(follower, _CACHES.pop, id(follower), None)
    return _CACHES.setdefault(id(follower), {})


@dataclass(frozen=True)
class GlobalOutcome:
    """What a global search found. Gains are improvements on the response, relative to the objective's scale."""

    point: Vector | None = None
    """The best point that was found."""
    gain: float = 0.0
    """The gain at that point."""
    most_gain: float = math.inf
    """A proved upper bound on the gain at any point."""
    finished: bool = False
    """Whether SCIP holds its point to be the best, which alone is no proof."""


def search_globally(
    program: Program, response: Vector, largest_scale: float, deadline: Deadline, cache: Cache, convex: bool = False
) -> GlobalOutcome:
    """Search for a better response than the given one, which must be feasible in `program`.

    A program without integers gets a few seconds, and is not tried if it is too large. `convex` says that the
    continuous relaxation is convex, so that no better point can lie far out.
    """
    functions = program.nonlinear_parts
    nonlinear = sorted(set[int]().union(*(each.columns() for each in functions)))
    integer = program.integer
    if len(nonlinear) > LARGEST_GLOBAL and not integer.any():
        return GlobalOutcome()
    centre = np.where(np.abs(response) > _FAR, np.where(integer, np.round(response), response), 0.0)
    centred, value = _centred(program, centre), program.objective(response)
    scale, rounding = largest_scale, 0.0
    if math.isfinite(value):
        rounding = tolerances.EXPANSION * program.nonlinear_cost.gross(response)
        scale = min(scale, _variation(centred, response - centre, rounding) or scale)
        value = centred.objective(response - centre)
    # A cost that is only the rounding of a leader's zero would distort the scaling, until SCIP sees nothing.
    is_noise = np.abs(centred.cost) <= tolerances.NOISE * scale / np.maximum(1.0, centred.upper - centred.lower)
    scaled, scaling = balance(replace(centred, cost=np.where(is_noise, 0.0, centred.cost)))
    enough = (tolerances.CERTIFICATE * scale + rounding) / 4
    deadline = deadline if integer.any() else Deadline(float(np.clip(deadline.remaining, *_SECONDS)))
    controls = Controls(deadline, absolute_gap=enough / scaling.objective)
    found, point, gain = _solve_cached(scaled, controls, cache), None, 0.0
    if found.point is not None:
        step = np.clip(found.point * scaling.columns, centred.lower, centred.upper)
        step = np.where(integer, np.round(step), step)
        point, gain = np.clip(centre + step, program.lower, program.upper), value - centred.objective(step) - rounding
    if found.stop is Stop.UNBOUNDED:
        return GlobalOutcome(point, math.inf)
    bound = min(found.bound, (value - enough) / scaling.objective)
    proves = (
        found.stop in (Stop.OPTIMAL, Stop.LIMIT)
        and (
            convex or np.isfinite([each[nonlinear] for each in implied_bounds(program)]).all()
        )  # it overlooks far points
        and rounding <= tolerances.LARGEST_BLUR * scale
        and found.bound * scaling.objective <= value + 4 * enough  # or the response itself refutes it
        and math.isfinite(bound)
        and domain_risk(scaled, bound, controls.deadline) is None
    )
    most_gain = value - found.bound * scaling.objective - rounding if proves else math.inf
    return GlobalOutcome(point, gain / scale, most_gain / scale, found.stop is Stop.OPTIMAL)


def _solve_cached(program: Program, controls: Controls, cache: Cache) -> Outcome:
    """Solve with SCIP, or take the cached outcome: many responses are checked at one decision of the leader."""
    matrix = program.matrix
    arrays = program.lower, program.upper, program.integer, program.row_lower, program.row_upper, program.cost
    key = (
        *(each.tobytes() for each in (*arrays, matrix.data, matrix.indices, matrix.indptr)),
        *((row, frozenset(function.terms.items())) for row, function in program.nonlinear_rows.items()),
        frozenset(program.nonlinear_cost.terms.items()),
        program.offset,
    )
    if key in cache and cache[key][0] <= 2 * controls.absolute_gap:
        return cache[key][1]
    found = Scip().prove(program, controls)
    if found.stop is Stop.OPTIMAL:
        cache[key] = controls.absolute_gap, found
    return found


def _centred(program: Program, centre: Vector) -> Program:
    """The program with its origin moved to `centre`, and without any constant in its objective."""
    if not centre.any():
        return program
    moved = {j: Function.column(j) + centre.item(j) for j in np.flatnonzero(centre).tolist()}
    level = program.matrix @ centre
    shifted = replace(
        program,
        lower=program.lower - centre,
        upper=program.upper - centre,
        row_lower=program.row_lower - level,
        row_upper=program.row_upper - level,
    )
    return replace(shifted.rewritten(lambda function: function.substitute(moved)), offset=0.0)


def _variation(program: Program, point: Vector, rounding: float) -> float:
    """How much the objective changes near a point, wherever the origin is.

    That is its largest rise over a step of 1 in one column. In large units, such a step is no step.
    So, but for an integer, it doubles until the objective's shape changes, and the least of the columns' rises there
    counts too.
    """
    lower, upper = implied_bounds(program)
    lower, upper, value = np.minimum(lower, point), np.maximum(upper, point), program.objective(point)

    def rise(column: int, step: float) -> float:
        rises, moved = [0.0], point.copy()
        for level in (point[column] - step, point[column] + step):
            moved[column] = min(max(level, lower[column]), upper[column])
            rises.append(abs(program.objective(moved) - value))
        return max(filter(math.isfinite, rises))

    near, far = [0.0], []
    with suppress(ArithmeticError, ValueError):
        near.append(program.nonlinear_cost.least_scale(point) if program.nonlinear_cost.terms else 0.0)
    for column in sorted(program.nonlinear_cost.columns()):
        step, reached = 1.0, rise(column, 1.0)
        near.append(reached)
        while not program.integer[column] and step < min(upper[column] - lower[column], tolerances.LARGEST_NONLINEAR):
            further = rise(column, step := 2 * step)
            if reached > rounding and not _GROWTH[0] <= further / reached <= _GROWTH[1]:
                break
            reached = further
        if reached > rounding:
            far.append(reached)
    if not far:  # the objective is linear, or flat along each axis
        widths = np.minimum(upper - lower, np.maximum(1.0, np.abs(point)) if np.isinf(upper - lower).any() else np.inf)
        far.append(float(np.abs(program.cost) @ widths))
    return max(*near, min(far))
