"""The one answer, with its prices, that all players see at given decisions.

Of the followers' tied answers it is one with the best total of the players' objectives. If some answer is every
player's favourite, that is such a one. Of several with that total, it is the one whose largest regret is least.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Row
from bilevel.algorithms.options import SolveOptions
from bilevel.certificate.check import Certificate, check_evaluation
from bilevel.deadline import Deadline
from bilevel.games.player_problem import Part
from bilevel.modeling.game import Game
from bilevel.modeling.problem import Level

_GAP = 1e-7


def settled(game: Game, point: Vector, plan: SolveOptions, deadline: Deadline) -> Vector | None:
    """The certified point with these decisions, if one is found. Variables that only their owner sees are free."""
    leader = _undecided(game)
    try:
        if not (leader.columns or game.followers):
            return point if Certificate(check_evaluation(game.problem, point, in_model=False)) else None
        part = Part.of(game.problem, leader, game.followers, point)
    except (ArithmeticError, ValueError):
        return None
    return part.point(part.solve(_plan(plan), deadline))


def evened(game: Game, point: Vector, best: Sequence[float], plan: SolveOptions, deadline: Deadline) -> Vector | None:
    """Of the points with the total of this settled one, that which keeps the players nearest to their best values."""
    leader, whole, largest = _undecided(game), game.problem, len(point)
    rows = [Row(leader.objective, -math.inf, leader.objective.value(point))]
    rows += (
        Row(player.objective - Function.column(largest, max(1.0, abs(value))), -math.inf, value)
        for player, value in zip(game.players, best, strict=True)
    )
    leader = replace(
        leader,
        columns=(*leader.columns, largest),
        objective=Function.column(largest),
        rows=(*leader.rows, *rows),
        row_sources=leader.row_sources + (leader.objective_source,) * len(rows),
    )
    whole = replace(whole, columns=(*whole.columns, Column(0.0)), sources=(*whole.sources, leader.objective_source))
    part = Part.of(whole, leader, game.followers, np.append(point, math.nan))
    found = part.point(part.solve(replace(_plan(plan), gap=tolerances.CERTIFICATE), deadline))
    return None if found is None else found[:largest]


def _undecided(game: Game) -> Level:
    return replace(game.together, columns=tuple(sorted(game.together.owned.difference(game.decided))))


def _plan(plan: SolveOptions) -> SolveOptions:
    """The user's route is for the players' own problems, unless it is local for want of any other."""
    return plan if plan.is_local else SolveOptions(gap=min(plan.gap, _GAP))
