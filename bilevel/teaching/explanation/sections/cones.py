"""A follower's second-order cones and norms, and their dual cones."""

from collections.abc import Iterator

from bilevel.algebra.cones import norms_in
from bilevel.algebra.function import Function
from bilevel.modeling.classification import squared_cones
from bilevel.reformulations.kkt import Conditions
from bilevel.teaching.explanation.document import Block, Display, Heading, Line, Maths, Name, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.sections.follower import Followers


def dual_cones(notation: Notation, conditions: Conditions, followers: Followers) -> Iterator[Block]:
    """Each family is shown by its first member."""
    level, cones = followers.statement.first, squared_cones(conditions.problem)
    lines: dict[object, list[Line]] = {}
    for (source, function), dual in zip(level.functions, (None, *level.duals), strict=True):
        family = notation.symbols.locate(source)[0]
        cone = None if dual is None else cones.get(dual)
        vectors = norms_in([cone.norm if cone else function], level.owned).values()
        if vectors and family not in lines:
            purpose = notation.purpose(family, "data", "d", derived=True)
            named: list[tuple[str, list[Function]]] = [("u", entries) for entries in vectors]
            lines[family] = []
            for name, entries in named + ([("t", [cone.radius])] if cone else []):
                listing: Maths = tuple(x for each in entries for x in (",", notation.formula((), {(): each}, purpose)))
                lines[family].append(Line(f"{source.name}: {name}", listing[1:]))
    if not lines:
        return
    yield Heading(2, ("Cones and their duals",))
    yield say("These terms are norms of a vector ", Name("u"), ", or second-order cones ", Name("norm(u) <= t"), ":")
    yield Display(tuple(line for each in lines.values() for line in each))
    yield say(
        "Written with the norm, a cone is convex, even if its square is not. "
        "At the apex, where the vector is zero, the derivatives above do not describe an optimum. Conic duality does. "
        "Each cone gets multipliers in the dual cone, which is again a second-order cone: ",
        Name("norm(z) <= w"),
        ". The Lagrangian holds ",
        Name("z'u - w t"),
        " in place of the cone, and complementarity asks that this be zero. For a norm in the objective, ",
        Name("w"),
        " is its coefficient. A convex follower that has a point strictly inside its cones has such multipliers "
        "(strong duality). As it may have none, ",
        Name("solve"),
        " takes its bound from the Fritz John form of these conditions.",
    )
