"""A bilinear program, kept warm as the LP that it becomes when one factor of each product is a known number."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Mask, Program
from bilevel.deadline import Deadline
from bilevel.solvers.warm_lp import Vertex, WarmLp


def is_bilinear(function: Function) -> bool:
    return all(len(key) <= 2 and all(type(factor) is int for factor in key) for key in function.terms)


class ParametricLp:
    """The parameters are columns that each solve holds at their values in a point. Integrality is ignored."""

    def __init__(self, program: Program, is_parameter: Mask) -> None:
        functions = {**program.nonlinear_rows, program.height: program.nonlinear_cost}
        terms = [(row, *key) for row, function in functions.items() for key in function.terms]
        rows, left, right = np.array(terms, dtype=np.intp).reshape(-1, 3).T
        self._values = np.array([value for function in functions.values() for value in function.terms.values()])
        self._factors, others = np.where(is_parameter[left], (left, right), (right, left))
        self.is_exact = bool(is_parameter[self._factors].all())
        """Whether each product has a parameter in it. In any other, one factor is only estimated by the point."""
        places, self._entries = np.unique(rows * program.width + others, return_inverse=True)
        self._rows, self._columns = np.divmod(places, max(1, program.width))
        self._in_matrix, self._parameters = self._rows < program.height, np.flatnonzero(is_parameter)
        self._lp = replace(program, integer=program.integer & False, nonlinear_cost=Function(), nonlinear_rows={})
        self._warm, self._added = WarmLp(self._lp), np.zeros(len(places))
        with_cost = sparse.vstack([program.matrix, sparse.csr_array(program.cost[None, :])], format="csr")
        self._constants = with_cost[self._rows, self._columns] if len(places) else self._added

    def at(self, point: Vector) -> Program:
        """The LP for these values of the parameters."""
        added, lp, chosen = self._coefficients(point), self._lp, self._in_matrix
        products = sparse.csr_array((added[chosen], (self._rows[chosen], self._columns[chosen])), shape=lp.matrix.shape)
        return replace(lp, matrix=lp.matrix + products, cost=self._cost(added))

    def minimise(self, point: Vector, deadline: Deadline, within: Program | None = None) -> Vertex:
        """`within` has the bounds on the other columns, if they are not the program's own."""
        added, held = self._coefficients(point), (within or self._lp).holding(self._parameters, point[self._parameters])
        changed, self._added = self._in_matrix & (added != self._added), added
        self._warm.set_coefficients(self._rows[changed], self._columns[changed], (self._constants + added)[changed])
        self._warm.set_bounds(held.lower, held.upper)
        return self._warm.minimise(self._cost(added), deadline)

    def _coefficients(self, point: Vector) -> Vector:
        """What the products add to each entry of the matrix and the cost that they touch."""
        return np.asarray(np.bincount(self._entries, self._values * point[self._factors], len(self._rows)), float)

    def _cost(self, added: Vector) -> Vector:
        return self._lp.cost + np.bincount(self._columns[~self._in_matrix], added[~self._in_matrix], self._lp.width)
