"""The problem as stated: each level's objective, constraints and bounds, with each constraint as Pyomo stores it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bilevel.algebra.function import Function
from bilevel.algebra.program import BINARY, Row
from bilevel.modeling.problem import Level
from bilevel.reformulations.kkt import Conditions, ConstraintSide, sides_of
from bilevel.teaching.explanation.document import Block, Display, Heading, Line, Maths, Name, Prose, listed, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import Entry, Expression, Index, Scope, Term, alone, entry
from bilevel.teaching.explanation.symbols import Family


@dataclass(frozen=True)
class Rows:
    """Constraints, or bounds of variables, that print as one line. `multipliers` is empty where they have none."""

    family: Family
    scope: Scope
    bodies: dict[Index, Function]
    body: Expression
    bounds: dict[str, Expression]
    multipliers: dict[str, Entry]
    are_bounds: bool


@dataclass(frozen=True)
class Statement:
    """One level, or the like members of an indexed follower, which `scope` runs over."""

    levels: dict[Index, Level]
    scope: Scope
    objective: Expression
    """In the user's own sense."""
    rows: list[Rows]
    variables: dict[Family, dict[Index, int]]

    @property
    def first(self) -> Level:
        return next(iter(self.levels.values()))


def state(
    notation: Notation,
    conditions: Conditions,
    levels: dict[Index, Level],
    scope: Scope,
    sides: Iterable[ConstraintSide],
) -> Statement:
    symbols, problem = notation.symbols, conditions.problem
    family = symbols.locate(next(iter(levels.values())).objective_source)[0]
    objectives = {index: level.objective * level.sign for index, level in levels.items()}
    objective = notation.formula(scope.letters, objectives, notation.purpose(family, "data", "c"))
    rows = [each for level in levels.values() for each in zip(level.row_sources, level.rows, strict=True)]
    variables: dict[Family, dict[Index, int]] = defaultdict(dict)
    for column in sorted((j for level in levels.values() for j in level.columns), key=symbols.declared_order):
        variables[symbols.places[column].family][symbols.places[column].index] = column
        bounds = problem.columns[column]
        if sides_of(bounds) and bounds != BINARY:
            rows.append((problem.sources[column], Row(Function.column(column), bounds.lower, bounds.upper)))
    priced = {id(side.source) for side in sides}
    return Statement(levels, scope, objective, list(_rows(notation, rows, priced, len(scope.letters))), variables)


def leader(notation: Notation, conditions: Conditions, statement: Statement) -> Iterator[Block]:
    yield Heading(1, ("The leader",))
    words: Prose = ("The leader chooses ", *chosen(notation, statement), ".")
    if not statement.variables:
        words = ("The leader has no variables of its own.",)
    if not all(each.level.is_complementarity for each in conditions.followers):
        words += (" Where a follower has tied responses, the one that is best for the leader counts.",)
    if not conditions.problem.leader.mentioned.isdisjoint(conditions.duals):
        words += (" Prices and duals are written with the multipliers below.",)
    yield say(*words)
    yield Display((*lines(notation, statement), *integers(notation, conditions, statement)))


def chosen(notation: Notation, statement: Statement) -> Prose:
    """A level's variables, as a list in words."""
    return listed(
        [entry(notation.symbols.symbol(f), notation.indices.letters(f.positions)) for f in statement.variables]
    )


def lines(notation: Notation, statement: Statement) -> Iterator[Line]:
    level, symbols = statement.first, notation.symbols
    label = symbols.label(symbols.locate(level.objective_source)[0])
    yield Line(label, ("minimise" if level.sign > 0 else "maximise", statement.objective), statement.scope)
    before = ""
    for rows in statement.rows:
        label = "(bounds)" if rows.are_bounds else symbols.label(rows.family)
        maths = relation(rows.body, rows.bounds)
        yield Line("" if label == before else label, maths, rows.scope, tuple(rows.multipliers.values()))
        before = label


def relation(body: Expression, bounds: Mapping[str, Expression]) -> Maths:
    if "equal" in bounds:
        return body, "=", bounds["equal"]
    if "upper" in bounds and "lower" in bounds:
        return bounds["lower"], "<=", body, "<=", bounds["upper"]
    if "upper" in bounds:
        return body, "<=", bounds["upper"]
    return body, ">=", bounds.get("lower", (Term(-math.inf),))


def title(notation: Notation, statement: Statement) -> Prose:
    name = Name(notation.symbols.label(notation.symbols.locate(statement.first.block)[0]))
    if name.text == "follower" and not statement.scope:
        return ("The follower",)
    return ("The followers ", name, ", ", statement.scope) if statement.scope else ("The follower ", name)


def _rows(notation: Notation, rows: list[tuple[Any, Row]], priced: set[int], whole: int) -> Iterator[Rows]:
    groups: dict[tuple[Family, tuple[str, ...], bool, bool], dict[Index, Row]] = defaultdict(dict)
    for source, row in rows:
        family, index = notation.symbols.locate(source)
        sides = tuple(reversed(sides_of(row)))  # upper first, so that a lower bound can be written as its negative
        groups[family, sides, id(source) in priced, source.is_variable_type()][index] = row
    for (family, sides, has_multipliers, are_bounds), members in groups.items():
        parts = [({index: row.body for index, row in members.items()}, notation.purpose(family, "data", "a"))]
        for side in sides:
            bounds = {index: Function.number(sides_of(row)[side]) for index, row in members.items()}
            parts.append((bounds, notation.purpose(family, "bound", side)))
        for case in notation.cases(family, parts, whole):
            multipliers = {
                side: entry(notation.symbols.symbol(family, "multiplier", side), case.scope.letters)
                for side in reversed(sides)
                if has_multipliers
            }
            bodies = {index: members[index].body for index in case.members}
            body, *ends = case.parts
            yield Rows(family, case.scope, bodies, body, dict(zip(sides, ends, strict=True)), multipliers, are_bounds)


def integers(notation: Notation, conditions: Conditions, statement: Statement) -> Iterator[Line]:
    for family, columns in statement.variables.items():
        members = defaultdict(list)
        for index, column in columns.items():
            if (bounds := conditions.columns[column]).integer:
                members[bounds == BINARY].append(index)
        for binary, indices in members.items():
            scope = notation.scope(family, indices)
            variable = alone(entry(notation.symbols.symbol(family), scope.letters))
            yield Line("", (variable, "binary" if binary else "integer"), scope)
