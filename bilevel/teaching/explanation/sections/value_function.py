"""A follower with integers: its problem, and the value function that stands in for optimality conditions."""

from collections.abc import Iterator

from bilevel import tolerances
from bilevel.reformulations.kkt import Conditions
from bilevel.teaching.explanation.document import Block, Display, Heading, Line, Maths, Name, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import Symbol, alone, entry
from bilevel.teaching.explanation.sections.follower import Followers
from bilevel.teaching.explanation.sections.statement import chosen, integers, lines, title


def value_function(notation: Notation, conditions: Conditions, followers: Followers) -> Iterator[Block]:
    statement, problem = followers.statement, conditions.problem
    yield Heading(1, title(notation, statement))
    yield say(
        "Each" if statement.scope else "It", " chooses ", *chosen(notation, statement), ", and takes all else as given."
    )
    yield Display((*lines(notation, statement), *integers(notation, conditions, statement)))

    name, taken = "optimum", set(notation.symbols.names)
    while name in taken:
        name = f"own_{name}"
    optimum = entry(Symbol("variable", name), statement.scope.letters)
    yield Heading(2, ("Value function",))
    yield say(
        Name(problem.classify(statement.first)[1].name),
        " is an integer, so KKT conditions do not describe this follower, and it has no duals. Let ",
        optimum,
        " be its optimal objective, which depends on all that it takes as given. A response is optimal exactly "
        "when it meets the constraints above, and:",
    )
    relation: Maths = (statement.objective, "<=" if statement.first.sign > 0 else ">=", alone(optimum))
    yield Display((Line("", relation, statement.scope),))
    yield say(
        Name("bl.solve"),
        " begins without that constraint, and solves the follower at each decision that it meets. A better "
        "response gives a cut: the follower's objective is at least as good as with that response, or else that "
        "response violates one of the follower's constraints.",
    )
    moved = (row.body.columns() - level.owned for level in statement.levels.values() for row in level.rows)
    if any(not columns.issubset(problem.integers) for columns in moved):
        yield say(
            "Those constraints hold a continuous variable of another level. The value function can be discontinuous "
            "in it, so the leader's optimum need not be attained. A response counts as violating a constraint if it "
            "misses it by "
            f"{tolerances.JUMP:g} of the constraint's scale."
        )
