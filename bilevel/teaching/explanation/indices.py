"""Decides which positions of the model's indices run over the same thing, and gives each thing a letter."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import chain, count

from bilevel.algebra.function import Function
from bilevel.reformulations.kkt import Conditions
from bilevel.teaching.explanation.formulas import Index, Letter
from bilevel.teaching.explanation.patterns import patterns
from bilevel.teaching.explanation.symbols import Family, Position, Symbols

_SPARE = "ijkmnpqrtuvwz"
_SAYS_NOTHING = {"name", "number", "index", "idx", "key", "id"}


class Indices:
    """`meanings` has each letter, with the user's word for it if there is one."""

    def __init__(self, conditions: Conditions, symbols: Symbols) -> None:
        self._groups = {position: [position] for position in symbols.positions.values()}
        rows: dict[Family, dict[Index, Function]] = defaultdict(dict)
        for level in conditions.levels:
            for source, function in level.functions:
                family, index = symbols.locate(source)
                rows[family][index] = function
        self._join_named()
        for family, members in rows.items():
            self._join_tied(family, members, symbols)
        self._join_equal({*rows, *(place.family for place in symbols.places.values())})

        self.meanings: dict[Letter, str] = {}
        self.used: set[Letter] = set()
        self._letters: dict[Position, Letter] = {}
        taken = {*symbols.names, *(value for each in self._groups for value in each.values if isinstance(value, str))}
        groups = {id(group): group for group in self._groups.values()}.values()
        for group in sorted(groups, key=lambda group: not _word(group)):
            letter = Letter(next(name for name in _candidates(group) if name not in taken), _values(group))
            taken.add(letter.name)
            self.meanings[letter] = _word(group)
            self._letters.update(dict.fromkeys(group, letter))

    def letters(self, positions: Iterable[Position], outer: tuple[Letter, ...] = ()) -> tuple[Letter, ...]:
        """A letter for each position, with primes to tell it from the others and from those in `outer`."""
        chosen = list(outer)
        for position in positions:
            letter = self._letters[position]
            self.used.add(letter)
            while letter in chosen:
                letter = replace(letter, primes=letter.primes + 1)
            chosen.append(letter)
        return tuple(chosen[len(outer) :])

    def _join(self, left: Position, right: Position) -> None:
        kept, gone = self._groups[left], self._groups[right]
        if kept is not gone:
            kept += gone
            self._groups.update(dict.fromkeys(gone, kept))

    def _join_named(self) -> None:
        first: dict[str, Position] = {}
        for position in self._groups:
            if position.set_name:
                self._join(first.setdefault(position.set_name, position), position)

    def _join_tied(self, family: Family, members: dict[Index, Function], symbols: Symbols) -> None:
        """Buses and hours may both be 1 to 24. What tells them apart is which subscripts move together."""
        for pattern in patterns(members, symbols):
            positions = [*family.positions, *pattern.positions]
            for position, tie in zip(pattern.positions, pattern.ties, strict=True):
                if tie is not None and tie.source is not None:
                    other = positions[tie.source]
                    left, right = position.values.keys(), other.values.keys()
                    named_apart = position.set_name and other.set_name and left == right
                    if (left <= right or right <= left) and not named_apart:
                        self._join(other, position)

    def _join_equal(self, families: set[Family]) -> None:
        """Groups with the same values are one, unless names or a component that has both say otherwise."""
        beside: dict[Position, set[Position]] = defaultdict(set)
        for family in families:
            for position in family.positions:
                beside[position].update(family.positions)
        earlier: dict[frozenset[Hashable], list[Position]] = defaultdict(list)
        for group in list({id(group): group for group in self._groups.values()}.values()):
            equals = earlier[frozenset(_values(group))]
            neighbours = set().union(*(beside[position] for position in group))
            for other in equals:
                both_named = all(any(p.set_name for p in each) for each in (group, self._groups[other]))
                if not both_named and neighbours.isdisjoint(self._groups[other]):
                    self._join(other, group[0])
                    break
            else:
                equals.append(group[0])


def _largest_first(group: list[Position]) -> list[Position]:
    return sorted(group, key=lambda position: -len(position.values))


def _values(group: list[Position]) -> tuple[Hashable, ...]:
    values = dict.fromkeys(value for position in _largest_first(group) for value in position.values)
    return tuple(sorted(values) if all(type(value) is int for value in values) else values)  # type: ignore[type-var]


def _word(group: list[Position]) -> str:
    ordered = _largest_first(group)
    words = [position.set_name for position in ordered] + [position.argument for position in ordered]
    return next((word for word in words if word.strip("_") and word not in _SAYS_NOTHING), "")


def _candidates(group: list[Position]) -> Iterable[str]:
    blocks = [position.owner[-2] for position in group[:1] if len(position.owner) > 1]
    initials = [word[0].lower() for word in (_word(group), *blocks) if len(word) > (word != _word(group))]
    return chain((each for each in initials if each.isascii() and each.isalpha()), _SPARE, (f"i{n}" for n in count(1)))
