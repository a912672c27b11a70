"""Makes price × quantity terms linear, exactly.

On the KKT set these quadratic expressions are zero: stationarity × its variable, and slack ×
multiplier for every constraint and bound. Adding multiples of them to a function changes none of its values there.
A sparse linear system gives the multiples that cancel the function's products. Strong duality is
the usual solution; this also covers a price times a follower's own dispatch, and several followers.
With a quadratic cost the revenue becomes linear less a quadratic form, which is concave.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.components import components
from bilevel.algebra.convexity import Curvature
from bilevel.algebra.function import Function, Monomial, Vector, is_linear, times
from bilevel.algebra.program import BINARY, Indices, Program
from bilevel.algebra.scaling import balance
from bilevel.deadline import Deadline
from bilevel.reformulations.kkt import Cancellation, Conditions, FollowerConditions, Identity
from bilevel.solvers.warm_lp import WarmLp

_REWRITING_DEPTH = 3  # how long a chain of equations such as net == sold - bought is followed
_MOST_REWRITINGS = 20_000

_Steps = list[tuple[Identity, float]]


def linearise(conditions: Conditions, deadline: Deadline) -> Conditions:
    """The same system, with every product of the leader's that can be cancelled taken out."""
    leader, identities, done = conditions.leader, _Identities(conditions, deadline), []

    def cancelled(source: Any, function: Function) -> Function:
        after, steps = identities.cancel(function, minimised=source is leader.objective_source)
        if steps:
            done.append(Cancellation(source, function, after, tuple(steps)))
        return after

    objective = cancelled(leader.objective_source, leader.objective)
    rows = (
        replace(r, body=cancelled(source, r.body)) for r, source in zip(leader.rows, leader.row_sources, strict=True)
    )
    leader = replace(leader, objective=objective, rows=tuple(rows))
    return replace(conditions, leader=leader, cancellations=tuple(done))


def duality_gap(conditions: Conditions, follower: FollowerConditions) -> Function:
    """The follower's primal less its dual objective: zero on the KKT set, with its own products cancelled."""
    return Function.sum(identity.function for identity in _zero_products(conditions, follower))


def linear_duality_gap(follower: FollowerConditions, width: int) -> Vector:
    """The coefficients of that gap's linear terms. They are all of it for a linear follower that sees nobody."""
    gap = np.zeros(width)
    gap[list(follower.stationarity)] = [slope.constant for slope in follower.stationarity.values()]
    gap[[side.multiplier for side in follower.sides]] = [side.slack_at_zero for side in follower.sides]
    return gap


def _zero_products(conditions: Conditions, follower: FollowerConditions) -> Iterable[Identity]:
    for column, slope in follower.stationarity.items():
        yield Identity("stationarity", conditions.problem.sources[column], column, slope)
    for side in follower.sides:
        yield Identity("complementarity", side.source, side.multiplier, side.slack)


