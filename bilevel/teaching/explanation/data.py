"""Gives each indexed term the coefficient and the range that make it true in every constraint.

What varies becomes a named table or set. The derived formulas use the tables of the problem's statement
wherever they fit, so that a reader can follow each sign from a constraint into the conditions.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, permutations, product
from numbers import Real
from typing import Any

from pyomo.core import Param, value

from bilevel.teaching.explanation.formulas import Condition, Entry, Index, Letter, Scope, Subscript, Symbol, Term, entry
from bilevel.teaching.explanation.symbols import Family, Symbols, flat

_EQUAL = 1e-10  # relative: the weights of a cancellation come from a linear solve
_PARAMETER_FACTORS = (1.0, 0.5, 2.0)
_MOST_DIVISORS = 4


@dataclass(eq=False)
class Table:
    """The nonzero values of a data symbol, and the letters with which it first appeared."""

    symbol: Symbol
    values: dict[Index, float]
    letters: tuple[Letter, ...] = ()
    beside: tuple[str, ...] = ()
    """The names of the symbols that it multiplies there."""
    met: set[Family] = field(default_factory=set)


@dataclass(frozen=True)
class Purpose:
    """Whose coefficients these are: `symbol` names a new table. Only a `derived` formula borrows from others."""

    family: Family
    symbol: Symbol
    derived: bool = False


@dataclass(frozen=True)
class Coefficients:
    """The value of one term at each value of its letters: the constraint's, then the `summed` ones."""

    letters: tuple[Letter, ...]
    summed: tuple[Letter, ...]
    values: dict[Index, float]
    printed: Callable[[Index], bool]
    """Whether a reader would take the formula to have this term at these values."""
    factors: tuple[Entry, ...]
    families: tuple[Family, ...]


