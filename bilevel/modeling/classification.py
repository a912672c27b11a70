"""What optimality conditions prove about each follower.

KKT conditions are *sufficient* where a follower is convex. They are *necessary* where it is smooth
and its constraints are linear in its own variables. With nonlinear constraints, multipliers may not exist, and
only the Fritz John conditions are sure to hold.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel.algebra.cones import Cone, cone_of, norms_in
from bilevel.algebra.convexity import Curvature
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import Program
from bilevel.errors import BilevelError
from bilevel.modeling.auxiliary import Auxiliary
from bilevel.modeling.duals import no_duals
from bilevel.modeling.problem import Kind, Level, Problem

LACKS_MULTIPLIERS = "may have an optimum at which no multipliers exist."
_SAMPLES = 0.5, 0.1, 0.9  # places along the diagonal of a box
_REACH = 10.0  # of that box, where a column has no bound


@dataclass(frozen=True)
class FollowerClass:
    name: str
    kind: Kind
    convex: bool = True
    """Whether convexity is established or asserted."""
    asserted: bool = False
    """Whether `convex` rests on the user's word alone."""
    qualified: bool = True
    """Whether multipliers exist at every optimum."""
    smooth: bool = True
    """Whether it has slopes everywhere, but for norms, which have conic duals."""
    caveats: tuple[str, ...] = ()
    """A sentence for each of these that does not hold, or that is only asserted."""

    @property
    def needs_cuts(self) -> bool:
        """Whether a point may meet the follower's necessary conditions without being its optimum."""
        return not (self.convex and self.qualified) or self.asserted


def classify_followers(problem: Problem) -> tuple[FollowerClass, ...]:
    """Classify each follower. Refuses the duals of an integer follower, and `abs` in a continuous one."""
    found, box = [], None
    for follower in problem.followers:
        kind, culprit = problem.classify(follower)
        if kind is Kind.INTEGER:
            if used := [j for level in problem.levels for j in level.mentioned if j in follower.duals]:
                raise no_duals(problem.sources[min(used)], culprit)
            found.append(FollowerClass(follower.block.name, kind, convex=False))
        elif kind is Kind.LINEAR:
            found.append(FollowerClass(follower.block.name, kind))
        else:
            box = box or _narrowed(Program.assemble(problem.columns, problem.rows, Function()))
            found.append(_nonlinear(problem, follower, kind, box))
    return tuple(found)


def require_continuous(problem: Problem, way_out: str) -> None:
    """Refuse an integer follower, for a caller that would replace it by optimality conditions."""
    for follower in problem.followers:
        kind, culprit = problem.classify(follower)
        if kind is Kind.INTEGER:
            raise BilevelError(
                f"{culprit.name} is an integer, so KKT conditions do not describe its follower. {way_out}"
            )


def smooth_columns(problem: Problem, follower: Level) -> tuple[int, ...]:
    """The columns in which a follower's optimum is sure to be stationary, with its others held."""
    if isinstance(follower.block, Auxiliary):  # an integer stage, whose conditions would only repeat its original's
        return ()
    atoms = [atom for _, function in follower.functions for atom in function.atoms()]
    rough = set(problem.integers)
    if atoms:
        box = _own_box(problem, follower, _narrowed(Program.assemble(problem.columns, problem.rows, Function())))
        rough.update(j for atom in atoms if atom.name == "abs" or _has_kink(atom, *box) for j in atom.columns)
    return tuple(j for j in follower.columns if j not in rough)


def squared_cones(problem: Problem) -> dict[int, Cone]:
    """The followers' quadratic constraints that are cones, by the column of their dual, unless the model uses that."""
    found: dict[int, Cone] = {}
    for follower in problem.followers:
        if problem.classify(follower)[0] is Kind.NONLINEAR:
            box = _narrowed(Program.assemble(problem.columns, follower.rows, Function()).linear_relaxation())
            for dual, row in zip(follower.duals, follower.rows, strict=True):
                cone = cone_of(row, follower.owned, *box)
                if cone and not any(dual in level.mentioned for level in problem.levels):
                    found[dual] = cone
    return found


def not_convex(follower: Level, curvature: Curvature) -> Any:
    """The first objective or constraint that keeps the follower from being shown convex; None if it is convex."""
    if not curvature.is_convex(follower.objective):
        return follower.objective_source
    for row, source in zip(follower.rows, follower.row_sources, strict=True):
        for sign, bound in ((1.0, row.upper), (-1.0, row.lower)):
            if np.isfinite(bound) and not row.body.is_linear and not curvature.is_convex(row.body * sign):
                return source
    return None