class _Identities:
    """The expressions that vanish on the KKT set, built when the first product is met."""

    def __init__(self, conditions: Conditions, deadline: Deadline) -> None:
        self._conditions, self._deadline = conditions, deadline
        self._systems: dict[frozenset[Monomial], _System] = {}

    def cancel(self, function: Function, minimised: bool) -> tuple[Function, _Steps]:
        if function.is_linear or not self._conditions.followers:
            return function, []
        function, steps = self._cancel_freely(function, frozenset())
        if (may_stay := self._curvature | self._commitments) and not function.is_linear:
            traded, more = self._cancel_freely(function, may_stay)
            fewer_prices = self._count_prices(traded) < self._count_prices(function)
            if fewer_prices or (minimised and self._is_convex(traded) and not self._is_convex(function)):
                return traded, steps + more
        return function, steps

    def _cancel_freely(self, function: Function, may_stay: frozenset[Monomial]) -> tuple[Function, _Steps]:
        if may_stay not in self._systems:
            self._systems[may_stay] = _System(self._zeros, may_stay)
        function, steps = self._systems[may_stay].cancel(function, self._deadline)
        if not (rewritings := self._rewritings(function)):
            return function, steps
        zeros = self._systems[may_stay].tied_to([function, *(zero.function for zero in rewritings)])
        function, more = _System(zeros + rewritings, may_stay).cancel(function, self._deadline)
        return function, steps + more

    def _count_prices(self, function: Function) -> int:
        variables = self._conditions.problem.variables
        hard = Function({key: a for key, a in function.nonlinear_part().terms.items() if key not in self._commitments})
        return sum(column not in variables for column in hard.columns())

    def _is_convex(self, function: Function) -> bool:
        box = Program.assemble(self._conditions.columns, [], Function())
        return Curvature(range(box.width), box.lower, box.upper).is_convex(function)

    @cached_property
    def _followers(self) -> list[FollowerConditions]:
        """The followers with linear constraints. The products of a nonlinear constraint's multiplier do not cancel."""
        followers = self._conditions.followers
        return [f for f in followers if all(row.body.degree(f.level.owned) <= 1 for row in f.level.rows)]

    @cached_property
    def _curvature(self) -> frozenset[Monomial]:
        """The terms that nonlinear costs bring into the identities. A product may be traded for these."""
        owned = frozenset().union(*(follower.level.owned for follower in self._followers))
        nonlinear = (f for f in self._followers if f.level.objective.degree(owned) > 1)
        terms = (
            key for f in nonlinear for j, slope in f.stationarity.items() for key in (slope * Function.column(j)).terms
        )
        return frozenset(key for key in terms if not is_linear(key) and Function({key: 1.0}).columns() <= owned)

    @cached_property
    def _commitments(self) -> frozenset[Monomial]:
        """The products of a multiplier and a follower's binary, which branching on that binary makes linear."""
        problem = self._conditions.problem
        binaries = {j for follower in problem.followers for j in follower.columns if problem.columns[j] == BINARY}
        products = (times(key, (zero.column,)) for zero in self._zeros for key in zero.factor.terms) if binaries else ()
        return frozenset(key for key in products if len(key) == 2 and not binaries.isdisjoint(key))

    @cached_property
    def _zeros(self) -> list[Identity]:
        return [zero for follower in self._followers for zero in _zero_products(self._conditions, follower)]

    @cached_property
    def _equations(self) -> dict[int, list[tuple[Any, Function]]]:
        """The linear equations of all levels, by the columns that they mention."""
        found = defaultdict(list)
        for level in self._conditions.levels:
            for row, source in zip(level.rows, level.row_sources, strict=True):
                if row.lower == row.upper and row.body.is_linear:
                    equation = row.body - row.lower
                    for column in equation.columns():
                        found[column].append((source, equation))
        return found

    def _rewritings(self, function: Function) -> list[Identity]:
        """Equation × price, for the equations that could restate the quantity beside a price."""
        problem = self._conditions.problem
        variables = problem.variables if problem.complementarity is None else ()  # there, any may be a price
        frontier = [key for key in function.terms if len(key) == 2]
        found: dict[tuple[int, int], Identity] = {}
        for _ in range(_REWRITING_DEPTH if self._followers else 0):
            before = len(found)
            for product in frontier:
                for price, quantity in (product, product[::-1]):
                    if type(price) is int and type(quantity) is int and price not in variables:
                        for source, equation in self._equations.get(quantity, ()):
                            if (id(source), price) not in found and len(found) < _MOST_REWRITINGS:
                                found[id(source), price] = Identity("equation", source, price, equation)
            frontier = [key for new in list(found.values())[before:] for key in new.function.terms if len(key) == 2]
        return list(found.values())


