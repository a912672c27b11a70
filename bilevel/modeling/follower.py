"""The block that declares a follower."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Block, SOSConstraint
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.component import ActiveComponent

from bilevel.errors import BilevelError


class NeedsBilevelSolve(ActiveComponent):
    """A marker that Pyomo's file writers do not know, so that they refuse a model that has a follower."""

    def __init__(self) -> None:
        super().__init__(ctype=NeedsBilevelSolve)

    def _pprint(self) -> tuple[Any, ...]:
        return [("Solve with", "bilevel.solve")], (), None, None

    def construct(self, data: object = None) -> None:
        self._constructed = True


@declare_custom_block(name="Follower")
class FollowerData(BlockData):
    """One follower. It owns the variables declared in it and in its sub-blocks; all others are its data."""

    def __init__(self, component: Any) -> None:
        super().__init__(component)
        self._solved_duals = ComponentMap()
        self._needs_bilevel_solve = NeedsBilevelSolve()

    def _component_data_itervalues(self, ctype: Any, *args: Any, **kwargs: Any) -> Iterator[Any]:
        # Solver interfaces that write no file skip unknown components in silence. What they all
        # do, and ordinary model code does not, is ask each block for its SOS constraints.
        if ctype is SOSConstraint:
            raise BilevelError(
                f"{self.name} is a Follower, and an ordinary solver would ignore that it optimises. "
                'Use bilevel.solve(model), or give the solver bilevel.reformulate(model, "kkt").'
            )
        return super()._component_data_itervalues(ctype, *args, **kwargs)


if TYPE_CHECKING:  # the decorator above creates this class

    class Follower(Block):
        def __init__(self, *indexes: Any, **options: Any) -> None: ...


Follower.__doc__ = """A Pyomo block that optimises its own objective over the variables declared in it.

It may be indexed and built by a rule like any block. Sibling followers play Nash among themselves.
"""


def follower_of(component: Any) -> FollowerData | None:
    """The innermost follower around a component."""
    block = component.parent_block()
    while block is not None and not isinstance(block, FollowerData):
        block = block.parent_block()
    return block
