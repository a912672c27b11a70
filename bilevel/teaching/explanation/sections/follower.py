"""A follower's problem, its Lagrangian and its optimality conditions, and what they prove."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from bilevel.algebra.function import Function
from bilevel.modeling.classification import FollowerClass
from bilevel.modeling.problem import Kind
from bilevel.reformulations.kkt import Conditions, FollowerConditions
from bilevel.teaching.explanation.document import Block, Display, Heading, Line, Listing, Name, Prose, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import (
    Call,
    Expression,
    Index,
    Scope,
    Symbol,
    Term,
    alone,
    difference,
    entry,
    positive_first,
    product,
    scaled,
)
from bilevel.teaching.explanation.sections.statement import Rows, Statement, chosen, lines, title
from bilevel.teaching.explanation.symbols import Family

LAGRANGIAN = Symbol("lagrangian", "")


@dataclass(frozen=True)
class Followers:
    """A follower, or the members of an indexed one of which the same can be said."""

    statement: Statement
    members: list[FollowerConditions]
    classification: FollowerClass
    """That of the first member."""

    def within(self, rows: Rows) -> Scope:
        """The scope of a sum over one member's constraints."""
        outer = self.statement.scope
        conditions = tuple(each for each in rows.scope.conditions if each not in outer.conditions)
        return Scope(rows.scope.letters[len(outer.letters) :], conditions)

    @property
    def sees_own_duals(self) -> bool:
        return any(side.multiplier in each.level.mentioned for each in self.members for side in each.sides)


def problem(notation: Notation, conditions: Conditions, followers: Followers) -> Iterator[Block]:
    statement = followers.statement
    yield Heading(1, title(notation, statement))
    variables = chosen(notation, statement) or ("nothing",)
    words: Prose = ("Each" if statement.scope else "It", " chooses ", *variables, ", and takes all else as given")
    if followers.sees_own_duals:
        words += (", even those of its own multipliers that it mentions",)
    yield say(*words, ". Each constraint is in the form in which Pyomo stores it, with its multipliers in brackets.")
    yield Display(tuple(lines(notation, statement)))
    if duals := tuple(_duals(notation, conditions, followers)):
        yield say(
            Name("bl.dual(constraint)"),
            " is the change of the follower's optimal objective per unit of the constraint's bound, in that form",
            ":" if statement.first.sign > 0 else ". The follower maximises, which turns the signs:",
        )
        yield Display(duals)


def stated_conditions(notation: Notation, statement: Statement) -> Iterator[Block]:
    """For a family of the user's own complementarity conditions."""
    name = notation.symbols.label(notation.symbols.locate(statement.first.block)[0])
    yield Heading(1, ("The complementarity conditions ", Name(name)))
    yield say("Each bound has a multiplier, in brackets, and an equation ties that to the other side of its condition.")
    yield Display(tuple(lines(notation, statement))[1:])
    if pairs := _pairs(statement):
        yield say("Of each multiplier and its slack, at least one is zero.")
        yield Display(pairs)


def _pairs(statement: Statement) -> tuple[Line, ...]:
    return tuple(
        Line("", ((), "<=", alone(multiplier), "perp", slack(rows, side), ">=", ()), rows.scope)
        for rows in statement.rows
        for side, multiplier in rows.multipliers.items()
        if side != "equal"
    )


def optimality(notation: Notation, followers: Followers) -> Iterator[Block]:
    statement = followers.statement
    start = "The objective" if statement.first.sign > 0 else "Minus the objective, as the follower maximises it"
    yield Heading(2, ("Lagrangian",))
    yield say(start, ", less each multiplier times its slack. An equation's slack is its left side less its right.")
    name = alone(entry(LAGRANGIAN, statement.scope.letters))
    yield Display((Line("", (name, "=", lagrangian(followers)), statement.scope),))

    yield Heading(2, ("Stationarity",))
    yield say("The derivative of ", entry(LAGRANGIAN), " in each of the follower's variables is zero.")
    yield Display(tuple(stationarity(notation, followers)))

    yield Heading(2, ("Complementarity",))
    pairs = _pairs(statement)
    words = "Of each multiplier and its slack, at least one is zero." if pairs else "There are no inequalities to pair."
    if any("equal" in rows.multipliers for rows in statement.rows):
        words += " The equations hold too, and their multipliers are free in sign."
    yield say(words)
    yield Display(pairs)

    yield Heading(2, ("What the conditions prove",))
    yield say(_conclusion(followers.classification))
    yield Listing(tuple((caveat,) for caveat in followers.classification.caveats))


def slack(rows: Rows, side: str) -> Expression:
    body, bound = rows.body, rows.bounds[side]
    return positive_first(difference(bound, body) if side == "upper" else difference(body, bound))


def lagrangian(followers: Followers) -> Expression:
    objective = followers.statement.objective
    if followers.statement.first.sign < 0:
        objective = (Term(-1.0, (Call("", objective),)),) if len(objective) > 1 else scaled(objective, -1)
    return objective + tuple(
        term
        for rows in followers.statement.rows
        for side, multiplier in rows.multipliers.items()
        for term in product(-1, multiplier, slack(rows, side), followers.within(rows))
    )


def stationarity(notation: Notation, followers: Followers) -> Iterator[Line]:
    derivatives = {column: each for member in followers.members for column, each in member.stationarity.items()}
    for family, columns in followers.statement.variables.items():
        members = {index: derivatives[column] for index, column in columns.items()}
        cases = notation.cases(family, [(members, notation.purpose(family, "data", "d", derived=True))])
        for number, case in enumerate(cases):
            yield Line("" if number else notation.symbols.label(family), (case.parts[0], "=", ()), case.scope)


def _duals(notation: Notation, conditions: Conditions, followers: Followers) -> Iterator[Line]:
    groups: dict[tuple[Family, tuple[Symbol, ...]], dict[Index, Function]] = defaultdict(dict)
    for level in followers.statement.levels.values():
        for source, column in zip(level.row_sources, level.duals, strict=True):
            family, index = notation.symbols.locate(source)
            dual = conditions.duals[column]
            groups[family, tuple(notation.symbols.places[j].symbol for j, _ in dual.linear_terms())][index] = dual
    for (family, multipliers), members in groups.items():
        scope = notation.scope(family, members)
        dual_of_row = alone(entry(notation.symbols.symbol(family, "dual"), scope.letters))
        formula = notation.formula(scope.letters, members, notation.purpose(family, "data", "d", derived=True))
        label = "" if multipliers else "(no multiplier)"
        yield Line(label, (dual_of_row, "=", positive_first(formula)), scope)


def _conclusion(classification: FollowerClass) -> str:
    if classification.kind is Kind.LINEAR:
        return (
            "The follower is linear in its own variables, so the conditions are necessary and sufficient: "
            "a response is optimal exactly when some multipliers meet them."
        )
    if classification.convex:
        basis = (
            "is asserted to be convex, which is not checked. If it is," if classification.asserted else "is convex, so"
        )
        sufficient = f"The follower {basis} the conditions are sufficient: every point that meets them is optimal."
    else:
        sufficient = (
            "The follower is not known to be convex, so the conditions may not be sufficient: "
            "a point that meets them may be only a local optimum, or no optimum at all."
        )
    if classification.qualified:
        return f"{sufficient} They are necessary, because multipliers exist at every optimum."
    return f"{sufficient} They may not be necessary: an optimum at which no multipliers exist would be missed."