class Data:
    """The `tables` and `sets` that the formulas so far have used."""

    def __init__(self, model: Any, symbols: Symbols) -> None:
        self.tables: dict[Symbol, Table] = {}
        self.sets: dict[Symbol, tuple[tuple[Letter, ...], list[Index]]] = {}
        self._set_of: dict[tuple[tuple[str, ...], frozenset[Index]], Symbol] = {}
        self._made: Counter[Symbol] = Counter()
        self._by_family: dict[Family, list[Table]] = defaultdict(list)
        self._parameters: dict[str, list[Table]] = defaultdict(list)
        for table in () if symbols.small else _parameters(model, symbols):
            for size in dict.fromkeys(map(_size, table.values.values())):
                self._parameters[size].append(table)

    def term(self, term: Coefficients, purpose: Purpose) -> Term:
        """The coefficient, and the scope of the sum. The caller adds the term's own factors."""
        everywhere, first = Scope(term.summed), next(iter(term.values.values()))
        uniform = all(_equal(each, first) for each in term.values.values())
        if not uniform and (known := self._known(term, purpose)):
            return known
        letters, values = _simplest(term)
        if uniform and not letters:
            return Term(first, (), everywhere)
        if uniform and set(letters) & set(term.summed):
            conditions = self.conditions(letters, values)
            if all(set(each.letters) & set(term.summed) for each in conditions):
                return Term(first, (), Scope(term.summed, conditions))
        if uniform and (known := self._known(term, purpose)):
            return known
        sign = -1.0 if purpose.symbol.role == "data" and max(values.values()) < 0 else 1.0
        values = {key: sign * each for key, each in values.items()}
        beside = tuple(factor.symbol.name for factor in term.factors if factor.symbol.role == "variable")
        table = Table(self._fresh(purpose.symbol), values, letters, beside)
        self._use(table, term, purpose)
        return Term(sign, (entry(table.symbol, letters),), everywhere)

    def conditions(self, letters: tuple[Letter, ...], members: Collection[Index]) -> tuple[Condition, ...]:
        """What picks exactly these members out of all values of the letters."""
        taken = [dict.fromkeys(values) for values in zip(*members, strict=True)]
        if math.prod(map(len, taken)) == len(members):
            each = (self._condition(letter, values) for letter, values in zip(letters, taken, strict=True))
            return tuple(condition for condition in each if condition)
        if len(letters) == 2 and letters[0].name == letters[1].name:
            pairs = len(letters[0].values) * (len(letters[0].values) - 1)
            if len(members) == pairs and all(i != j for i, j in members):
                return (Condition(letters[1:], "!=", letters[:1]),)
            if 2 * len(members) == pairs and all(type(i) is type(j) is int and i < j for i, j in members):
                return (Condition(letters, "<", ()),)
        return (self._among(letters, members),)

    def _condition(self, letter: Letter, taken: Collection[Any]) -> Condition | None:
        missing = [each for each in letter.values if each not in taken]
        if not missing:
            return None
        if len(taken) == 1:
            return Condition((letter,), "=", tuple(taken))
        if all(type(each) is int for each in taken) and max(taken) - min(taken) == len(taken) - 1:
            return Condition((letter,), "between", (min(taken), max(taken)))
        if len(missing) == 1:
            return Condition((letter,), "!=", tuple(missing))
        return self._among((letter,), [(each,) for each in letter.values if each in taken])

    def _among(self, letters: tuple[Letter, ...], members: Collection[Index]) -> Condition:
        for order in permutations(range(len(letters))):
            turned = tuple(letters[place] for place in order)
            key = tuple(each.name for each in turned), frozenset(tuple(m[place] for place in order) for m in members)
            if key in self._set_of:
                return Condition(turned, "in", (self._set_of[key],))
        symbol = Symbol("set", str(len(self.sets) + 1))
        self.sets[symbol] = letters, list(members)
        self._set_of[tuple(letter.name for letter in letters), frozenset(members)] = symbol
        return Condition(letters, "in", (symbol,))

    def _fresh(self, symbol: Symbol) -> Symbol:
        self._made[symbol] += 1
        if self._made[symbol] == 1:
            return symbol
        if symbol.role == "bound":  # another group of the same component's members
            return self._fresh(Symbol("data", symbol.name, "b", symbol.spelled))
        return Symbol(symbol.role, symbol.name, f"{symbol.mark}{self._made[symbol]}", symbol.spelled)

    def _use(self, table: Table, term: Coefficients, purpose: Purpose) -> None:
        new = self.tables.setdefault(table.symbol, table) is table and not table.met
        for family in (purpose.family, *term.families) if new or not purpose.derived else ():
            if family not in table.met:
                table.met.add(family)
                self._by_family[family].append(table)

    def _known(self, term: Coefficients, purpose: Purpose) -> Term | None:
        """The term in tables that exist: the user's Params, or those that stand beside the same symbols."""
        if not purpose.derived:
            own = [(table, 1.0) for table in self._by_family[purpose.family] if _same_owner(table, purpose)]
            return self._multiple(term, own + self._like_parameters(term), purpose)
        around = dict.fromkeys((purpose.family, *term.families))
        related = dict.fromkeys(table for family in around for table in self._by_family[family])
        ranked = sorted(related, key=lambda table: (-len(table.met & around.keys()), len(table.met)))
        offers = [(table, size) for size in (1.0, None) for table in ranked]
        if found := self._multiple(term, offers + self._like_parameters(term), purpose):
            return found
        for table in ranked[:_MOST_DIVISORS]:  # as with a scenario's probability times its demand
            for subscripts in _placings(table, term):
                key = reader(subscripts, term.letters)
                if all(key(at) in table.values for at in term.values):
                    rest = replace(term, values={at: each / table.values[key(at)] for at, each in term.values.items()})
                    if found := self._multiple(rest, offers, purpose):
                        return replace(found, factors=(Entry(table.symbol, subscripts), *found.factors))
        return None

    def _like_parameters(self, term: Coefficients) -> list[tuple[Table, Any]]:
        first = next(iter(term.values.values()))
        return [(table, size) for size in _PARAMETER_FACTORS for table in self._parameters.get(_size(first / size), ())]

    def _multiple(self, term: Coefficients, offers: list[tuple[Table, Any]], purpose: Purpose) -> Term | None:
        """The term as a multiple of the first table that fits. Each is offered with the multiple's size, or None."""
        start, first = next(iter(term.values.items()))
        for table, size in offers:
            for subscripts in _placings(table, term):
                key = reader(subscripts, term.letters)
                factor = first / table.values[key(start)]
                if (
                    (size is None or _equal(abs(factor), size))
                    and all(_equal(each, factor * table.values.get(key(at), 0.0)) for at, each in term.values.items())
                    and _adds_nothing(term, subscripts, table.values)
                ):
                    self._use(table, term, purpose)
                    if not table.letters:
                        table.letters = tuple(each.letter for each in subscripts if each.letter)
                    return Term(factor, (Entry(table.symbol, subscripts),), Scope(term.summed))
        return None


