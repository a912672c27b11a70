"""Value-function cuts: what a follower's optimality says, given one other way in which it could respond.

A *policy* gives some of a follower's variables as functions of any columns. Whatever the policy, at
an optimum the follower gains nothing by switching to it, or else the policy breaks one of its limits.
So every cut is valid, and the choice of policy decides only how much it cuts off.

"Breaks" is a strict inequality. Over integers with commensurable coefficients, that is exactly "by one
step or more". Elsewhere it takes a margin, which is the tolerance that the answer then holds to.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Monomial, Vector
from bilevel.algebra.integrality import in_steps, step_of, steps_within
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import Program, Row
from bilevel.algorithms.settings import settings
from bilevel.certificate.residuals import ScaledResidual
from bilevel.modeling.problem import Level, Problem

Policy = Mapping[int, Function]


@dataclass(frozen=True)
class Disjunct:
    """`body` ≥ `margin`, scaled so that a solver's tolerance is small beside it."""

    body: Function
    margin: float = 0.0
    """Above zero, it stands in for `body` > 0."""
    whole: bool = False
    """Whether `body` takes only whole values."""


Cut = tuple[Disjunct, ...]
"""At least one of these holds. The last says that the policy gains nothing, unless it always gains."""


def cuts_off(cut: Cut, point: Vector) -> bool:
    return all(option.body.value(point) < option.margin - tolerances.CUT for option in cut)


def replaced(function: Function, policy: Policy) -> Function:
    """As `Function.substitute`, but without the residue of terms that cancel."""
    total: dict[Monomial, float] = defaultdict(float)
    gross: dict[Monomial, float] = defaultdict(float)
    parts: list[tuple[dict[Monomial, float], float]]
    parts = [(policy[j].terms if j in policy else {(j,): 1.0}, a) for j, a in function.linear_terms()]
    parts.append(({(): 1.0}, function.constant))
    if not function.is_linear:
        parts.append((function.nonlinear_part().substitute(policy).terms, 1.0))
    for terms, factor in parts:
        for key, value in terms.items():
            total[key] += factor * value
            gross[key] += abs(factor * value)
    return Function(
        {
            k: a
            for k, a in total.items()
            if abs(a) > (tolerances.ELIMINATION_RESIDUE if k else tolerances.EXPANSION) * gross[k]
        }
    )