class _System:
    """Identities as the columns of a matrix, with a row for each monomial.

    The products tie them into independent groups, about one a follower. A group is solved to rounding
    or left alone: a solver's tolerance never decides that a product has gone.
    """

    def __init__(self, zeros: list[Identity], may_stay: frozenset[Monomial]) -> None:
        self._zeros, self._places = zeros, dict[Monomial, int]()
        places, factors = self._places, [zero.factor.terms for zero in zeros]
        keys = (times(key, (zero.column,)) for zero in zeros for key in zero.factor.terms)
        rows = [places.setdefault(key, len(places)) for key in keys]
        values, starts = [value for terms in factors for value in terms.values()], np.cumsum([0, *map(len, factors)])
        self._matrix = sparse.csc_array((values, rows, starts), shape=(len(places), len(zeros)), dtype=float)
        self._monomials = list(places)
        products = np.flatnonzero([len(key) > 1 and key not in may_stay for key in places])
        self._row_groups = np.full(len(places), -1)
        self._row_groups[products], self._column_groups = components(sparse.csr_array(self._matrix)[products])

    def tied_to(self, functions: list[Function]) -> list[Identity]:
        """The identities of the groups that have a product of these functions."""
        return [self._zeros[k] for k in np.flatnonzero(np.isin(self._column_groups, self._groups_of(functions)))]

    def _groups_of(self, functions: list[Function]) -> Indices:
        rows = [self._places[key] for function in functions for key in function.terms if key in self._places]
        return np.setdiff1d(self._row_groups[rows], -1)

    def cancel(self, function: Function, deadline: Deadline) -> tuple[Function, _Steps]:
        if not len(groups := self._groups_of([function])):
            return function, []
        own, weights = np.zeros(len(self._places)), np.zeros(len(self._zeros))
        shared = [key for key in function.terms if key in self._places]
        own[[self._places[key] for key in shared]] = [function.terms[key] for key in shared]
        is_cancelled = np.zeros(len(own), dtype=bool)
        known: dict[tuple[bytes, ...], Vector | None] = {}  # the hours and scenarios of a market repeat one system
        members = _members(self._row_groups, groups), _members(self._column_groups, groups)
        for rows, columns in zip(*members, strict=True):
            part = sparse.csr_array(self._matrix[:, columns][rows])
            key = tuple(each.tobytes() for each in (part.indptr, part.indices, part.data, own[rows]))
            if key not in known:
                known[key] = _solved(part, -own[rows], deadline)
            if (solution := known[key]) is not None:
                weights[columns], is_cancelled[rows] = solution, True
        used = np.flatnonzero(weights)
        added = self._matrix[:, used] @ sparse.diags_array(weights[used], shape=(len(used), len(used)))
        total, largest = own + added.sum(axis=1), np.abs(own)
        entries = added.tocoo()
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        left = np.flatnonzero(~is_cancelled & (np.abs(total) > tolerances.CANCELLATION * largest))
        changed = {self._monomials[row]: total.item(row) for row in left.tolist()}
        kept = {key: value for key, value in function.terms.items() if key in changed or key not in self._places}
        return Function(kept | changed), [(self._zeros[k], weights.item(k)) for k in used.tolist()]


def _members(labels: Indices, wanted: Indices) -> list[Indices]:
    order = np.flatnonzero(np.isin(labels, wanted))
    order = order[np.argsort(labels[order], kind="stable")]
    firsts, lasts = np.searchsorted(labels[order], [wanted, wanted + 1])
    return [order[first:last] for first, last in zip(firsts, lasts, strict=True)]


def _solved(matrix: sparse.csr_array, target: Vector, deadline: Deadline) -> Vector | None:
    """A solution that is exact to rounding, if one is found."""
    free = np.full(matrix.shape[1], np.inf)
    system = Program(-free, free, free < 0, matrix, target, target, np.zeros(len(free)))
    if (solution := _exact_point(system, deadline)) is not None:  # scaling takes longer than this attempt
        return solution
    scaled, scaling = balance(system)
    return None if (solution := _exact_point(scaled, deadline)) is None else solution * scaling.columns


def _exact_point(system: Program, deadline: Deadline) -> Vector | None:
    if (point := WarmLp(system).minimise(system.cost, deadline, duals=False).point) is None:
        return None
    point[np.abs(point) < tolerances.CANCELLATION * np.abs(point).max()] = 0.0
    errors, terms = np.abs(system.matrix @ point - system.row_lower), abs(system.matrix) @ np.abs(point)
    return point if (errors <= tolerances.CANCELLATION * terms).all() else None
