"""Formulas with symbolic indices, as they are printed.

A formula is read by two rules. A term is left out where its variable or multiplier does not exist,
and a data symbol is zero where it has no entry.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Index = tuple[Any, ...]
Role = Literal[
    "variable", "parameter", "multiplier", "slack", "derivative", "dual", "bound", "data", "set", "lagrangian"
]


@dataclass(frozen=True, slots=True)
class Symbol:
    """A quantity of the component `name`. `mark` is the side of a bound, or the letter of a data symbol."""

    role: Role
    name: str
    mark: str = ""
    spelled: Index = ()
    """The part of its index that is always written out, after its subscripts."""


@dataclass(frozen=True, slots=True)
class Letter:
    """An index that runs over `values`."""

    name: str
    values: tuple[Hashable, ...] = field(compare=False, repr=False)
    primes: int = 0


@dataclass(frozen=True, slots=True)
class Subscript:
    """A letter plus the whole number `value`; or, with no letter, the index `value` itself."""

    letter: Letter | None
    value: Any = 0


@dataclass(frozen=True, slots=True)
class Entry:
    symbol: Symbol
    subscripts: tuple[Subscript, ...] = ()
    power: int = 1


@dataclass(frozen=True, slots=True)
class Call:
    """A function such as "exp" of an expression, a "power" of it, or with no name a pair of brackets."""

    name: str
    argument: Expression
    exponent: Expression = ()


@dataclass(frozen=True, slots=True)
class Condition:
    """`letters` are "=" or "!=" one operand, "between" two, "in" the set `operands[0]`, or "<" each other."""

    letters: tuple[Letter, ...]
    relation: Literal["=", "!=", "<", "between", "in"]
    operands: tuple[Any, ...]


@dataclass(frozen=True, slots=True)
class Scope:
    """All values of the letters that meet the conditions, which may mention outer letters too."""

    letters: tuple[Letter, ...] = ()
    conditions: tuple[Condition, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.letters or self.conditions)


@dataclass(frozen=True, slots=True)
class Term:
    """A product, summed over a scope."""

    coefficient: float
    factors: tuple[Entry | Call, ...] = ()
    over: Scope = Scope()


Expression = tuple[Term, ...]


def entry(symbol: Symbol, letters: Iterable[Letter] = ()) -> Entry:
    return Entry(symbol, tuple(map(Subscript, letters)))


def alone(factor: Entry | Call) -> Expression:
    return (Term(1.0, (factor,)),)


def scaled(expression: Expression, factor: float) -> Expression:
    return tuple(replace(term, coefficient=term.coefficient * factor) for term in expression)


def difference(left: Expression, right: Expression) -> Expression:
    """left − right, with their plain numbers added up where the first of them stood."""
    terms = [*left, *scaled(right, -1)]
    plain = [place for place, term in enumerate(terms) if not term.factors and not term.over]
    if len(plain) == 2:
        terms[plain[0]] = Term(terms[plain[0]].coefficient + terms.pop(plain[1]).coefficient)
    return tuple(term for term in terms if term.coefficient)


def product(coefficient: float, factor: Entry, expression: Expression, over: Scope) -> Expression:
    """The sum over a scope of coefficient × factor × expression, with brackets only where they are needed."""
    if len(expression) == 1 and not (term := expression[0]).over:
        return (Term(coefficient * term.coefficient, _data_first((factor, *term.factors)), over),)
    return (Term(coefficient, (factor, Call("", expression)), over),) if expression else ()


def gathered(expression: Expression) -> Expression:
    """The same expression, with sums over the same scope under one sign, and their common factors outside."""
    groups: dict[Scope | int, list[Term]] = {}
    for place, term in enumerate(expression):
        groups.setdefault(term.over or place, []).append(term)
    return tuple(terms[0] if len(terms) == 1 else _factored(terms) for terms in groups.values())


def _factored(terms: list[Term]) -> Term:
    common = [factor for factor in dict.fromkeys(terms[0].factors) if all(t.factors.count(factor) == 1 for t in terms)]
    first = terms[0].coefficient
    if all(abs(term.coefficient) == abs(first) for term in terms):
        outside = first if all(term.coefficient == first for term in terms) else abs(first)
    else:
        outside = -1.0 if all(term.coefficient < 0 for term in terms) else 1.0
    inside = [Term(t.coefficient / outside, tuple(f for f in t.factors if f not in common)) for t in terms]
    return Term(outside, (*common, Call("", positive_first(tuple(inside)))), terms[0].over)


def positive_first(expression: Expression) -> Expression:
    """The same terms. If the first has a minus sign, those with a plus are moved to the front."""
    if expression and expression[0].coefficient > 0:
        return expression
    return tuple(sorted(expression, key=lambda term: term.coefficient < 0))


def _data_first(factors: tuple[Entry | Call, ...]) -> tuple[Entry | Call, ...]:
    def is_data(factor: Entry | Call) -> bool:
        return isinstance(factor, Entry) and factor.symbol.role in ("data", "bound", "parameter")

    return tuple(sorted(factors, key=lambda factor: not is_data(factor)))
