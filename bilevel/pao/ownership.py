"""Finds the levels of a PAO model, and who decides each variable."""

import warnings
from typing import Any

from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.block import BlockData

from bilevel.algebra.function import Function
from bilevel.errors import BilevelError
from bilevel.modeling.expressions import Translator, number
from bilevel.modeling.follower import FollowerData, around
from bilevel.modeling.reader import Declared, refuse_abstract, refuse_unread
from bilevel.modeling.size_limits import check_size, naming_errors
from bilevel.pao.submodel import SubModel, fixed_variables

BLOCKS = (Block, SubModel)


def levels_of(model: Any) -> list[Declared]:
    """The leader, then each active SubModel."""
    if not isinstance(model, BlockData) or isinstance(model, SubModel):
        raise BilevelError(f"Expected the Pyomo ConcreteModel that holds the SubModels, not a {type(model).__name__}.")
    refuse_abstract(model)
    levels = {id(model): Declared(model)}
    for block in model.block_data_objects(active=True, descend_into=BLOCKS):
        if isinstance(block, FollowerData):
            raise BilevelError(f"{block.name} is a Follower. Solve with bilevel.solve, or make it a SubModel.")
        refuse_unread(block, SubModel)
        if isinstance(block, SubModel):
            if (outer := around(block, SubModel)) is not None:
                raise BilevelError(
                    f"{block.name} is a SubModel inside the SubModel {outer.name}, which makes three levels. "
                    "Only two are supported: declare SubModels side by side."
                )
            levels[id(block)] = Declared(block)
    if len(levels) == 1:
        raise BilevelError(f"{model.name} has no active SubModel. Declare one, or use an ordinary solver.")
    for component in model.component_data_objects((Constraint, Objective), active=True, descend_into=BLOCKS):
        check_size(component)
        level = levels.get(id(around(component, SubModel)), levels[id(model)])
        (level.rows if component.ctype is Constraint else level.objectives).append(component)
    for level in levels.values():
        if len(level.objectives) > 1:  # PAO passes over a constant one
            level.objectives = [each for each in level.objectives if _variables([each])] or level.objectives[:1]
    return list(levels.values())


def owners(followers: list[Declared]) -> dict[int, Declared]:
    """The follower that decides each variable, by the variable's id. All others are the leader's."""
    found: dict[int, Declared] = {}
    for level in followers:
        fixed = {id(variable) for variable in fixed_variables(level.block)}
        rows = [row for row in level.rows if not _is_free(row)]
        for variable in (used := _variables([*level.objectives, *rows])):
            if id(variable) not in fixed and (first := found.setdefault(id(variable), level)) is not level:
                raise BilevelError(
                    f"Both {first.block.name} and {level.block.name} would decide {variable.name}, as each uses it "
                    "and neither has it in fixed=. Add it to the fixed= of each SubModel that takes it as given."
                )
        if level.block._is_bare and (outer := [each for each in used if around(each, SubModel) is not level.block]):
            names = ", ".join(dict.fromkeys(variable.parent_component().name for variable in outer))
            warnings.warn(
                f"{level.block.name} has no fixed=, so it decides {names}, declared outside it, as in PAO. List the "
                "leader's variables in fixed=, or write fixed=[] if the follower is to decide them all.",
                stacklevel=4,
            )
    return found


def _is_free(row: Any) -> bool:
    try:
        return row.lb is None and row.ub is None
    except ValueError:  # a bound without a value, which the engine reports
        return False


def _variables(components: list[Any]) -> list[Any]:
    """The variables that the components use. As in PAO, a variable whose coefficient is zero is not used."""
    met: dict[int, Any] = {}

    def column(variable: Any) -> Function:
        if variable.fixed:
            return Function.number(number(variable))
        met[id(variable)] = variable
        return Function.column(id(variable))

    translator, used = Translator(column), set()
    for component in components:
        with naming_errors(component):
            body = component.to_bounded_expression()[1] if component.ctype is Constraint else component.expr
            used |= translator.translate(body).columns()
    return [variable for key, variable in met.items() if key in used]
