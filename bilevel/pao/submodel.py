"""The block that declares a follower in PAO's way."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pyomo.core import Param, SOSConstraint, Var
from pyomo.core.base import component_order
from pyomo.core.base.block import ScalarBlock

from bilevel.errors import BilevelError, check_choice
from bilevel.modeling.transformations import record_transformation

_OPTIONS = ("fixed", "rule", "name", "doc", "concrete")


class SubModel(ScalarBlock):
    """A follower. It decides every variable that it uses and that `fixed` does not list, wherever that is declared.

    `fixed` is a variable, indexed or not, or a list of them.
    """

    _refusal = (
        'so the model is in PAO\'s style. Solve it with bilevel.pao.Solver("pao.pyomo.FA").solve(model), '
        "or pass bilevel.pao.translate(model), which has a Follower in its place."
    )
    """For the engine's reader, which does not know this class."""

    def __init__(self, *indexes: Any, fixed: Any = None, **options: Any) -> None:
        if indexes:
            raise BilevelError(
                "A SubModel takes no index and no other positional argument. Name the leader's variables with "
                "fixed=, and for several followers put one SubModel in each block of an indexed Block."
            )
        for name in options:
            check_choice("option of SubModel named", name, _OPTIONS)
        super().__init__(ctype=SubModel, **options)
        self._is_bare = fixed is None
        # In a list, or the block would take a variable for a component of its own.
        self._fixed = fixed if isinstance(fixed, list) else [] if fixed is None else list(_members([fixed]))

    def construct(self, data: Any = None) -> None:
        super().construct(data)
        parent = self.parent_block()
        if parent is not None and parent.component("_has_submodel") is None:
            parent.add_component("_has_submodel", _Guard())


class _Guard(ScalarBlock):
    """Stands beside a SubModel, which some solver interfaces would skip in silence, as a `Follower` guards itself."""

    def _component_data_itervalues(self, ctype: Any, *args: Any, **kwargs: Any) -> Iterator[Any]:
        if ctype is SOSConstraint:
            for submodel in self.parent_block().component_objects(SubModel, active=True, descend_into=False):
                raise BilevelError(
                    f"{submodel.name} is a SubModel, and an ordinary solver would ignore it. "
                    'Use bilevel.pao.Solver("pao.pyomo.FA").solve(model).'
                )
        record_transformation(self)
        return super()._component_data_itervalues(ctype, *args, **kwargs)


def fixed_variables(submodel: SubModel) -> Iterator[Any]:
    for member in _members(submodel._fixed):
        kind = getattr(member, "ctype", None)
        if kind is Var:
            yield from member.values() if member.is_indexed() else [member]
        elif kind is not Param:  # which is fixed anyway
            raise BilevelError(
                f"The fixed= of {submodel.name} holds {getattr(member, 'name', member)!r}, which is not a variable. "
                "List the leader's variables themselves."
            )


def _members(given: Iterable[Any]) -> Iterator[Any]:
    """Opens lists, generators, slices and dictionaries, but not components, which may yet grow."""
    for each in given:
        if hasattr(type(each), "is_component_type") or isinstance(each, str) or not isinstance(each, Iterable):
            yield each
        else:
            yield from _members(each.values() if isinstance(each, Mapping) else each)


component_order.display_name[SubModel] = "SubModel"  # so that model.display() shows one
component_order.display_items.append(SubModel)