def reader(subscripts: Iterable[Subscript], letters: tuple[Letter, ...]) -> Callable[[Index], Index]:
    """A function from the letters' values to those of the subscripts."""
    plan = [(None if each.letter is None else letters.index(each.letter), each.value) for each in subscripts]
    return lambda at: tuple([by if place is None else _moved(at[place], by) for place, by in plan])


def _moved(index: Any, shift: int) -> Any:
    return index if not shift else index + shift if type(index) is int else None


def _equal(left: float, right: float) -> bool:
    return math.isclose(left, right, rel_tol=_EQUAL)


def _size(number: float) -> str:
    return f"{abs(number):.9g}"


def _same_owner(table: Table, purpose: Purpose) -> bool:
    return (table.symbol.role, table.symbol.name) == (purpose.symbol.role, purpose.symbol.name)


def _placings(table: Table, term: Coefficients) -> Iterator[tuple[Subscript, ...]]:
    """The subscripts with which the table has an entry for the term's first member."""
    start = next(iter(term.values))
    offered = [each for factor in term.factors for each in factor.subscripts] + list(map(Subscript, term.letters))
    for subscripts in permutations(dict.fromkeys(offered), len(next(iter(table.values)))):
        if reader(subscripts, term.letters)(start) in table.values:
            yield subscripts


def _simplest(term: Coefficients) -> tuple[tuple[Letter, ...], dict[Index, float]]:
    """The fewest letters on which the coefficient depends, and its values by them."""
    for size in range(len(term.letters)):
        for letters in combinations(term.letters, size):
            subscripts, values = tuple(map(Subscript, letters)), dict[Index, float]()
            key = reader(subscripts, term.letters)
            agrees = all(_equal(values.setdefault(key(at), each), each) for at, each in term.values.items())
            if agrees and _adds_nothing(term, subscripts, values):
                return letters, values
    return term.letters, term.values


def _adds_nothing(term: Coefficients, subscripts: tuple[Subscript, ...], keys: Mapping[Index, float]) -> bool:
    """Whether a table with these keys would be read as no term that the constraints lack."""
    ranges: list[Any] = [letter.values for letter in term.letters]
    places = [None if each.letter is None else term.letters.index(each.letter) for each in subscripts]
    tries = len(keys) * math.prod(len(each) for place, each in enumerate(ranges) if place not in places)
    if tries > 50 * len(term.values) + 10_000:  # a sparse index set: saying no costs only a longer subscript
        return False
    read = reader(subscripts, term.letters)
    for key in keys:
        for place, subscript, index in zip(places, subscripts, key, strict=True):
            if place is not None:
                ranges[place] = (_moved(index, -subscript.value),)
        if any(at not in term.values and term.printed(at) and read(at) == key for at in product(*ranges)):
            return False
    return True


def _parameters(model: Any, symbols: Symbols) -> Iterator[Table]:
    """The model's indexed Params. Pyomo substitutes their numbers, so they are recognised by their values."""
    taken = set(symbols.names)
    for parameter in model.component_objects(Param):
        name = parameter.local_name if parameter.local_name not in taken else parameter.name
        if parameter.is_indexed() and parameter.index_set().isfinite() and name not in taken:
            # Reading an entry of a mutable Param that has a default would add it to the model.
            stored = {flat(key): _number(each) for key, each in parameter.sparse_items()}
            if len(stored) == len(parameter) and len(set(map(len, stored))) == 1 and None not in stored.values():
                taken.add(name)
                values = {key: each for key, each in stored.items() if each}
                yield Table(Symbol("parameter", symbols.shortened(name)), values)


def _number(stored: Any) -> float | None:
    number = value(stored, exception=False) if hasattr(stored, "is_parameter_type") else stored
    return float(number) if isinstance(number, Real) and math.isfinite(number) else None