def bends_down(follower: Level, curvature: Curvature) -> bool:
    """Whether a point inside the follower's constraints is found at which its objective is plainly not convex."""
    if any(row.lower == row.upper for row in follower.rows):  # it may still be convex along them
        return False
    nearest = np.clip(0.0, curvature.lower, curvature.upper)
    lower = np.where(np.isfinite(curvature.lower), curvature.lower, nearest - _REACH)
    upper = np.where(np.isfinite(curvature.upper), curvature.upper, nearest + _REACH)
    free = replace(curvature, own={j for j in np.flatnonzero(lower < upper).tolist() if j in curvature.own})
    for share in _SAMPLES:
        point = lower + share * (upper - lower)
        with suppress(ArithmeticError, ValueError):
            inside = all(row.lower < row.body.value(point) < row.upper for row in follower.rows)
            if inside and free.bends_down_at(follower.objective, point):
                return True
    return False


def is_jointly_convex(problem: Problem) -> bool:
    """Whether the leader's objective and the constraints of all levels are convex in all columns at once."""
    box = Program.assemble(problem.columns, [], Function())
    whole = replace(problem.leader, rows=tuple(problem.rows), row_sources=tuple(problem.rows))
    return not_convex(whole, Curvature(range(box.width), box.lower, box.upper)) is None


def _narrowed(program: Program) -> tuple[Vector, Vector]:
    """Bounds that hold at every feasible point."""
    lower, upper = implied_bounds(program)
    return (lower, upper) if (lower <= upper).all() else (program.lower, np.maximum(program.lower, program.upper))


def _own_box(problem: Problem, follower: Level, box: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    """Bounds on all that the follower could choose: the leader's constraints do not restrict it."""
    program = Program.assemble(problem.columns, follower.rows, Function())
    own = np.isin(np.arange(program.width), follower.columns)
    return _narrowed(
        replace(program, lower=np.where(own, program.lower, box[0]), upper=np.where(own, program.upper, box[1]))
    )


def _nonlinear(problem: Problem, follower: Level, kind: Kind, box: tuple[Vector, Vector]) -> FollowerClass:
    name, caveats = follower.block.name, []
    lower, upper = _own_box(problem, follower, box)
    kinks, apexes = list[Any](), list[Any]()
    norms = norms_in((function for _, function in follower.functions), follower.owned)
    for source, function in follower.functions:
        for atom in function.atoms():
            if not follower.owned.isdisjoint(atom.columns):
                if atom.name == "abs":
                    raise BilevelError(
                        f"{source.name} takes abs() of a variable of its follower, which has no derivative at "
                        "zero. Use a new variable t of the follower instead, with the constraints t >= e and t >= -e."
                    )
                if _has_kink(atom, lower, upper):
                    (apexes if atom in norms else kinks).append(source)
    curvature = Curvature(follower.owned, lower, upper)
    culprit = not_convex(follower, curvature)
    refuted = culprit is follower.objective_source and bends_down(follower, curvature)
    asserted = culprit is not None and follower.asserted_convex
    if asserted:
        caveats.append(f"{name} is convex by your assertion, which could not be established for {culprit.name}.")
        if refuted:
            caveats.append(
                f"{name} is declared convex, but {culprit.name} is not, so its KKT points are only candidates. "
                "Remove convex=True."
            )
    elif refuted:
        caveats.append(f"{name} is not convex, because of {culprit.name}, so its KKT points are only candidates.")
    elif culprit is not None:
        caveats.append(
            f"{name} is not known to be convex, because of {culprit.name}, so its KKT points are only candidates. "
            "If it is convex, declare it with Follower(convex=True)."
        )
    nonlinear = next((source for source, body in follower.functions[1:] if body.degree(follower.owned) > 1), None)
    if nonlinear is not None:
        caveats.append(f"{nonlinear.name} is nonlinear, so {name} {LACKS_MULTIPLIERS}")
    if apexes:
        caveats.append(
            f"{apexes[0].name} has a norm, which has no slope at zero. An optimum there needs the dual cone, which "
            "solve uses and an exported model lacks."
        )
    if kinks:
        caveats.append(
            f"{kinks[0].name} has a fractional power whose base can reach zero, where optimality conditions need "
            "not hold, so they give no bound. Keep the base above zero with bounds."
        )
    convex, qualified = asserted or culprit is None, nonlinear is None and not (kinks or apexes)
    return FollowerClass(name, kind, convex, asserted, qualified, not kinks, tuple(caveats))


def _has_kink(atom: Atom, lower: Vector, upper: Vector) -> bool:
    """Whether an optimum could lie where the atom has a value but no slope, or on the edge of its domain."""
    if atom.name != "power" or atom.exponent < 0 or atom.exponent == round(atom.exponent):
        return False
    least = function_range(atom.argument, lower, upper)[0]
    return least <= 0 if atom.exponent < 1 else least < 0
