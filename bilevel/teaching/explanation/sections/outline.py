"""Puts the sections of an explanation in order."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from bilevel.algorithms.analysis.big_m_report import ProvedBounds
from bilevel.modeling.classification import FollowerClass
from bilevel.modeling.problem import Kind
from bilevel.reformulations.kkt import Conditions, FollowerConditions
from bilevel.teaching.explanation.document import Block, Display, Heading, Listing, say
from bilevel.teaching.explanation.families import Notation
from bilevel.teaching.explanation.formulas import Index, Scope
from bilevel.teaching.explanation.sections import follower, statement
from bilevel.teaching.explanation.sections.big_ms import big_ms
from bilevel.teaching.explanation.sections.cones import dual_cones
from bilevel.teaching.explanation.sections.duality import dual_problem
from bilevel.teaching.explanation.sections.legend import legend
from bilevel.teaching.explanation.sections.products import price_times_quantity
from bilevel.teaching.explanation.sections.value_function import value_function


def outline(
    notation: Notation,
    stated: Conditions,
    linearised: Conditions,
    classifications: tuple[FollowerClass, ...],
    proved: ProvedBounds | None,
) -> tuple[Block, ...]:
    # Every level is stated before anything is derived, so that data get their names from the user's constraints.
    leader = statement.state(notation, stated, {(): stated.leader}, Scope(), ())
    groups = list(_followers(notation, stated, classifications))
    name = stated.leader.block.local_name
    blocks: list[Block] = [Heading(0, ("Optimality conditions" if name == "unknown" else name,))]
    blocks += statement.leader(notation, stated, leader)
    if sum(not each.level.is_complementarity for each in stated.followers) > 1:
        blocks.append(say("The followers play Nash: the conditions of all of them hold together."))
    for followers in groups:
        if followers.statement.first.is_complementarity:
            blocks += follower.stated_conditions(notation, followers.statement)
            continue
        if followers.classification.kind is Kind.INTEGER:
            blocks += value_function(notation, stated, followers)
            continue
        blocks += follower.problem(notation, stated, followers)
        blocks += follower.optimality(notation, followers)
        cones = tuple(dual_cones(notation, stated, followers))
        blocks += cones if cones and followers.classification.convex else (*dual_problem(notation, followers), *cones)
    if any(classification.kind is not Kind.INTEGER for classification in classifications):
        blocks += price_times_quantity(notation, linearised)
        blocks += big_ms(notation, linearised, proved)
    elif not groups:
        blocks.append(say("The model has no follower, so there are no conditions to derive."))
    blocks += legend(notation)
    return tuple(block for block in blocks if block not in (Display(()), Listing(())))


def _followers(
    notation: Notation, conditions: Conditions, classifications: tuple[FollowerClass, ...]
) -> Iterator[follower.Followers]:
    groups: dict[tuple[object, ...], dict[Index, tuple[FollowerConditions, FollowerClass]]] = defaultdict(dict)
    wholes = conditions.problem.followers
    for part, whole, classification in zip(conditions.followers, wholes, classifications, strict=True):
        member = replace(part, level=replace(part.level, columns=whole.columns))
        family, index = notation.symbols.locate(member.level.block)
        objective = notation.symbols.locate(member.level.objective_source)[0]
        shared = replace(classification, name="", caveats=())  # these two name the member
        groups[family, objective, member.level.sign, shared][index] = member, classification
    for group in groups.values():
        members = [member for member, _ in group.values()]
        scope = notation.scope(notation.symbols.locate(members[0].level.block)[0], group)
        levels = {index: member.level for index, (member, _) in group.items()}
        stated = statement.state(notation, conditions, levels, scope, (x for each in members for x in each.sides))
        yield follower.Followers(stated, members, next(iter(group.values()))[1])
