"""Functions of numbered columns, as sums of monomials in a canonical form.

A factor of a monomial is a column number or an `Atom` such as exp(x + y). Equal terms have equal
keys, which is what lets a leader's price × quantity cancel against the optimality conditions.
"""

from __future__ import annotations

import builtins
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bilevel import tolerances

Vector = NDArray[np.float64]
Operations = Mapping[str, Callable[[Any], Any]]

UNARY: Operations = {"exp": math.exp, "log": math.log, "sin": math.sin, "cos": math.cos, "abs": abs}
_SLOPES: Operations = {
    "exp": math.exp,
    "log": lambda x: 1 / x,
    "sin": math.cos,
    "cos": lambda x: -math.sin(x),
    "abs": lambda x: x / abs(x),
}
_ATOM_NAMES = ("power", *UNARY)
_LARGEST_EXPANSION = 10_000  # terms, beyond which a product above degree two keeps its brackets


class Atom:
    """An indivisible factor: one of `UNARY`, or a power, of a function."""

    __slots__ = ("_gradient", "_hash", "argument", "columns", "exponent", "name")

    def __init__(self, name: str, argument: Function, exponent: float = 1.0) -> None:
        self.name, self.argument, self.exponent = name, argument, exponent
        self.columns = argument.columns()
        self._gradient: dict[int, Function] | None = None
        # Strings hash differently in each process, and factors are sorted by hash.
        self._hash = hash((_ATOM_NAMES.index(name), exponent, frozenset(argument.terms.items())))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Atom)
            and (self._hash, self.name, self.exponent) == (other._hash, other.name, other.exponent)
            and self.argument.terms == other.argument.terms
        )

    @property
    def has_edge(self) -> bool:
        """Whether it is undefined for some arguments."""
        return self.name == "log" or (self.name == "power" and (self.exponent < 0 or not self.exponent.is_integer()))

    @property
    def has_pole(self) -> bool:
        """Whether it is infinite where its argument is zero."""
        return self.name == "log" or self.exponent < 0

    def of(self, argument: Function) -> Function:
        """The same operation on another argument."""
        return argument.power(self.exponent) if self.name == "power" else argument.apply(self.name)

    def value(self, point: Vector) -> float:
        inner = self.argument.value(point)
        is_norm = inner < 0 and self.exponent == 0.5 and not self.argument.is_linear
        if is_norm and -inner <= tolerances.ROUNDING * self.argument.gross(point):
            return 0.0  # a sum of squares that was multiplied out
        return math.pow(inner, self.exponent) if self.name == "power" else float(UNARY[self.name](inner))

    def slope_at(self, point: Vector) -> float:
        """The derivative with respect to the argument."""
        inner = self.argument.value(point)
        return self.exponent * math.pow(inner, self.exponent - 1) if self.name == "power" else _SLOPES[self.name](inner)

    def gradient(self) -> dict[int, Function]:
        if self._gradient is None:
            slope = self.slope()
            self._gradient = {j: slope * inner for j, inner in self.argument.gradient(self.columns).items()}
        return self._gradient

    def slope(self) -> Function:
        """The derivative with respect to the argument."""
        inner = self.argument
        match self.name:
            case "power":
                return inner.power(self.exponent - 1) * self.exponent
            case "exp":
                return inner.apply("exp")
            case "log":
                return inner.power(-1)
            case "sin":
                return inner.apply("cos")
            case "cos":
                return -inner.apply("sin")
        return inner * inner.apply("abs").power(-1)


Monomial = tuple[int | Atom, ...]


def is_linear(monomial: Monomial) -> bool:
    """True for the constant and for a lone column."""
    return not monomial or (len(monomial) == 1 and type(monomial[0]) is int)


def times(left: Monomial, right: Monomial) -> Monomial:
    if len(left) == 1 == len(right):
        return left + right if hash(left[0]) <= hash(right[0]) else right + left
    return tuple(sorted(left + right, key=hash)) if left and right else left or right


