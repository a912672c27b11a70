"""A follower's dual problem.

Wolfe's dual maximises the Lagrangian subject to stationarity. Taking Σ variable × stationarity, which
is then zero, from its objective gives Dorn's dual of a quadratic programme, and the usual dual of a linear one.
"""

from collections.abc import Iterator

from bilevel.algebra.function import Function
from bilevel.modeling.problem import Kind, Level
from bilevel.teaching.explanation.document import Block, Display, Heading, Line, Maths, Prose, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import (
    Expression,
    alone,
    difference,
    entry,
    gathered,
    positive_first,
    product,
    scaled,
)
from bilevel.teaching.explanation.sections.follower import LAGRANGIAN, Followers, stationarity

_NAMES = {Kind.LINEAR: "The linear programming dual", Kind.QUADRATIC: "Dorn's dual", Kind.NONLINEAR: "Wolfe's dual"}


def dual_problem(notation: Notation, followers: Followers) -> Iterator[Block]:
    yield Heading(2, ("Dual problem",))
    if obstacle := _obstacle(followers):
        yield say(obstacle)
        return
    statement, classification = followers.statement, followers.classification
    sign, kind = statement.first.sign, classification.kind
    words: Prose = (_NAMES[kind], " chooses the multipliers")
    words += () if kind is Kind.LINEAR else (" and the follower's variables",)
    words += (", subject to stationarity and to nonnegative multipliers on the inequalities.",)
    if classification.qualified:
        words += (" Where the follower has an optimum, the two optimal values are equal (strong duality).",)
    else:
        words += (" Its value bounds the follower's, and equals it if multipliers exist at the follower's optimum.",)
    yield say(*words)
    if kind is Kind.NONLINEAR:
        objective = scaled(alone(entry(LAGRANGIAN, statement.scope.letters)), sign)
    else:
        objective = _objective(notation, followers)
    lines = [Line("", ("maximise" if sign > 0 else "minimise", objective), statement.scope)]
    if notation.symbols.small:
        lines += stationarity(notation, followers)
        signed = [each for rows in statement.rows for side, each in rows.multipliers.items() if side != "equal"]
        listing: Maths = tuple(piece for each in signed for piece in (",", alone(each)))
        lines += [Line("", (*listing[1:], ">=", ()))] if signed else []
    yield Display(tuple(lines))


def _obstacle(followers: Followers) -> str:
    if not followers.classification.convex:
        return (
            "None is given. Wolfe's dual bounds only a convex problem, and the Lagrangian dual of any other "
            "has no closed form and may leave a gap."
        )
    if not followers.classification.smooth:
        return "None is given. Wolfe's dual needs derivatives, and the follower is not known to have them everywhere."
    if followers.sees_own_duals:
        return "None is given. The follower takes its own multipliers as data, so one symbol would mean two things."
    return ""


def _objective(notation: Notation, followers: Followers) -> Expression:
    """L − Σ variable × stationarity, in the follower's own sense. A term of degree d is left 1 − d times."""
    statement = followers.statement
    sign, outer = statement.first.sign, statement.scope.letters
    family = notation.symbols.locate(statement.first.objective_source)[0]
    remains = {index: _remainder(level.objective, level) * sign for index, level in statement.levels.items()}
    terms = notation.formula(outer, remains, notation.purpose(family, "data", "d", derived=True))
    for rows in statement.rows:
        bodies = {i: _remainder(body, statement.levels[i[: len(outer)]]) for i, body in rows.bodies.items()}
        given = notation.formula(rows.scope.letters, bodies, notation.purpose(rows.family, "data", "d", derived=True))
        for side, multiplier in rows.multipliers.items():
            right_side = positive_first(difference(rows.bounds[side], given))
            terms += product(-sign if side == "upper" else sign, multiplier, right_side, followers.within(rows))
    return gathered(terms)


def _remainder(function: Function, level: Level) -> Function:
    terms = function.terms.items()
    return Function.collect((key, value * (1 - Function({key: 1.0}).degree(level.owned))) for key, value in terms)
