"""The block that declares one of several leaders."""

from typing import Any

from pyomo.core import Block, Objective, Var
from pyomo.core.base.block import ScalarCustomBlockMixin
from pyomo.core.base.indexed_component import UnindexedComponent_set

from bilevel.modeling.follower import PlayerData, around


class LeaderData(PlayerData):
    """One leader. It takes the other leaders' variables as given, and anticipates the followers' response."""

    _refusal = "is a Leader, and an ordinary solver would ignore whose variables are whose. Use bilevel.solve(model)."


class Leader(Block):
    """A Pyomo block that optimises its own objective over the variables declared in it, ahead of the followers.

    It may be indexed and built by a rule like any block. Two or more play a game over the model's followers.
    A lone one is the model's leader, together with whatever else is outside the followers.
    """

    _ComponentDataClass = LeaderData

    def __new__(cls, *indexes: Any, **options: Any) -> Any:
        if cls is not Leader:
            return object.__new__(cls)
        scalar = not indexes or (len(indexes) == 1 and indexes[0] is UnindexedComponent_set)
        return object.__new__(ScalarLeader if scalar else IndexedLeader)


class ScalarLeader(ScalarCustomBlockMixin, LeaderData, Leader):
    pass


class IndexedLeader(Leader):
    pass


def plays(leader: LeaderData) -> bool:
    """A leader has left the game if its variables are all fixed and its objective is deactivated."""

    def own(kind: type) -> list[Any]:
        return [each for each in leader.component_data_objects(kind) if around(each, PlayerData) is leader]

    objectives = own(Objective)
    return not objectives or any(each.active for each in objectives) or not all(each.fixed for each in own(Var))