class CutWriter:
    """Writes the cuts of one problem, over its own columns."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._integers = problem, frozenset(problem.integers)
        program = Program.assemble(problem.columns, problem.rows, Function())
        lower, upper = implied_bounds(program)
        self.lower = np.where(program.integer, np.ceil(lower - tolerances.CERTIFICATE), lower)
        self.upper = np.where(program.integer, np.floor(upper + tolerances.CERTIFICATE), upper)
        """With `lower`, a box that holds every feasible point."""
        self._atoms = {atom for f in program.nonlinear_parts for atom in f.atoms()}
        self._atoms |= {atom for level in problem.levels for atom in level.objective.atoms()}

    def write(self, follower: Level, policy: Policy, point: Vector, closed: bool = False) -> Cut | None:
        """The cut, if it cuts off the point.

        With `closed`, a limit that the policy is well inside at the point gets no margin.
        """
        try:
            options = [self._escape(*each, point, closed) for each in self._excesses(follower, policy, point)]
            loss = replaced(follower.objective, policy) - follower.objective
            cut = tuple(filter(None, [*options, self._no_gain(follower, loss, point)]))
            return cut if all(self._is_defined(each.body) for each in cut) and cuts_off(cut, point) else None
        except (ArithmeticError, ValueError):
            return None

    def _excesses(self, follower: Level, policy: Policy, point: Vector) -> Iterator[tuple[Function, Row]]:
        """By how much the policy passes each limit that it might break, with the limit."""
        columns = self._problem.columns
        relative = any(not follower.owned.isdisjoint(each.columns()) for each in policy.values())
        bounds = [
            Row(Function.column(j), columns[j].lower, columns[j].upper) for j in policy if not policy[j].is_constant
        ]
        for row in (*follower.rows, *bounds):
            if policy.keys().isdisjoint(row.body.columns()):
                continue
            body = replaced(row.body, policy)
            for sign, bound in ((1.0, row.upper), (-1.0, row.lower)):
                if math.isinf(bound) or (relative and self._range((body - row.body) * sign)[1] <= 0):
                    continue
                excess = (body - bound) * sign
                if not excess.is_constant or (excess.constant > 0 and excess.constant > self._slip(row, policy, point)):
                    yield excess, row

    def _slip(self, row: Row, policy: Policy, point: Vector) -> float:
        """By how much a response may miss a row. Integers are exact, so the M of M·(1 − z) excuses only rounding."""
        terms = row.body.terms.items()
        inexact = [Function({key: a}) for key, a in terms if not self._integers.issuperset(key)]
        size = max([row.body.least_scale(point), *(abs(term.substitute(policy).value(point)) for term in inexact)])
        return tolerances.CERTIFICATE * size + tolerances.EXPANSION * max(abs(a) for _, a in terms)

    def _escape(self, excess: Function, row: Row, point: Vector, closed: bool) -> Disjunct | None:
        """`excess` > 0, or None if it never is."""
        least, most = self._range(excess)
        if most <= 0:
            return None
        if step := step_of(excess, self._integers):
            terms = max(map(abs, excess.term_values(point)))
            body = in_steps(excess, step) - (steps_within(-excess.constant, step, terms) + 1)
            most = self._range(body)[1]
            return Disjunct(self._with_small_m(body, most + 1), whole=True) if most >= 0 else None
        excess = self._with_small_m(excess, 2 * most + excess.least_scale(point))
        # The scale is that of where the row is just met, and leaves most of the region where it is broken.
        scale = max(min(abs(excess.constant), abs(self._switched_on(excess))), excess.least_scale(point))
        if most <= tolerances.FEASIBILITY * scale:
            return None
        # Nor may the margin come near what one unit of an integer does to the row, or it would span whole jumps.
        unit = min((abs(a) for j, a in row.body.linear_terms() if j in self._integers), default=math.inf)
        scale = min(
            scale,
            most - least or scale,
            most / tolerances.CLEARLY_NONZERO,
            max(settings.cut_constraint_size * unit, tolerances.CLEARLY_NONZERO * abs(excess.constant)),
        )
        level = excess.value(point)
        if (
            0 < level <= tolerances.CERTIFICATE * ScaledResidual(self._problem, point).scale(excess)
        ):  # a solver took that
            scale = max(scale, settings.cut_constraint_size * level / tolerances.JUMP)
        inside = closed and level * settings.cut_constraint_size / scale < -10 * tolerances.CUT
        return Disjunct(
            excess * (settings.cut_constraint_size / scale),
            0.0 if inside else settings.cut_constraint_size * tolerances.JUMP,
        )

    def _with_small_m(self, function: Function, enough: float) -> Function:
        """The same wherever it is not negative, given that it stays below `enough`.

        An integer with a larger coefficient than that makes it negative unless it is at one end of its range.
        """
        for column, a in list(function.linear_terms()):
            if column in self._integers and abs(a) > settings.cut_loose_factor * enough:
                smaller = math.copysign(enough, a)
                constant = function.constant + a * self._end(column, a) - smaller * self._end(column, a)
                function = Function.collect({**function.terms, (): constant, (column,): smaller}.items())
        return function

    def _switched_on(self, function: Function) -> float:
        """Its constant once each integer is where it makes the function largest."""
        return function.constant + sum(a * self._end(j, a) for j, a in function.linear_terms() if j in self._integers)

    def _end(self, column: int, direction: float) -> float:
        return (self.upper if direction > 0 else self.lower).item(column)

    def _no_gain(self, follower: Level, loss: Function, point: Vector) -> Disjunct | None:
        if loss.is_constant:
            return None if loss.constant < 0 else Disjunct(Function())
        scale = loss.scale(point)
        if step := step_of(loss, self._integers):
            return Disjunct(in_steps(loss, step) + steps_within(loss.constant, step, scale), whole=True)
        if loss.is_linear:
            factor = settings.cut_objective_size / scale
        else:
            wanted = tolerances.CLEARLY_NONZERO / max(abs(loss.value(point)), tolerances.ROUNDING * scale)
            factor = min(max(wanted, 1 / scale), settings.cut_most_magnified / scale)
        factor = max(
            factor, tolerances.CLEARLY_NONZERO / max(abs(a) for key, a in loss.terms.items() if key)
        )  # or a solver drops terms
        continuous = follower.owned - self._integers
        if any(row.body.degree(continuous) > 1 for row in follower.rows):  # the policy meets those only to a tolerance
            loss = loss + tolerances.FEASIBILITY * scale
        return Disjunct(loss * factor)

    def _range(self, function: Function) -> tuple[float, float]:
        if not function.is_linear:
            return function_range(function, self.lower, self.upper)
        ends = [(a * self.lower.item(j), a * self.upper.item(j)) for j, a in function.linear_terms()]
        return function.constant + sum(map(min, ends)), function.constant + sum(map(max, ends))

    def _is_defined(self, function: Function) -> bool:
        """Whether it has a value at every feasible point. A solver drops those where it has none."""
        for atom in function.atoms():
            if atom.has_edge and atom not in self._atoms:
                least, most = function_range(atom.argument, self.lower, self.upper)
                negative = most < 0 and atom.name == "power" and atom.exponent.is_integer()
                if not (least > 0 or negative or (least == 0 and not atom.has_pole)):
                    return False
        return True
