"""Refuses a model whose meaning one of Pyomo's transformations has changed. They all assume a single level."""

from collections.abc import Callable
from traceback import walk_stack
from typing import Any

from pyomo.core import BooleanVar, Objective

from bilevel.errors import BilevelError

_PLUGINS = "pyomo.contrib.preprocessing.plugins."
_MIX_LEVELS = {
    _PLUGINS + "bounds_to_vars": "contrib.constraints_to_var_bounds",
    _PLUGINS + "constraint_tightener": "core.tighten_constraints_from_vars",
    _PLUGINS + "equality_propagate": "contrib.propagate_fixed_vars or contrib.propagate_eq_var_bounds",
    _PLUGINS + "induced_linearity": "contrib.induced_linearity",
    _PLUGINS + "int_to_binary": "contrib.integer_to_binary",
    _PLUGINS + "var_aggregator": "contrib.aggregate_vars",
    _PLUGINS + "zero_sum_propagator": "contrib.propagate_zero_sum",
    "pyomo.contrib.fbbt.fbbt": "fbbt",
    "pyomo.core.plugins.transform.nonnegative_transform": "core.nonnegative_vars",
    "pyomo.gdp.plugins.bilinear": "gdp.bilinear",
    "pyomo.gdp.plugins.bound_pretransformation": "gdp.bound_pretransformation",
}
"""By their modules, those that move constraints, bounds or variables from one level to another."""

_REPLACE_VARIABLES = {
    "component_scaling_factor_map": "core.scale_model",
    "_var_aggregator_info": "contrib.aggregate_vars",
}
"""By the attribute that each leaves on the model."""


def record_transformation(block: Any) -> None:
    """Mark a block that such a transformation is now reading. Most of them leave no trace of their own."""
    for frame, _ in walk_stack(None):
        if name := _MIX_LEVELS.get(frame.f_globals.get("__name__", "")):
            block._transformed_by = name


def refuse_transformed(block: Any) -> None:
    if name := getattr(block, "_transformed_by", None):
        raise BilevelError(
            f"The model has been through Pyomo's {name}, which treats all levels as one, and so can change what "
            "each may choose. Build the model without it: bilevel has a presolve of its own."
        )
    row = block.component("c")
    if (hasattr(row, "_complementarity_type") or hasattr(row, "_complementarity")) and row.active:
        raise BilevelError(
            f"{block.name} is a Complementarity after mpec.standard_form or mpec.nl, which leave the condition as a "
            "mark for AMPL solvers alone. Pass the model as you wrote it: bilevel reads Complementarity as it is."
        )


def refuse_stale_condition(condition: Any) -> None:
    """Some transformations rewrite every constraint in other variables, and overlook a Complementarity."""
    for block in blocks_around(condition):
        for mark, name in _REPLACE_VARIABLES.items():
            if hasattr(block, mark):
                raise BilevelError(
                    f"{condition.name} is a Complementarity, which Pyomo's {name} has left in the old variables. "
                    "Build the model without it: bilevel scales and presolves by itself."
                )


def refuse_moved_booleans(model: Any, owner: Callable[[Any], Any]) -> None:
    """Pyomo declares a Boolean's binary beside the first logical constraint that uses it, at whichever level."""
    for boolean in model.component_data_objects(BooleanVar, active=True):
        binary = boolean.get_associated_binary()
        if binary is not None and not boolean.fixed and owner(binary) is not owner(boolean):
            raise BilevelError(
                f"{boolean.name} and its binary {binary.name} belong to different levels. Declare a binary beside "
                f"{boolean.name}, and pass it to {boolean.name}.associate_binary_var before the transformation."
            )


def is_rescaled(follower: Any, measure: Any) -> bool:
    """Whether core.scale_model has scaled the follower's objective and this constraint or variable differently."""
    factors = [getattr(block, "component_scaling_factor_map", None) for block in blocks_around(measure)]
    return any(
        each.get(objective, 1) != each.get(measure, 1)
        for each in filter(None, factors)
        for objective in follower.component_data_objects(Objective, active=True)
    )


def blocks_around(component: Any) -> list[Any]:
    block = component.parent_block()
    return [] if block is None else [block, *blocks_around(block)]
