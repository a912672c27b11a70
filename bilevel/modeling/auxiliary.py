"""Auxiliary Pyomo components, which state SOS constraints, fixed pricing and complementarity in the engine's terms.

They have a name and a place in the user's model, but that model does not hold them, and so it stays as it was.
"""

from collections.abc import Callable, Iterable
from typing import Any

from pyomo.core import Binary, Constraint, ConstraintList, Objective, Var
from pyomo.core.base.block import ScalarBlock
from pyomo.core.expr.visitor import replace_expressions

from bilevel import tolerances
from bilevel.modeling.follower import ScalarFollower, around


class Auxiliary:
    """A block that knows its parent, while that does not know of it."""

    _parents: tuple[Any, ...] = (None,)  # in a tuple, or the block would take it for a component of its own

    def within(self, parent: Any) -> Any:
        self._parents = (parent,)
        return self

    def parent_block(self) -> Any:
        return self._parents[0]


class AuxiliaryBlock(Auxiliary, ScalarBlock):
    pass


class _Follower(Auxiliary, ScalarFollower):
    pass


class ComplementarityFollower(Auxiliary, ScalarFollower):
    """Stands for the Pyomo `Complementarity` that is the one member of `family`. See `complementarity.py`."""

    family: tuple[Any]


def is_auxiliary(component: Any) -> bool:
    return around(component, Auxiliary) is not None


def with_binaries(sos: Any, bounds: Callable[[Any], tuple[float, float]]) -> Any:
    """One binary for each window of consecutive members. Only those in the chosen window may be nonzero.

    `bounds` gives a member's proved range. Without a moderate one, a product takes the place of the big-M.
    """
    members = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    block = AuxiliaryBlock(name=sos.getname(), concrete=True).within(sos.parent_block())
    block.window = Var(range(max(1, len(members) - sos.level + 1)), within=Binary)
    block.one_window = Constraint(expr=sum(block.window.values()) == 1)
    block.zero_outside = ConstraintList()
    for place, member in enumerate(members):
        inside = sum(block.window[k] for k in range(place - sos.level + 1, place + 1) if k in block.window)
        lower, upper = bounds(member)
        if max(abs(lower), abs(upper)) > tolerances.LARGEST_BIG_M:
            block.zero_outside.add(member * (1 - inside) == 0)
            continue
        if upper > 0:
            block.zero_outside.add(member <= upper * inside)
        if lower < 0:
            block.zero_outside.add(member >= lower * inside)
    return block


def integer_stage(objective: Any, rows: Iterable[Any], follower: Any, continuous: list[Any]) -> Any:
    """The follower's whole problem over copies of its continuous variables. It is to decide the integers.

    The follower itself then takes those as given, and so has duals. Together, the two have the same responses as
    the follower alone had.
    """
    options: dict[str, Any] = {"name": "integer_stage", "convex": follower.parent_component()._asserted_convex}
    block = _Follower(**options).within(follower)
    block.construct()
    block.copy = Var(range(len(continuous)), bounds=lambda _, k: continuous[k].bounds)
    copies = {id(variable): copy for variable, copy in zip(continuous, block.copy.values(), strict=True)}
    block.objective = Objective(expr=replace_expressions(objective.expr, copies), sense=objective.sense)
    block.row = ConstraintList()
    for row in rows:
        block.row.add(replace_expressions(row.expr, copies))
    return block
