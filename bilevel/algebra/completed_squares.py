"""Restores the squares in the argument of a function such as exp(−(y − 7)²).

Multiplied out, that argument has a far wider interval range than its true one, and a global solver cannot bound it.
"""

import math

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function

_MOST_TERMS = 1000


def with_completed_squares(function: Function) -> Function:
    """The same function but for rounding, and the same object if it has no such argument."""
    if all(_completed(atom.argument) is atom.argument for atom in function.atoms()):
        return function

    def restated(factor: int | Atom) -> Function:
        if isinstance(factor, Atom):
            return factor.of(_completed(with_completed_squares(factor.argument)))
        return Function.column(factor)

    terms = function.terms.items()
    return Function.sum(math.prod(map(restated, key), start=Function.number(value)) for key, value in terms)


def _completed(quadratic: Function) -> Function:
    """A constant and squares of one sign, by Lagrange's reduction, if that constant is no larger than before."""
    if len(quadratic.terms) > _MOST_TERMS or any(quadratic.atoms()) or quadratic.degree() != 2:
        return quadratic
    rest, weights = quadratic, dict[Atom, float]()
    while pivots := [j for j in sorted(rest.columns()) if (j, j) in rest.terms]:
        pivot = max(pivots, key=lambda j: abs(rest.terms[j, j]))
        weight = rest.terms[pivot, pivot]
        base = rest.gradient({pivot})[pivot] * (0.5 / weight)
        weights[Atom("power", base, 2.0)] = weight
        terms = (rest - base * base * weight).terms.items()
        kept = ((key, a) for key, a in terms if abs(a) > tolerances.EXPANSION * abs(quadratic.terms.get(key, 0.0)))
        rest = Function({key: a for key, a in kept if pivot not in key})
    is_definite = rest.is_constant and len({weight > 0 for weight in weights.values()}) == 1
    if (
        not is_definite
        or abs(rest.constant) > abs(quadratic.constant)
        or all(len(a.argument.terms) == 1 for a in weights)
    ):
        return quadratic
    return rest + Function({(atom,): weight for atom, weight in weights.items()})
