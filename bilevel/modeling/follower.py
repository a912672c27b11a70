"""The block that declares a follower, and what it has in common with that of a leader."""

from collections.abc import Iterator
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Block, SOSConstraint
from pyomo.core.base.block import BlockData, ScalarCustomBlockMixin
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.indexed_component import UnindexedComponent_set

from bilevel.errors import BilevelError, check_choice
from bilevel.modeling.transformations import record_transformation


class NeedsBilevelSolve(ActiveComponent):
    """A marker that Pyomo's file writers do not know, so that they refuse a model that has a player."""

    def __init__(self) -> None:
        super().__init__(ctype=NeedsBilevelSolve)

    def _pprint(self) -> tuple[Any, ...]:
        return [("Solve with", "bilevel.solve")], (), None, None

    def construct(self, data: object = None) -> None:
        self._constructed = True


class PlayerData(BlockData):
    """One decision maker. It owns the variables declared in it and in its sub-blocks."""

    _refusal: str

    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self._solved_duals = ComponentMap()
        self._needs_bilevel_solve = NeedsBilevelSolve()

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        record_transformation(self)  # one may clone the model, and then pass over its blocks

    def _component_data_itervalues(self, ctype: Any, *args: Any, **kwargs: Any) -> Iterator[Any]:
        # Solver interfaces that write no file skip unknown components in silence. What they all
        # do, and ordinary model code does not, is ask each block for its SOS constraints.
        if ctype is SOSConstraint:
            raise BilevelError(f"{self.name} {self._refusal}")
        record_transformation(self)
        return super()._component_data_itervalues(ctype, *args, **kwargs)


class FollowerData(PlayerData):
    """One follower. Every variable that it does not own is its data."""

    _refusal = (
        "is a Follower, and an ordinary solver would ignore that it optimises. "
        'Use bilevel.solve(model), or give the solver bilevel.reformulate(model, "kkt").'
    )


class Follower(Block):
    """A Pyomo block that optimises its own objective over the variables declared in it.

    It may be indexed and built by a rule like any block. Sibling followers play Nash among themselves.
    `convex=True` asserts that it is convex in its own variables. A result records where it rests on that.
    `pricing="fixed"` gives one with integers the duals of its problem with those held at their optimal values.
    """

    _ComponentDataClass = FollowerData

    def __new__(cls, *indexes: Any, **options: Any) -> Any:
        if cls is not Follower:
            return object.__new__(cls)
        scalar = not indexes or (len(indexes) == 1 and indexes[0] is UnindexedComponent_set)
        return object.__new__(ScalarFollower if scalar else IndexedFollower)

    def __init__(self, *indexes: Any, convex: bool = False, pricing: str | None = None, **options: Any) -> None:
        if not isinstance(convex, bool):
            raise BilevelError(f"convex is {convex!r}, but must be True or False.")
        if pricing is not None:
            check_choice("pricing", pricing, ["fixed"])
        Block.__init__(self, *indexes, **options)
        self._asserted_convex, self._pricing = convex, pricing


class ScalarFollower(ScalarCustomBlockMixin, FollowerData, Follower):
    pass


class IndexedFollower(Follower):
    pass


def has_fixed_pricing(block: Any) -> bool:
    return isinstance(block, FollowerData) and block.parent_component()._pricing == "fixed"


def follower_of(component: Any) -> FollowerData | None:
    """The innermost follower around a component."""
    return around(component, FollowerData)


def around(component: Any, kind: type) -> Any:
    """The innermost block of that kind around a component, or None."""
    block = component.parent_block()
    while block is not None and not isinstance(block, kind):
        block = block.parent_block()
    return block
