"""Price × quantity: which identities, with which weights, made the leader's products linear."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property

from bilevel.algebra.function import Function
from bilevel.modeling.problem import Level
from bilevel.reformulations.kkt import Cancellation, Conditions, Identity
from bilevel.teaching.explanation.data import Purpose
from bilevel.teaching.explanation.document import Block, Display, Heading, Line, Name, Prose, constant, listed, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import (
    Call,
    Index,
    Scope,
    Symbol,
    Term,
    alone,
    difference,
    entry,
    positive_first,
    product,
)
from bilevel.teaching.explanation.symbols import Family

_MOST_NAMED = 6
_REASONS = {
    "stationarity": "a variable times its stationarity",
    "complementarity": "a multiplier times its slack",
    "equation": "a multiplier times a linear equation",
}


def price_times_quantity(notation: Notation, conditions: Conditions) -> Iterator[Block]:
    """`conditions` are those that `linearise` returns."""
    yield Heading(1, ("Price × quantity",))
    families: dict[Family, dict[Index, Cancellation]] = defaultdict(dict)
    for cancellation in conditions.cancellations:
        family, index = notation.symbols.locate(cancellation.source)
        families[family][index] = cancellation
    if families:
        kinds = {identity.kind for each in conditions.cancellations for identity, _ in each.steps}
        reasons = "; ".join(reason for kind, reason in _REASONS.items() if kind in kinds)
        yield say(
            f"Where the conditions hold, these identities are zero, and may be added with any weights: {reasons}."
        )
    identities = _IdentitySteps(notation, conditions)
    for family, members in families.items():
        yield from _derivation(notation, conditions.leader, identities, family, members)
    yield from _outcome(notation, conditions)


class _IdentitySteps:
    """Three ways to write the weighted identities of a cancellation."""

    def __init__(self, notation: Notation, conditions: Conditions) -> None:
        self._notation, self._conditions = notation, conditions
        self._sides = {side.multiplier: side for follower in conditions.followers for side in follower.sides}
        self._owner: dict[int, int] = {}
        for number, follower in enumerate(conditions.followers):
            self._owner |= {j: number for j, each in follower.stationarity.items() if each.terms}
            self._owner |= {side.multiplier: number for side in follower.sides if side.slack.terms}
        self._sizes = Counter(self._owner.values())

    def in_full(self, cancellation: Cancellation, sign: int, purpose: Purpose) -> Iterator[Line]:
        for identity, weight in sorted(cancellation.steps, key=lambda step: list(_REASONS).index(step[0].kind)):
            factor = self._notation.formula((), {(): identity.factor}, purpose)
            factor = factor if identity.kind == "stationarity" else positive_first(factor)
            column = entry(self._notation.symbols.places[identity.column].symbol)
            kind = "equation" if self._side(identity) == "equal" else identity.kind
            yield Line(f"add ({kind})", (product(weight * sign, column, factor, Scope()),))

    def by_symbols(self, cancellation: Cancellation) -> Function:
        """With a stand-in for each derivative and each slack."""
        steps = cancellation.steps
        return Function.collect(((i.column, self._stand_ins[id(i.source), self._side(i)]), w) for i, w in steps)

    @cached_property
    def _stand_ins(self) -> dict[tuple[int, str], int]:
        """For all derivatives and slacks, used or not: a reader takes each to exist, and a sum to run over it."""
        conditions, symbols = self._conditions, self._notation.symbols
        zeros = [(conditions.problem.sources[j], "") for each in conditions.followers for j in each.stationarity]
        zeros += [(side.source, side.side) for side in self._sides.values()]
        for level in conditions.problem.levels:
            zeros += [
                (s, "equal") for s, row in zip(level.row_sources, level.rows, strict=True) if row.lower == row.upper
            ]
        return {(id(s), side): symbols.stand_in(s, "slack" if side else "derivative", side) for s, side in zeros}

    def strong_dualities(self, cancellation: Cancellation) -> list[tuple[Level, float]]:
        """Each follower's weight, if the cancellation takes all of a follower's identities alike and nothing else."""
        weights = defaultdict(list)
        for identity, weight in cancellation.steps:
            weights[-1 if identity.kind == "equation" else self._owner.get(identity.column, -1)].append(weight)
        if all(len(each) == self._sizes[n] and math.isclose(min(each), max(each)) for n, each in weights.items()):
            return [(self._conditions.followers[number].level, each[0]) for number, each in weights.items()]
        return []

    def _side(self, identity: Identity) -> str:
        if identity.kind == "complementarity":
            return self._sides[identity.column].side
        return "equal" if identity.kind == "equation" else ""


def _derivation(
    notation: Notation, leader: Level, identities: _IdentitySteps, family: Family, members: dict[Index, Cancellation]
) -> Iterator[Block]:
    symbols, first = notation.symbols, next(iter(members.values()))
    is_objective = first.source is leader.objective_source
    sign = leader.sign if is_objective else 1
    scope, purpose = notation.scope(family, members), notation.purpose(family, "data", "d", derived=True)
    before = notation.formula(scope.letters, {i: each.before * sign for i, each in members.items()}, purpose)
    words: Prose = ("For " if is_objective else "For the body of ", Name(symbols.label(family)))
    dualities = [identities.strong_dualities(each) for each in members.values()]
    if all(dualities):
        words += (", all the identities of a follower have one weight, and add up to its strong duality",)
    if symbols.small:
        zeros = list(identities.in_full(first, sign, purpose))
    elif len(members) == len(dualities[0]) == 1 and not symbols.locate(dualities[0][0][0].block)[1]:
        follower, weight = dualities[0][0]
        objective = entry(symbols.symbol(symbols.locate(follower.objective_source)[0]))
        gap = difference(alone(objective), alone(entry(Symbol("variable", "dual_objective"))))
        words = (*words[:2], f", all {len(first.steps):,} identities of ", Name(follower.block.name))
        words += (
            " have the weight ",
            constant(weight * sign),
            ". Their sum is its duality gap, so this is strong duality",
        )
        zeros = [Line("add zero", ((Term(weight * sign * follower.sign, (Call("", gap),)),),))]
    else:
        sums = {index: identities.by_symbols(each) * sign for index, each in members.items()}
        weights = notation.purpose(family, "data", "w", derived=True)
        zeros = [Line("add zero", (notation.formula(scope.letters, sums, weights),), scope)]
        words = (*words[:2], ", with ", entry(Symbol("slack", "")), " for a slack", *words[2:])
    after = notation.formula(scope.letters, {i: each.after * sign for i, each in members.items()}, purpose)
    yield say(*words, ":")
    yield Display((Line("take", (before,), scope), *zeros, Line("to get", (positive_first(after),), scope)))


def _outcome(notation: Notation, conditions: Conditions) -> Iterator[Block]:
    leader, symbols, variables = conditions.leader, notation.symbols, conditions.problem.variables
    staying: dict[bool, dict[str, None]] = defaultdict(dict)
    for source, function in leader.functions:
        if columns := function.nonlinear_part().columns():
            staying[any(j not in variables for j in columns)][symbols.label(symbols.locate(source)[0])] = None
    for priced, labels in staying.items():
        names = list(labels)
        more = [f"{len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []
        where = listed([*map(Name, names[:_MOST_NAMED]), *more])
        if priced:
            reason = "no combination of the conditions was found that cancels them."
            yield say("Products with a price stay in ", *where, f": {reason}")
        else:
            yield say("Nonlinear terms in the variables alone stay in ", *where, ".")
    if not staying:
        ending = "now linear." if conditions.cancellations else "linear, so there is no product to cancel."
        yield say(f"The leader's objective and constraints are {ending}")
