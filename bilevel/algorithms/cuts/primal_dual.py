"""Linear inequalities from strong duality, which need no bounds on the duals (after Kleinert et al., 2021).

A linear follower's duality gap is zero. It is linear but for terms zⱼ·rⱼ(t), where z are the follower's variables and
multipliers, and t the parameters that others choose. If zⱼ ≥ 0, such a term is at least zⱼ times the least value of rⱼ.
The multipliers of equations have no sign, so stationarity eliminates them first, as power transfer distribution
factors do with nodal prices. Products in the leader's objective are underestimated in the same way.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel import tolerances
from bilevel.algebra.components import split
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import Column, Program, Row
from bilevel.algorithms.presolve.alignment import parts_of
from bilevel.deadline import Deadline
from bilevel.reformulations.kkt import FollowerConditions
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import duality_gap
from bilevel.solvers.parametric_lp import is_bilinear
from bilevel.solvers.safe_bounds import SafeDualBound
from bilevel.solvers.warm_lp import WarmLp


def relaxation(mpec: Mpec, deadline: Deadline) -> Program | None:
    """An LP that holds every point of the MPEC at no higher an objective. None if a product has no underestimate."""
    lp, units = replace(mpec.program, nonlinear_cost=Function()).linear_relaxation(), mpec.scaling.columns
    polyhedron, left, estimates, rows = _Polyhedron(lp, deadline), mpec.program.nonlinear_cost, [], []
    for follower in reversed(mpec.conditions.followers):  # a later one is likelier to see an earlier one
        gap, level = duality_gap(mpec.conditions, follower), follower.level
        if not _is_linear_in(gap, set(follower.columns)) or (level.mentioned - level.owned) & set(follower.columns):
            continue
        groups = _independent_parts(follower)
        for own, own_gap in zip(groups, parts_of(_scaled(gap, units), groups), strict=True):
            if deadline.expired:
                return None
            part, products = _Part(mpec, follower, own, own_gap, polyhedron), parts_of(left, [own])[0]
            if (below := part.underestimate(part.gap)) is not None and not below.is_constant:
                size = float(np.median([abs(value) for _, value in below.linear_terms()]))
                rows.append(Row(below * (1 / size), -math.inf, tolerances.BOUND_MARGIN))
            if products.terms and (below := part.of_products(products)) is not None:
                estimates.append(below)
                left -= products
    if math.isinf(least := function_range(left, polyhedron.lower, polyhedron.upper)[0]):
        return None
    added = Program.assemble([Column()] * lp.width, rows, Function.sum(estimates) + least)
    lp = lp.with_rows(added.matrix, added.row_lower, added.row_upper)
    return replace(lp, cost=lp.cost + added.cost, offset=lp.offset + added.offset)


def _is_linear_in(function: Function, columns: set[int]) -> bool:
    return is_bilinear(function) and function.degree(columns) <= 1


def _scaled(function: Function, units: Vector) -> Function:
    return Function({key: value * units[np.array(key, np.intp)].prod().item() for key, value in function.terms.items()})


def _independent_parts(follower: FollowerConditions) -> list[set[int]]:
    """Its variables and multipliers, in groups that no constraint joins, such as hours. Each has a zero gap."""
    columns = np.unique(np.array(follower.columns, dtype=np.intp))
    edges = [(side.multiplier, j) for side in follower.sides for j in side.body.columns() & follower.level.owned]
    ends = columns.searchsorted(np.array(edges, dtype=np.intp).reshape(-1, 2).T)
    graph = sparse.csr_array((np.ones(len(edges)), tuple(ends)), shape=(len(columns),) * 2)
    count, labels = connected_components(graph, directed=False)
    return [set(columns[labels == label].tolist()) for label in range(count)]


class _Polyhedron:
    """Proves lower bounds on linear forms over an LP's feasible set. Scenarios repeat directions, so these are kept."""

    def __init__(self, lp: Program, deadline: Deadline) -> None:
        self.lower, self.upper = implied_bounds(lp)
        blocks = split(replace(lp, lower=self.lower, upper=self.upper))
        self._blocks = [(each.columns, WarmLp(each.program), SafeDualBound(each.program)) for each in blocks]
        self._width, self._deadline, self._known = lp.width, deadline, dict[bytes, float]()

    def least(self, form: Function) -> float:
        size, cost = max(map(abs, form.terms.values())), self._cost(form)
        direction = (cost / size).round(tolerances.DIRECTION_DECIMALS)
        if (key := np.flatnonzero(direction).tobytes() + direction[direction != 0].tobytes()) not in self._known:
            self._known[key] = self._minimise(cost / size)[0]
        return size * self._known[key]

    def span(self, form: Function) -> Vector:
        """The step from a point at which the form is least to one at which it is greatest."""
        return self._minimise(-self._cost(form))[1] - self._minimise(self._cost(form))[1]

    def _cost(self, form: Function) -> Vector:
        cost = np.zeros(self._width)
        for j, value in form.linear_terms():
            cost[j] = value
        return cost

    def _minimise(self, cost: Vector) -> tuple[float, Vector]:
        bound, point = 0.0, np.zeros(len(cost))
        for columns, warm, safe in self._blocks:
            if cost[columns].any():
                vertex = warm.minimise(cost[columns], self._deadline)
                if vertex.point is None or vertex.row_duals is None:
                    return -math.inf, point
                bound, point[columns] = bound + safe.bound(cost[columns], vertex.row_duals), vertex.point
        return bound, point


