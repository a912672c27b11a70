"""The one response of the followers, with its duals, that all players see at given decisions.

Among the followers' optimal responses, it has the best total of the players' objectives. So it is every player's
favourite, if any response is. Among several with that total, it is the one whose largest regret is least.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Row
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.options import SolveOptions
from bilevel.certificate.check import Certificate, check_evaluation
from bilevel.deadline import Deadline
from bilevel.modeling.game import Game
from bilevel.modeling.problem import Level
from bilevel.modeling.subproblem import Subproblem


def followers_response(game: Game, point: Vector, options: SolveOptions, deadline: Deadline) -> Vector | None:
    """The certified point with these decisions, if one is found. Variables that only their owner sees are free."""
    leader = _undecided(game)
    try:
        if not (leader.columns or game.followers):
            return point if Certificate(check_evaluation(game.problem, point, in_model=False)) else None
        part = Subproblem.of(game.problem, leader, game.followers, point)
    except (ArithmeticError, ValueError):
        return None
    return _solved(part, _options(options), deadline)


def with_least_regret(
    game: Game, point: Vector, best: Sequence[float], options: SolveOptions, deadline: Deadline
) -> Vector | None:
    """Among the responses with this one's total, that which keeps the players nearest to their best values."""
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
    part = Subproblem.of(whole, leader, game.followers, np.append(point, math.nan))
    found = _solved(part, replace(_options(options), gap=tolerances.CERTIFICATE), deadline)
    return None if found is None else found[:largest]


def _solved(part: Subproblem, options: SolveOptions, deadline: Deadline) -> Vector | None:
    best = solve_problem(part.problem, options, deadline.part()).state.incumbent
    return None if best is None else part.in_whole(best.point)


def _undecided(game: Game) -> Level:
    return replace(game.together, columns=tuple(sorted(game.together.owned.difference(game.decided))))


def _options(options: SolveOptions) -> SolveOptions:
    """The user's method is for the players' own problems. It applies here only if it is local."""
    return options if options.is_local else SolveOptions(gap=min(options.gap, tolerances.TIE_GAP))
