"""Finds how the subscripts of a family's terms follow from the index of their constraint.

Terms of the same symbols are taken together, over all constraints. Each subscript is then tied to an earlier
one (x[t − 1] in constraint t), is fixed, or is free and will be summed over. The choices here decide only how
well a formula reads: `data` makes it true, whatever they are.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bilevel.algebra.function import Atom, Function, Monomial
from bilevel.teaching.explanation.formulas import Index, Symbol
from bilevel.teaching.explanation.symbols import Family, Place, Position, Symbols

_FARTHEST_SHIFT = 3
_MOST_PARTS = 3  # into which terms of the same symbols are split before a sum reads better
_FEW_COLUMNS = 4  # in a function's argument, up to which each has subscripts of its own


class Factor(NamedTuple):
    """A power of a symbol, or (with no symbol) a function of the shape `shape`."""

    symbol: Symbol | None
    power: int
    positions: tuple[Position, ...]
    families: tuple[Family, ...]
    shape: Hashable = None


class Occurrence(NamedTuple):
    """One term of one constraint. `at` is the constraint's index, followed by the indices of the term's factors."""

    at: Index
    value: float
    atoms: tuple[Atom, ...]


class Tie(NamedTuple):
    """A subscript is `at[source] + value`; or, with no source, `value`."""

    source: int | None
    value: Any


@dataclass(frozen=True)
class Pattern:
    """Terms that print as one. `ties` has an item for each subscript of the factors: None if it is free."""

    factors: tuple[Factor, ...]
    ties: tuple[Tie | None, ...]
    occurrences: list[Occurrence]

    @property
    def positions(self) -> list[Position]:
        return [position for factor in self.factors for position in factor.positions]


def patterns(members: Mapping[Index, Function], symbols: Symbols) -> list[Pattern]:
    """The patterns that between them hold every term of every member once."""
    alike: dict[tuple[tuple[Factor, ...], int], list[Occurrence]] = defaultdict(list)
    for row, function in members.items():
        seen: Counter[Hashable] = Counter()
        for monomial, value in function.terms.items():
            factors, at, atoms = _factors(monomial, row, symbols)
            if atoms:  # exp(x) and exp(2x) have the same symbols and indices
                seen[factors, at] += 1
            alike[factors, seen[factors, at] if atoms else 0].append(Occurrence(row + at, value, atoms))
    rows = _Rows(members)
    return [pattern for (factors, _), each in alike.items() for pattern in _split(factors, each, rows)]


class _Rows:
    def __init__(self, members: Mapping[Index, Function]) -> None:
        self.count, self.width = len(members), len(next(iter(members)))
        self.variety = [len(set(values)) for values in zip(*members, strict=True)]


def _factors(monomial: Monomial, row: Index, symbols: Symbols) -> tuple[tuple[Factor, ...], Index, tuple[Atom, ...]]:
    if len(monomial) == 1 and isinstance(monomial[0], int):
        place = symbols.places[monomial[0]]
        return (Factor(place.symbol, 1, place.family.positions, (place.family,)),), place.index, ()

    def order(column: int) -> tuple[Any, ...]:
        place = symbols.places[column]
        whole = [value for value in place.index if type(value) is int]
        return place.rank, -sum(value in row for value in place.index), whole, column

    powers = Counter(factor for factor in monomial if isinstance(factor, int))
    found = []
    for column in sorted(powers, key=order):
        place = symbols.places[column]
        found.append((Factor(place.symbol, powers[column], place.family.positions, (place.family,)), place.index))
    atoms = sorted((each for each in monomial if isinstance(each, Atom)), key=lambda a: (a.name, -a.exponent))
    found += [_function(atom, [symbols.places[j] for j in sorted(atom.columns, key=order)]) for atom in atoms]
    return tuple(factor for factor, _ in found), tuple(value for _, at in found for value in at), tuple(atoms)


def _function(atom: Atom, places: list[Place]) -> tuple[Factor, Index]:
    """A function is told from its like by the indices within it: of a long argument, those common to a symbol."""
    families = tuple(dict.fromkeys(place.family for place in places))
    if len(places) <= _FEW_COLUMNS:
        shown = [pair for place in places for pair in zip(place.family.positions, place.index, strict=True)]
    else:
        first = places[0]
        kin = [place.index for place in places if place.symbol == first.symbol]
        pairs = enumerate(zip(first.family.positions, first.index, strict=True))
        shown = [pair for number, pair in pairs if all(index[number : number + 1] == pair[1:] for index in kin)]
    shape = atom.name, atom.exponent if (2 * atom.exponent).is_integer() else None
    return Factor(None, 1, tuple(each for each, _ in shown), families, shape), tuple(value for _, value in shown)


def _split(factors: tuple[Factor, ...], occurrences: list[Occurrence], rows: _Rows) -> Iterator[Pattern]:
    pattern = Pattern(factors, _ties(occurrences, rows), occurrences)
    for place, (tie, position) in enumerate(zip(pattern.ties, pattern.positions, strict=True), rows.width):
        if tie is None and (parts := _bands(pattern, place, rows) or _few(pattern, place, position, rows)):
            for part in parts:
                yield from _split(factors, part, rows)
            return
    yield pattern


def _shift(source: Any, target: Any) -> int | None:
    if type(source) is int and type(target) is int:
        return target - source
    return 0 if source == target else None


def _ties(occurrences: list[Occurrence], rows: _Rows) -> tuple[Tie | None, ...]:
    columns = list(zip(*(each.at for each in occurrences), strict=True))
    sources, ties = list(range(rows.width)), []
    for place in range(rows.width, len(columns)):
        variety, found = len(set(columns[place])), []
        for source in sources:
            shift = _shift(columns[source][0], columns[place][0])
            wanted = rows.variety[source] if source < rows.width else 2
            # A tie that few values bear out is more likely chance: unit 1 may well stand at bus 1.
            likely = variety >= min(2, wanted) and (shift == 0 or (variety > 1 and 2 * variety >= wanted))
            pairs = zip(columns[source], columns[place], strict=True)
            if shift is not None and likely and all(_shift(*pair) == shift for pair in pairs):
                found.append(Tie(source, shift))
        fixed = Tie(None, columns[place][0]) if variety == 1 else None
        ties.append(min(found, key=lambda tie: abs(tie.value), default=fixed))
        if ties[-1] is None:
            sources.append(place)
    return tuple(ties)


def _bands(pattern: Pattern, place: int, rows: _Rows) -> list[list[Occurrence]]:
    """Split by a free subscript that is tied in several ways, as in x[t] − x[t − 1]; empty if it is not."""
    occurrences, width = pattern.occurrences, rows.width
    free = [number for number, tie in enumerate(pattern.ties, width) if tie is None]
    earlier = [number for number in free if number < place]
    contexts = [(each.at[:width], *(each.at[number] for number in earlier)) for each in occurrences]
    targets, count = [each.at[place] for each in occurrences], max(rows.count, len(set(contexts)))
    dense = len(set(zip(contexts, targets, strict=True))) == count * len(set(targets))
    met: dict[Tie, set[Hashable]] = defaultdict(set)
    for source in (*range(width), *earlier):
        for each, context in zip(occurrences, contexts, strict=True):
            shift = _shift(each.at[source], each.at[place])
            if shift is not None and abs(shift) <= (0 if dense else _FARTHEST_SHIFT):
                met[Tie(source, shift)].add(context)
    common = [tie for tie in met if 2 * len(met[tie]) >= count and len(met[tie]) > 1]
    common.sort(key=lambda tie: (abs(tie.value), -len(met[tie])))
    if any(tie.value for tie in common):
        parts, source = _parts(occurrences, place, common), common[0].source or 0
        wraps_round = source < width and len({each.at[source] for each in parts.get(None, ())}) == 1
        one_sign = all(len({each.value > 0 for each in part}) == 1 for part in parts.values())
        if len(parts) > 1 and one_sign and (None not in parts or wraps_round):
            return list(parts.values())
    parts = _parts(occurrences, place, [tie for tie in common if not tie.value])
    if len(parts) < 2:
        return []
    rest = parts.get(None, [])
    uniform_rest = len({each.value for each in rest}) == 1 < len({each.value for each in occurrences})
    simpler = not rest or uniform_rest or _ties(rest, rows).count(None) < len(free)
    return list(parts.values()) if simpler else []


def _parts(occurrences: list[Occurrence], place: int, ties: list[Tie]) -> dict[Tie | None, list[Occurrence]]:
    """The occurrences by the first of the ties that holds for them, or None."""
    parts: dict[Tie | None, list[Occurrence]] = {}
    for each in occurrences if len(ties) <= _MOST_PARTS else ():
        holding = (tie for tie in ties if _shift(each.at[tie.source or 0], each.at[place]) == tie.value)
        parts.setdefault(next(holding, None), []).append(each)
    return parts


def _few(pattern: Pattern, place: int, position: Position, rows: _Rows) -> list[list[Occurrence]]:
    """Split by a subscript that takes the same few of its values in every constraint, as in x[1] − x[24]."""
    parts = defaultdict(list)
    for each in pattern.occurrences:
        parts[each.at[place]].append(each)
    if not 1 < len(parts) <= min(_MOST_PARTS, len(position.values) / 2):
        return []
    everywhere = all(len({each.at[: rows.width] for each in part}) == rows.count for part in parts.values())
    # Where other subscripts go with this one, as a unit does with its bus, a sum over their pairs is shorter.
    alone = all(_ties(part, rows).count(None) == pattern.ties.count(None) - 1 for part in parts.values())
    return list(parts.values()) if everywhere and alone else []