class _Part:
    """An independent part of a follower, in the MPEC's units."""

    def __init__(
        self, mpec: Mpec, follower: FollowerConditions, own: set[int], gap: Function, polyhedron: _Polyhedron
    ) -> None:
        lower, upper, slopes = mpec.program.lower, mpec.program.upper, follower.stationarity
        self._own, self._polyhedron, self._lower, self._upper = own, polyhedron, lower, upper
        self._prices = sorted(j for j in own - follower.level.owned if lower[j] == -math.inf)
        states = [j for j in sorted(own) if j in slopes and lower[j] < 0 < upper[j] and slopes[j].is_linear]
        self._equations = [_scaled(slopes[j], mpec.scaling.columns) for j in states]
        """The stationarity of the variables that may take either sign, such as angles and flows."""
        self.gap = self._without_prices(gap)

    def of_products(self, products: Function) -> Function | None:
        """An underestimate, after adding the multiple of the gap that best cancels what multiplies a price.

        A real-time price times a day-ahead sale, say, completes the gap's terms in the other day-ahead injections.
        """
        if not _is_linear_in(products, self._own):
            return None
        products = self._without_prices(products)
        forms, gaps = (each.nonlinear_part().gradient(self._own) for each in (products, self.gap))
        if shared := [j for j in (*self._prices, *forms) if j in forms and j in gaps]:
            step = self._polyhedron.span(form := forms[shared[0]])
            if abs(change := gaps[shared[0]].value(step)) > tolerances.NOISE * gaps[shared[0]].gross(step):
                completed = self.underestimate(products - self.gap * (form.value(step) / change))
                return completed or self.underestimate(products)
        return self.underestimate(products)

    def underestimate(self, function: Function) -> Function | None:
        polyhedron, products = self._polyhedron, function.nonlinear_part()
        noise, terms = tolerances.CONSTANT_FORM * sum(map(abs, products.terms.values())), [function - products]
        # Eliminating a price from a cost that others set leaves products of two parameters.
        foreign = products - parts_of(products, [self._own])[0]
        if math.isinf(floor := function_range(foreign, polyhedron.lower, polyhedron.upper)[0]):
            return None
        for j, form in (forms := products.gradient(self._own)).items():
            lower, upper, least = self._lower.item(j), self._upper.item(j), polyhedron.least(form)
            if math.isfinite(lower) and math.isfinite(least):
                terms += form * lower, (Function.column(j) - lower) * least
            elif (most := -polyhedron.least(-form)) - least <= noise:
                terms.append(Function.column(j) * ((least + most) / 2))
            elif math.isfinite(upper) and math.isfinite(most):
                terms += form * upper, (Function.column(j) - upper) * most
            else:
                return None
        total = Function.sum(terms) + floor
        return total - Function({(j,): a for j, a in total.linear_terms() if j in forms and abs(a) <= noise})

    def _without_prices(self, function: Function) -> Function:
        """The same on the KKT set, but with as little as can be left of its products with multipliers of equations."""
        forms = function.nonlinear_part().gradient(self._own.intersection(self._prices))
        if not (forms and self._equations):
            return function
        parameters = sorted(set[int]().union(*(form.columns() for form in forms.values())))
        wanted = [[forms.get(j, Function()).terms.get((t,), 0.0) for t in parameters] for j in self._prices]
        given = [[each.terms.get((j,), 0.0) for each in self._equations] for j in self._prices]
        weights = np.linalg.lstsq(np.array(given), np.array(wanted))[0]
        weights[np.abs(weights) < tolerances.CANCELLATION * np.abs(weights).max()] = 0.0
        factors = (Function({(t,): w for t, w in zip(parameters, row, strict=True) if w}) for row in weights.tolist())
        return function - Function.sum(map(Function.__mul__, factors, self._equations))
