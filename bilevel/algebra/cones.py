"""Recognises Euclidean norms, and the quadratic inequalities that are second-order cones.

A norm is the square root of a sum of squares. A cone is ‖u‖² ≤ t² with t of one sign, which includes the rotated
cone ‖u‖² ≤ a·b. Both u and t must be affine in the columns `own`.
"""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.intervals import function_range
from bilevel.algebra.program import Row

_LARGEST_FORM = 200  # columns


@dataclass(frozen=True)
class Cone:
    """The constraint norm ≤ radius, which is `sign` times a quadratic constraint."""

    norm: Function
    radius: Function
    sign: int

    @property
    def row(self) -> Row:
        return Row(self.norm - self.radius, -math.inf, 0.0)

    def dual_factor(self, point: Vector) -> float:
        """The dual of `row` is this times that of the quadratic constraint. It is zero at the apex."""
        return 2 * self.sign * self.radius.value(point)


def norms_in(functions: Iterable[Function], own: Container[int]) -> dict[Atom, list[Function]]:
    """The atoms that are norms of the own columns, each with the entries of its vector."""
    found = {}
    for atom in dict.fromkeys(atom for function in functions for atom in function.atoms()):
        if atom.exponent == 0.5 and any(j in own for j in atom.columns):
            added, taken = _squares(atom.argument, own) or ([], [])
            if added and not taken:
                found[atom] = added
    return found


def cone_of(row: Row, own: Container[int], lower: Vector, upper: Vector) -> Cone | None:
    """The cone that a constraint is within these bounds, unless it is convex as it stands."""
    if row.body.is_linear or math.isfinite(row.lower) == math.isfinite(row.upper):
        return None
    sign, bound = (1, row.upper) if math.isfinite(row.upper) else (-1, row.lower)
    added, taken = _squares((row.body - bound) * sign, own) or ([], [])
    if not added or len(taken) != 1 or not taken[0].degree(own):
        return None
    curved = Function({key: a for key, a in row.body.terms.items() if Function({key: a}).degree(own) > 1})
    if (squares := _squares(curved * sign, own)) and not squares[1]:
        return None
    least, most = function_range(taken[0], lower, upper)
    if least < -tolerances.CANCELLATION and most > tolerances.CANCELLATION:
        return None  # both halves of the double cone
    norm = Function.sum(entry.power(2) for entry in added).power(0.5)
    return Cone(norm, taken[0] if most > -least else -taken[0], sign)


def with_atoms(function: Function, replacements: dict[Atom, Function]) -> Function:
    """The function with some atoms replaced, at any depth."""

    def restated(factor: int | Atom) -> Function:
        if not isinstance(factor, Atom):
            return Function.column(factor)
        return replacements[factor] if factor in replacements else factor.of(with_atoms(factor.argument, replacements))

    if replacements.keys().isdisjoint(function.atoms()):
        return function
    return Function.sum(math.prod(map(restated, key), start=Function.number(a)) for key, a in function.terms.items())


def _squares(function: Function, own: Container[int]) -> tuple[list[Function], list[Function]] | None:
    """Functions whose squares, added and taken away, give this one. None if they are not affine in the own columns."""
    weighted, form = [], {}
    for key, value in function.terms.items():
        if len(key) == 1 and isinstance(atom := key[0], Atom) and atom.exponent == 2 and atom.argument.degree(own) <= 1:
            weighted.append((value, atom.argument))
        elif Function({key: value}).degree() <= 2:
            form[key] = value
        else:
            return None
    if len(columns := sorted(Function(form).columns())) > _LARGEST_FORM:
        return None
    keys = [*((j,) for j in columns), ()]
    places, matrix = {j: place for place, j in enumerate(columns)}, np.zeros((len(keys), len(keys)))
    for key, value in form.items():
        first, second = (*(places[j] for j in key if isinstance(j, int)), -1, -1)[:2]
        matrix[first, second] += value / 2
        matrix[second, first] += value / 2
    for weight, vector in _reduced(matrix):
        weighted.append((weight, Function.collect(zip(keys, vector.tolist(), strict=True))))
    added, taken = ([base * math.sqrt(abs(w)) for w, base in weighted if w * sign > 0] for sign in (1, -1))
    return added, taken


def _reduced(matrix: Vector) -> Iterable[tuple[float, Vector]]:
    """Weights and vectors whose weighted outer products add up to a symmetric matrix, by Lagrange's reduction.

    Positive squares are completed first, and the last place, which is the constant's, never before a column's.
    """
    rest, gross = matrix.copy(), np.abs(matrix)
    while rest.any():
        diagonal, direction = rest.diagonal(), np.zeros(len(rest))
        if diagonal[:-1].any():
            direction[diagonal[:-1].argmax() if diagonal[:-1].max() > 0 else diagonal[:-1].argmin()] = 1.0
        elif diagonal[-1]:
            direction[-1] = 1.0
        else:  # only products are left, and ab is ((a + b)² − (a − b)²) / 4
            direction[list(np.unravel_index(np.abs(rest).argmax(), rest.shape))] = 1.0
        weight = float(direction @ rest @ direction)
        vector = rest @ direction / weight
        yield weight, vector
        square = weight * np.outer(vector, vector)
        rest, gross = rest - square, gross + np.abs(square)
        rest[np.abs(rest) <= tolerances.EXPANSION * gross] = 0.0
