"""Reads a model with several leaders, or with none, into a `Game`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pyomo.core import Objective, maximize, minimize
from pyomo.core.expr.visitor import identify_variables

from bilevel.algebra.function import Function
from bilevel.errors import BilevelError
from bilevel.modeling.follower import PlayerData, around
from bilevel.modeling.leader import LeaderData
from bilevel.modeling.problem import Level, Problem
from bilevel.modeling.reader import Declared, declared_levels, snapshot
from bilevel.modeling.size_limits import check_size


@dataclass(frozen=True)
class Game:
    problem: Problem
    """Its leader stands for all players: it has their total objective, and all constraints but the followers'."""
    players: tuple[Level, ...]
    """Each player has its own constraints, and the shared ones."""
    is_nash: bool
    """Whether nobody moves first. The players are then the problem's followers."""
    prices: frozenset[int] = frozenset()
    """The columns that no player owns, as complementarity conditions set them."""

    @property
    def followers(self) -> tuple[Level, ...]:
        """The followers whose response the players anticipate."""
        return () if self.is_nash else self.problem.followers

    @cached_property
    def together(self) -> Level:
        """The players as one leader."""
        return _joined(self.problem.leader, self.players) if self.is_nash else self.problem.leader

    @cached_property
    def decisions(self) -> tuple[list[int], ...]:
        """For each player, those of its columns that another level sees."""
        levels = *self.players, *self.followers
        return tuple(
            sorted(frozenset().union(*(own & other.mentioned for other in levels if other is not player)))
            for player in self.players
            for own in [player.owned - self.prices]
        )

    @cached_property
    def decided(self) -> list[int]:
        return [column for decision in self.decisions for column in decision]


class _Copy:
    """A shared constraint, as one follower's own."""

    def __init__(self, row: Any) -> None:
        self._row = row

    def __getattr__(self, name: str) -> Any:
        return getattr(self._row, name)


def read_game(model: Any) -> Game | None:
    """The model as it stands now, or None if it is no game."""
    outside, leaders, followers = declared_levels(model)
    led = outside.objectives or any(isinstance(block, LeaderData) for block in model.block_data_objects(active=True))
    if not leaders and (led or not followers):
        return None
    if outside.objectives:
        raise BilevelError(
            f"{outside.objectives[0].name} is an objective outside every Leader, and in a game only the players have "
            "one. Move it into its player's block, or deactivate it."
        )
    for row in outside.rows:
        check_size(row)
    frame = replace(outside, objectives=[_objective(0, minimize)])
    if is_nash := not (leaders and (followers or outside.conditions)):
        problem, _ = snapshot([frame], [_with_shared_rows(player, outside.rows) for player in leaders or followers])
        players = tuple(each for each in problem.followers if not each.is_complementarity)
        if len(players) > len(leaders or followers):
            raise BilevelError(
                f'The model uses duals of {players[-1].block.parent_block().name}, which has pricing="fixed", and that '
                "needs a leader. Give the model an objective; Objective(expr=0) accepts any equilibrium."
            )
    else:
        problem, own = snapshot([frame, *leaders], followers)
        players = tuple(_joined(player, (problem.leader,)) for player in own)
    if not outside.conditions:
        _refuse_unowned(problem, bool(leaders))
    leader, sign = problem.leader if is_nash else _joined(problem.leader, tuple(own)), players[0].sign
    total = sum(sign * player.sign * player.objective_source.expr for player in players)
    leader = replace(
        leader,
        objective=Function.sum(player.objective for player in players),
        sign=sign,
        objective_source=_objective(total, minimize if sign > 0 else maximize),
    )
    return Game(replace(problem, leader=leader), players, is_nash, problem.leader.owned)


def _objective(expression: Any, sense: Any) -> Any:
    objective = Objective(expr=expression, sense=sense, name="the players' total")
    objective.construct()
    return objective


def _with_shared_rows(player: Declared, shared: list[Any]) -> Declared:
    def binds(row: Any) -> bool:
        return any(around(each, PlayerData) is player.block for each in identify_variables(row.expr, False))

    return replace(player, rows=player.rows + [_Copy(row) for row in shared if binds(row)])


def _joined(level: Level, others: tuple[Level, ...]) -> Level:
    """The level with the others' columns and constraints too."""
    levels = level, *others
    return replace(
        level,
        auxiliary=tuple(block for each in levels for block in each.auxiliary),
        columns=tuple(column for each in levels for column in each.columns),
        rows=tuple(row for each in levels for row in each.rows),
        row_sources=tuple(source for each in levels for source in each.row_sources),
    )


def _refuse_unowned(problem: Problem, has_leaders: bool) -> None:
    for column in problem.leader.columns:
        name = problem.sources[column].name
        cause = (
            f"{name} is a variable outside every active Leader and Follower, so no player decides it. Declare it"
            if has_leaders
            else f"The leader has no active objective, and so nobody decides {name}. Declare one on the model "
            f"{problem.leader.block.name!r}, outside its followers. Or, for a game among the followers, declare {name}"
        )
        raise BilevelError(
            f"{cause} in its owner's block, or fix it. If it only stands for a formula, make it an Expression."
        )
