"""Makes price × quantity terms linear, exactly.

On the KKT set these quadratic expressions are zero: stationarity × its variable, and slack ×
multiplier for every limit. Adding multiples of them to a function changes none of its values there.
A sparse linear system gives the multiples that cancel the function's products. Strong duality is
the usual solution; this also covers a price times a follower's own dispatch, and several followers.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.blocks import components
from bilevel.algebra.function import Function, Monomial, Vector, is_linear
from bilevel.algebra.program import Mask, Program
from bilevel.algebra.scaling import balance
from bilevel.clock import Clock
from bilevel.reformulations.conditions import Conditions, FollowerConditions
from bilevel.solvers.simplex import Simplex

_REWRITING_DEPTH = 3  # how long a chain of equations such as net == sold - bought is followed
_MOST_REWRITINGS = 20_000


def linearise(conditions: Conditions, clock: Clock) -> Conditions:
    """The same system, with every product of the leader's that can be cancelled taken out."""
    leader = conditions.leader
    identities = _Identities(conditions, clock)
    rows = tuple(replace(row, body=identities.cancel(row.body)) for row in leader.rows)
    return replace(conditions, leader=replace(leader, objective=identities.cancel(leader.objective), rows=rows))


def duality_gap(follower: FollowerConditions) -> Function:
    """The follower's primal less its dual objective: zero on the KKT set, with its own products cancelled."""
    return Function.sum(_zero_products(follower))


def _zero_products(follower: FollowerConditions) -> Iterable[Function]:
    for column, stationarity in follower.stationarity.items():
        yield stationarity * Function.column(column)
    for limit in follower.limits:
        yield limit.slack * Function.column(limit.multiplier)


class _Identities:
    """The expressions that vanish on the KKT set, built when the first product is met."""

    def __init__(self, conditions: Conditions, clock: Clock) -> None:
        self._conditions, self._clock = conditions, clock

    def cancel(self, function: Function) -> Function:
        if function.is_linear or not self._conditions.followers:
            return function
        function = self._cancel_with(function, [])
        rewritings = self._rewritings(function)
        return self._cancel_with(function, rewritings) if rewritings else function

    @cached_property
    def _by_product(self) -> dict[Monomial, list[Function]]:
        return _index(zero for follower in self._conditions.followers for zero in _zero_products(follower))

    @cached_property
    def _equations(self) -> dict[int, list[Function]]:
        """The linear equations of all levels, by the columns that they mention."""
        conditions = self._conditions
        rows = [*conditions.leader.rows, *(row for each in conditions.followers for row in each.level.rows)]
        found = defaultdict(list)
        for row in rows:
            if row.lower == row.upper and row.body.is_linear:
                equation = row.body - row.lower
                for column in equation.columns():
                    found[column].append(equation)
        return found

    def _rewritings(self, function: Function) -> list[Function]:
        """Equation × price, for the equations that could restate the quantity beside a price."""
        variables = self._conditions.problem.variables
        frontier = [key for key in function.terms if len(key) == 2]
        found: dict[tuple[int, int], Function] = {}
        for _ in range(_REWRITING_DEPTH):
            before = len(found)
            for product in frontier:
                for price, quantity in (product, product[::-1]):
                    if type(price) is int and type(quantity) is int and price not in variables:
                        for equation in self._equations.get(quantity, ()):
                            if (id(equation), price) not in found and len(found) < _MOST_REWRITINGS:
                                found[id(equation), price] = equation * Function.column(price)
            frontier = [key for new in list(found.values())[before:] for key in new.terms if len(key) == 2]
        return list(found.values())

    def _cancel_with(self, function: Function, more: list[Function]) -> Function:
        extra = _index(more)
        products = [key for key in function.terms if key in self._by_product or key in extra]
        place = {product: number for number, product in enumerate(products)}
        zeros: dict[int, Function] = {}
        for product in products:  # grows while it is walked, to all that these products are tied to
            for zero in (*self._by_product.get(product, ()), *extra.get(product, ())):
                if id(zero) not in zeros:
                    zeros[id(zero)] = zero
                    for key in zero.terms:
                        if key not in place and not is_linear(key):
                            place[key] = len(products)
                            products.append(key)
        if not products:
            return function
        entries = [
            (value, place[key], number)
            for number, zero in enumerate(zeros.values())
            for key, value in zero.terms.items()
            if key in place
        ]
        values, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(products), len(zeros)))
        target = np.array([-function.terms.get(product, 0.0) for product in products])
        weights, cancelled = _combination(matrix, target, self._clock)
        terms = defaultdict(list, {key: [value] for key, value in function.terms.items()})
        for zero, weight in zip(zeros.values(), weights.tolist(), strict=True):
            for key, value in zero.terms.items() if weight else ():
                terms[key].append(weight * value)
        return Function(
            {
                key: total
                for key, parts in terms.items()
                if not (key in place and cancelled[place[key]])
                and abs(total := sum(parts)) > tolerances.CANCELLATION * max(map(abs, parts))
            }
        )


def _index(zeros: Iterable[Function]) -> dict[Monomial, list[Function]]:
    found = defaultdict(list)
    for zero in zeros:
        for key in zero.terms:
            if not is_linear(key):
                found[key].append(zero)
    return dict(found)


def _combination(matrix: sparse.csr_array, target: Vector, clock: Clock) -> tuple[Vector, Mask]:
    """Weights with matrix·weights = target, and the equations that they satisfy.

    The system falls into independent groups, about one a follower. A group is solved to rounding
    or left alone: a solver's tolerance never decides that a product has gone.
    """
    height, width = matrix.shape
    row_labels, column_labels = components(matrix)
    weights, cancelled = np.zeros(width), np.zeros(height, dtype=bool)
    for group in np.unique(row_labels):
        rows, columns = np.flatnonzero(row_labels == group), np.flatnonzero(column_labels == group)
        part, free = matrix[rows][:, columns], np.full(len(columns), np.inf)
        system = Program(-free, free, free < 0, part, target[rows], target[rows], np.zeros(len(columns)))
        scaled, scaling = balance(system)
        solution = Simplex(scaled).minimise(scaled.cost, clock).point
        if solution is None:
            continue
        solution[np.abs(solution) < tolerances.CANCELLATION * np.abs(solution).max()] = 0.0
        solution *= scaling.columns
        residual = np.abs(part @ solution - target[rows])
        if np.all(residual <= tolerances.CANCELLATION * (abs(part) @ np.abs(solution))):
            weights[columns], cancelled[rows] = solution, True
    return weights, cancelled