class Function:
    """An immutable sum of monomials. The constant has the key `()`."""

    __slots__ = ("terms",)

    def __init__(self, terms: dict[Monomial, float] | None = None) -> None:
        self.terms: dict[Monomial, float] = terms or {}

    @staticmethod
    def number(value: float) -> Function:
        return Function({(): float(value)} if value else None)

    @staticmethod
    def column(index: int, coefficient: float = 1.0) -> Function:
        return Function({(index,): coefficient})

    @staticmethod
    def collect(terms: Iterable[tuple[Monomial, float]]) -> Function:
        """Add like terms. What is left of a cancellation, as in 0.1 + 0.2 − 0.3, is dropped."""
        total: dict[Monomial, float] = {}
        for monomial, value in terms:
            if monomial in total:
                before = total[monomial]
                total[monomial] = 0.0 if abs(before + value) < 4 * math.ulp(before) else before + value
            else:
                total[monomial] = value
        return Function(total if all(total.values()) else {key: value for key, value in total.items() if value})

    @staticmethod
    def sum(functions: Iterable[Function]) -> Function:
        return Function.collect(chain.from_iterable(function.terms.items() for function in functions))

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)

    @property
    def is_linear(self) -> bool:
        return all(map(is_linear, self.terms))

    def linear_terms(self) -> Iterator[tuple[int, float]]:
        for monomial, value in self.terms.items():
            if len(monomial) == 1 and type(monomial[0]) is int:
                yield monomial[0], value

    def nonlinear_part(self) -> Function:
        return Function({key: value for key, value in self.terms.items() if not is_linear(key)})

    def columns(self) -> set[int]:
        found: set[int] = set()
        for monomial in self.terms:
            for factor in monomial:
                if isinstance(factor, Atom):
                    found |= factor.columns
                else:
                    found.add(factor)
        return found

    def atoms(self) -> Iterator[Atom]:
        """Every atom, at any depth."""
        for monomial in self.terms:
            for factor in monomial:
                if isinstance(factor, Atom):
                    yield factor
                    yield from factor.argument.atoms()

    def degree(self, columns: Container[int] | None = None) -> float:
        """The degree in the given columns (default: all); infinite where they are inside an atom."""

        def of(factor: int | Atom) -> float:
            if isinstance(factor, Atom):
                return math.inf if columns is None or any(j in columns for j in factor.columns) else 0
            return columns is None or factor in columns

        return max((sum(map(of, monomial)) for monomial in self.terms), default=0)

    def __add__(self, other: Function | float) -> Function:
        return Function.sum((self, other if isinstance(other, Function) else Function.number(other)))

    def __neg__(self) -> Function:
        return self * -1.0

    def __sub__(self, other: Function | float) -> Function:
        return self + -other

    def __mul__(self, other: Function | float) -> Function:
        if not isinstance(other, Function):
            return Function({key: value * other for key, value in self.terms.items()} if other else None)
        if other.is_constant:
            return self * other.constant
        if self.is_constant:
            return other * self.constant
        sizes = len(self.terms), len(other.terms)
        if sizes[1] == 1:  # no like terms can arise
            ((right, b),) = other.terms.items()
            return Function({times(left, right): a * b for left, a in self.terms.items() if a * b})
        if min(sizes) > 1 and math.prod(sizes) > _LARGEST_EXPANSION and self.degree() + other.degree() > 2:
            return Function({(Atom("power", self),): 1.0}) * Function({(Atom("power", other),): 1.0})
        return Function.collect(
            (times(left, right), a * b) for left, a in self.terms.items() for right, b in other.terms.items()
        )

    def power(self, exponent: float) -> Function:
        if self.is_constant or exponent == 0:
            return Function.number(math.pow(self.constant, exponent))
        if exponent == 1:
            return self
        if exponent == 2 and self.is_linear:
            return self * self
        return Function({(Atom("power", self, float(exponent)),): 1.0})

    def apply(self, name: str) -> Function:
        """One of `UNARY` of this function."""
        if self.is_constant:
            return Function.number(UNARY[name](self.constant))
        return Function({(Atom(name, self),): 1.0})

    def gradient(self, columns: Container[int]) -> dict[int, Function]:
        """The derivatives with respect to those of the columns that appear, in one pass."""
        parts: dict[int, list[tuple[Monomial, float]]] = defaultdict(list)
        for monomial, value in self.terms.items():
            for place, factor in enumerate(monomial):
                rest = monomial[:place] + monomial[place + 1 :]
                if isinstance(factor, Atom):
                    for column, slope in factor.gradient().items():
                        if column in columns:
                            parts[column] += ((times(key, rest), a * value) for key, a in slope.terms.items())
                elif factor in columns:
                    parts[factor].append((rest, value))
        return {column: Function.collect(terms) for column, terms in parts.items()}

    def substitute(self, replacements: Mapping[int, Function]) -> Function:
        """Replace some columns by functions."""
        if replacements.keys().isdisjoint(self.columns()):
            return self

        def replaced(monomial: Monomial, value: float) -> Iterable[tuple[Monomial, float]]:
            kept: list[int | Atom] = []
            changed = []
            for factor in monomial:
                if not isinstance(factor, Atom):
                    new = replacements.get(factor)
                else:
                    inner = factor.argument.substitute(replacements)
                    new = None if inner is factor.argument else factor.of(inner)
                if new is None:
                    kept.append(factor)
                else:
                    changed.append(new)
            return math.prod(changed, start=Function({tuple(kept): value})).terms.items()

        return Function.collect(term for monomial, value in self.terms.items() for term in replaced(monomial, value))

    def renumbered(self, places: Mapping[int, int], atoms: dict[Atom, Atom]) -> Function:
        """The function with column j at `places[j]`. `atoms` keeps those already done, for other functions."""

        def moved(factor: int | Atom) -> int | Atom:
            if not isinstance(factor, Atom):
                return places[factor]
            if factor not in atoms:
                atoms[factor] = Atom(factor.name, factor.argument.renumbered(places, atoms), factor.exponent)
            return atoms[factor]

        if self.is_linear:
            return Function({key and (moved(key[0]),): value for key, value in self.terms.items()})
        return Function({tuple(sorted(map(moved, key), key=hash)): value for key, value in self.terms.items()})

    def render(self, leaves: Any, operations: Operations, total: Callable[[Any], Any] = builtins.sum) -> Any:
        """Build this function in another algebra, where column j is `leaves[j]`.

        An operation named "power", if there is one, prepares the base of each power.
        """

        def rendered(monomial: Monomial, product: Any) -> Any:
            for factor in monomial:
                if isinstance(factor, Atom):
                    inner = factor.argument.render(leaves, operations, total)
                    inner = operations[factor.name](inner) if factor.name in operations else inner
                    product = product * (inner**factor.exponent if factor.name == "power" else inner)
                else:
                    product = product * leaves[factor]
            return product

        return total(rendered(monomial, value) for monomial, value in self.terms.items())

    def term_values(self, point: Vector) -> list[float]:
        """Each term's value at a point. Raises ArithmeticError or ValueError where undefined."""
        values = []
        for monomial, value in self.terms.items():
            for factor in monomial:
                value *= factor.value(point) if isinstance(factor, Atom) else point.item(factor)
            values.append(value)
        return values

    def value(self, point: Vector) -> float:
        return math.fsum(self.term_values(point))

    def slopes(self, point: Vector) -> dict[int, float]:
        """The gradient at a point. Raises as `value` does."""
        found: dict[int, float] = defaultdict(float)
        for monomial, value in self.terms.items():
            if len(monomial) == 1 and type(monomial[0]) is int:
                found[monomial[0]] += value
                continue
            values = [f.value(point) if isinstance(f, Atom) else point.item(f) for f in monomial]
            for place, factor in enumerate(monomial):
                rest = math.prod(values[:place] + values[place + 1 :], start=value)
                if isinstance(factor, Atom):
                    rest *= factor.slope_at(point)
                    for column, slope in factor.argument.slopes(point).items():
                        found[column] += rest * slope
                else:
                    found[factor] += rest
        return found

    def scale(self, point: Vector) -> float:
        """The size against which an error in this function's value is measured: its largest term, as a rule."""
        return max([self.least_scale(point), *map(abs, self.term_values(point))])

    def least_scale(self, point: Vector) -> float:
        """What stands in for the largest term where all are near zero.

        It is the number nearest to 1 within the range of the coefficients, so that neither units nor a
        big-M hide an error. A factor such as 1/y or exp(−y) is never zero, however small, and so it
        counts as part of its coefficient.
        """
        coefficients = []
        for monomial, value in self.terms.items():
            if monomial:
                for factor in monomial:
                    if type(factor) is Atom and (factor.exponent < 0 or factor.name == "exp"):
                        value *= min(1.0, abs(factor.value(point)))
                coefficients.append(abs(value))
        least, most = min(coefficients, default=1.0), max(coefficients, default=1.0)
        return max(min(max(1.0, least), most), sys.float_info.min)

    def gross(self, point: Vector) -> float:
        """The sum of the terms' sizes, with those inside atoms as far as they move them. Rounding is a share of it."""
        total = sum(map(abs, self.term_values(point)))
        for monomial, value in self.terms.items():
            for place, factor in enumerate(monomial):
                if isinstance(factor, Atom):
                    rest = Function({monomial[:place] + monomial[place + 1 :]: value}).value(point)
                    with suppress(ArithmeticError, ValueError):  # no slope there
                        total += abs(rest * factor.slope_at(point)) * factor.argument.gross(point)
        return total


def finite_or_infinite(bound: float | None, default: float) -> float:
    """A bound as a float: `default` where there is none, and infinite from `tolerances.INFINITY` on."""
    if bound is None:
        return default
    return math.copysign(math.inf, bound) if abs(bound) >= tolerances.INFINITY else float(bound)


def finite_or_none(bound: float) -> float | None:
    """A bound as Pyomo and SCIP take it."""
    return bound if math.isfinite(bound) else None
