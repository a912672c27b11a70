"""The bound on each slack and multiplier, and where it came from."""

import math
from collections import defaultdict
from collections.abc import Iterator
from decimal import ROUND_CEILING, Context

from bilevel.algorithms.analysis.big_m_report import PairBounds, ProvedBounds
from bilevel.reformulations.kkt import Conditions
from bilevel.teaching.explanation.document import Block, Heading, Maths, Name, Prose, TextTable, constant, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import Call, Entry, Symbol, Term, alone, entry

_ORIGINS = {
    "declared": "A declared bound follows from the model's own bounds or range.",
    "relaxation": "A bound from the relaxation is proved by linear programming, with complementarity dropped.",
    "settled": "A settled member is zero, because the other member of its pair is proved positive.",
    "none": "Where none is proved, none is guessed: the pair needs branching or an SOS1 set.",
}


def big_ms(notation: Notation, conditions: Conditions, proved: ProvedBounds | None) -> Iterator[Block]:
    """`proved` is None if the bounds were not asked for."""
    yield Heading(1, ("Big-Ms",))
    if not conditions.pairs:
        yield say("There are no complementarity pairs, so no big-M is needed.")
        return
    count = f"{len(conditions.pairs):,} pair{'s' if len(conditions.pairs) > 1 else ''}"
    if proved is None:
        yield say(f"Bounds for the {count} were not proved, as ", Name("big_m=False"), " was given. None is guessed.")
        return
    families: dict[Entry, list[PairBounds]] = defaultdict(list)
    places = notation.symbols.places
    ranked = sorted(zip(conditions.pairs, proved.pairs, strict=True), key=lambda each: places[each[0].multiplier].rank)
    for pair, bounds in ranked:
        place = places[pair.multiplier]
        families[entry(place.symbol, notation.indices.letters(place.family.positions))].append(bounds)
    yield say(*_encoding(count), *_origins(proved))
    rows = tuple(
        (
            (multiplier, f" ({len(pairs):,})" if len(pairs) > 1 else ""),
            _cell([(pair.slack_origin, pair.slack) for pair in pairs]),
            _cell([(pair.multiplier_origin, pair.multiplier) for pair in pairs]),
        )
        for multiplier, pairs in families.items()
    )
    yield TextTable(("Pair", "M for the slack", "M for the multiplier"), rows)


def _encoding(count: str) -> Prose:
    slack, multiplier, binary, big = (
        entry(Symbol("variable", name)) for name in ("slack", "multiplier", "binding", "M")
    )
    first: Maths = alone(slack), "<=", (Term(1.0, (big, Call("", (Term(1.0), Term(-1.0, (binary,)))))),)
    second: Maths = alone(multiplier), "<=", (Term(1.0, (big, binary)),)
    return f"The model has {count}. With a binary, each becomes ", first, " and ", second, "."


def _origins(proved: ProvedBounds) -> Prose:
    used = {origin for pair in proved.pairs for origin in (pair.slack_origin, pair.multiplier_origin)}
    words: Prose = tuple(f" {meaning}" for origin, meaning in _ORIGINS.items() if origin in used)
    if proved.incumbent is not None and used & {"relaxation", "settled"}:
        value = constant(proved.incumbent)
        words += (" The proofs hold for all points at least as good as a certified one with the objective ", value)
        words += (", and so for every optimum.",)
    if huge := sum(not pair.usable and math.isfinite(pair.slack + pair.multiplier) for pair in proved.pairs):
        words += (
            f" In {huge:,} of the pairs a bound is valid but too large for a solver's tolerances, and is not used.",
        )
    if not proved.complete:
        words += (" The proving was cut short: these bounds are valid, but a longer ", Name("time_limit"))
        words += (" may give more and tighter ones.",)
    return words


def _cell(bounds: list[tuple[str, float]]) -> Prose:
    words: Prose = ()
    for origin in _ORIGINS:
        if values := [value for each, value in bounds if each == origin]:
            words += ("; " if words else "", f"{len(values):,} " if len(values) < len(bounds) else "", origin)
            if origin != "none" and (origin != "settled" or len(bounds) == 1):
                digits = 4 if origin == "relaxation" and len(bounds) > 1 else 6
                low, high = _rounded_up(min(values), digits), _rounded_up(max(values), digits)
                words += (": ", low, *(() if low == high else (" to ", high)))
    return words


def _rounded_up(bound: float, digits: int) -> Maths:
    """A bound that was rounded down would no longer be proved."""
    return constant(float(Context(digits, ROUND_CEILING).create_decimal(f"{bound:.14g}")))
