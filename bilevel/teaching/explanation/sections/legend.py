"""What the indices, sets and data symbols stand for."""

from collections.abc import Iterator, Sequence
from typing import Any

from bilevel.teaching.explanation.data import Table
from bilevel.teaching.explanation.document import Block, Heading, Listing, Name, Prose, Values, constant, listed, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import Index, Letter, entry

_MOST_LISTED = 10
_MOST_VALUES = 6
_DERIVED = {"d": "derived from the data above", "w": "weight"}
_SIDES = {"lower": "lower bound", "upper": "upper bound", "equal": "right-hand side"}


def legend(notation: Notation) -> Iterator[Block]:
    data, used = notation.data, notation.indices.used
    letters = [_letter(notation, letter, word) for letter, word in notation.indices.meanings.items() if letter in used]
    sets = [
        (entry(symbol), ": ", _tuple_of(over), " in ", *_members(notation, members))
        for symbol, (over, members) in data.sets.items()
    ]
    tables = [_table(notation, table) for table in data.tables.values()]
    names = [(Name(short), ": ", Name(whole)) for whole, short in notation.symbols.abbreviations.items()]
    if letters or names:
        yield Heading(1, ("Notation",))
    if letters:
        yield say(
            "An index runs over all its values unless a condition says otherwise. A term is left out where its "
            "variable or multiplier does not exist, or is fixed, which makes it a constant. "
            "Data are zero where they have no entry."
        )
    yield Listing((*letters, *sets, *tables, *names))


def _letter(notation: Notation, letter: Letter, word: str) -> Prose:
    meaning: Prose = (" (", Name(word), ")") if word and word != letter.name else ()
    return letter, *meaning, ": ", *_members(notation, [(value,) for value in letter.values])


def _tuple_of(letters: tuple[Letter, ...]) -> Values:
    return Values((letters if len(letters) > 1 else letters[0],))


def _members(notation: Notation, members: Sequence[Index]) -> Prose:
    items = [_item(notation, member) for member in members]
    if len(items) > 3 and type(items[0]) is int and items == list(range(items[0], items[0] + len(items))):
        return (Values((items[0], ..., items[-1])),)
    if len(items) * len(members[0]) <= 2 * _MOST_LISTED:
        return (Values(tuple(items)),)
    return Values((*items[:3], ..., items[-1])), f" ({len(items):,} in all)"


def _item(notation: Notation, index: Index) -> Any:
    short = tuple(notation.symbols.shortened(value) if isinstance(value, str) else value for value in index)
    return short if len(short) > 1 else short[0]


def _table(notation: Notation, table: Table) -> Prose:
    symbol, values = table.symbol, table.values
    words: Prose = (entry(symbol, table.letters),)
    if symbol.role == "bound":
        words += (f", {_SIDES[symbol.mark]}",)
    elif symbol.role == "parameter":
        words += (", a Param",)
    elif symbol.mark[0] in _DERIVED:
        words += (f", {_DERIVED[symbol.mark[0]]}",)
    elif table.beside:
        words += (", coefficient of ", *listed([Name(name) for name in dict.fromkeys(table.beside)]))
    if len(values) <= _MOST_VALUES:
        for number, (index, value) in enumerate(values.items()):
            words += (", " if number else ": ", constant(value), " at ", Values((_item(notation, index),)))
        return words
    low, high = min(values.values()), max(values.values())
    span: Prose = (constant(low),) if low == high else (constant(low), " to ", constant(high))
    return *words, ": ", *span, f" ({len(values):,} nonzeros)"
