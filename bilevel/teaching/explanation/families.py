"""Writes the functions of a family's members as one indexed formula, or a few where the members differ."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from bilevel.algebra.function import Function
from bilevel.reformulations.kkt import Conditions
from bilevel.teaching.explanation.data import Coefficients, Data, Purpose, reader
from bilevel.teaching.explanation.formulas import (
    Call,
    Entry,
    Expression,
    Index,
    Letter,
    Role,
    Scope,
    Subscript,
    Term,
    gathered,
)
from bilevel.teaching.explanation.indices import Indices
from bilevel.teaching.explanation.patterns import Pattern, patterns
from bilevel.teaching.explanation.symbols import Family, Symbols

_MOST_CUTS = 3

Members = Mapping[Index, Function]


@dataclass(frozen=True)
class Case:
    """Members that share their formulas: one for each of the parts that were asked for."""

    scope: Scope
    members: list[Index]
    parts: tuple[Expression, ...]


class Notation:
    """The symbols, letters and data of one explanation."""

    def __init__(self, conditions: Conditions) -> None:
        self.symbols = Symbols(conditions)
        self.indices = Indices(conditions, self.symbols)
        self.data = Data(conditions.leader.block, self.symbols)

    def purpose(self, family: Family, role: Role, mark: str, derived: bool = False) -> Purpose:
        return Purpose(family, self.symbols.symbol(family, role, mark), derived)

    def scope(self, family: Family, members: Collection[Index]) -> Scope:
        letters = self.indices.letters(family.positions)
        return Scope(letters, self.data.conditions(letters, members))

    def formula(self, letters: tuple[Letter, ...], members: Members, purpose: Purpose) -> Expression:
        """One formula for all the members."""
        found = self._patterns(members, purpose)
        return gathered(tuple(self._term(pattern, letters, members, purpose) for pattern in found))

    def cases(self, family: Family, parts: Sequence[tuple[Members, Purpose]], whole: int = 0) -> list[Case]:
        """Formulas for the parts of a constraint, such as its body and bounds, apart for a first or last member
        that differs.

        No case divides the first `whole` positions of the index.
        """
        letters, members = self.indices.letters(family.positions), list(parts[0][0])
        found = [self._patterns(functions, purpose) for functions, purpose in parts]
        cuts = _cuts([pattern for each in found for pattern in each], members, whole)
        case_of = {row: tuple(row[place] == value for place, value in cuts) for row in members}
        rows = defaultdict(list)
        for row in members:
            rows[case_of[row]].append(row)
        terms = {case: [list[Term]() for _ in parts] for case in rows}
        for number, (each, (_, purpose)) in enumerate(zip(found, parts, strict=True)):
            for pattern in each:
                present = {case_of[occurrence.at[: len(letters)]] for occurrence in pattern.occurrences}
                shown = case_of if len(present) == len(rows) else {row for case in present for row in rows[case]}
                term = self._term(pattern, letters, shown, purpose)
                for case in present:
                    terms[case][number].append(term)
        ordered = sorted(rows, key=lambda case: [rows[case][0][place] for place, _ in cuts])
        return [
            Case(self.scope(family, rows[case]), rows[case], tuple(gathered(tuple(part)) for part in terms[case]))
            for case in ordered
        ]

    def _patterns(self, members: Members, purpose: Purpose) -> list[Pattern]:
        """The user's terms keep their order. Derived ones go by component, and then by how far they are shifted."""
        found = patterns(members, self.symbols)
        places: dict[Hashable, int] = {}

        def order(pattern: Pattern) -> tuple[int, int]:
            component = tuple((each.families, each.symbol and each.symbol.role) for each in pattern.factors)
            shift = sum(abs(tie.value) for tie in pattern.ties if tie and tie.source is not None)
            return places.setdefault(component, len(places)), shift

        return sorted(found, key=order) if purpose.derived else found

    def _term(self, pattern: Pattern, outer: tuple[Letter, ...], rows: Collection[Index], purpose: Purpose) -> Term:
        width = len(outer)
        free = [place for place, tie in enumerate(pattern.ties) if tie is None]
        positions = pattern.positions
        summed = self.indices.letters([positions[place] for place in free], outer)
        letters, kept = outer + summed, [*range(width), *(width + place for place in free)]
        letter_at = dict(zip(kept, letters, strict=True))
        subscripts = (
            Subscript(letter_at[place])
            if tie is None
            else Subscript(None if tie.source is None else letter_at[tie.source], tie.value)
            for place, tie in enumerate(pattern.ties, width)
        )
        own = [(factor, tuple(islice(subscripts, len(factor.positions)))) for factor in pattern.factors]
        entries = tuple(Entry(factor.symbol, each, factor.power) for factor, each in own if factor.symbol)
        lookups = [(self.symbols.members[each.symbol], reader(each.subscripts, letters)) for each in entries]
        occurrences = {tuple([each.at[place] for place in kept]): each for each in pattern.occurrences}

        def printed(at: Index) -> bool:
            return at[:width] in rows and all(read(at) in members for members, read in lookups)

        values = {at: each.value for at, each in occurrences.items()}
        families = tuple(family for factor in pattern.factors for family in factor.families)
        term = self.data.term(Coefficients(letters, summed, values, printed, entries, families), purpose)
        calls = []
        for number, atom in enumerate(pattern.occurrences[0].atoms):
            atoms = {at: each.atoms[number] for at, each in occurrences.items()}
            argument = self.formula(letters, {at: each.argument for at, each in atoms.items()}, purpose)
            exponents = {at: Function.number(each.exponent) for at, each in atoms.items()}
            calls.append(Call(atom.name, argument, self.formula(letters, exponents, purpose)))
        return replace(term, factors=(*term.factors, *entries, *calls))


def _cuts(found: list[Pattern], members: list[Index], whole: int) -> list[tuple[int, int]]:
    """Each position and end value, such as the first hour, at which alone some term is missing or present."""
    width, ends = len(members[0]), {}
    for place in range(whole, width):
        values = {row[place] for row in members}
        if len(values) > 1 and all(type(value) is int for value in values):
            for end in (min(values), max(values)):
                ends[place, end] = {row for row in members if row[place] == end}
    cuts: dict[tuple[int, int], None] = {}
    for pattern in found if ends else ():
        if pattern.factors and None not in pattern.ties and len(pattern.occurrences) < len(members):
            present = {each.at[:width] for each in pattern.occurrences}
            for end, rows in ends.items():
                if present == rows or (len(present) + len(rows) == len(members) and present.isdisjoint(rows)):
                    cuts[end] = None
    return list(cuts) if len(cuts) <= _MOST_CUTS else []
