"""Copies a PAO model into one whose `Follower` blocks declare the variables that they decide."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from bilevel.modeling.follower import Follower
from bilevel.modeling.reader import Declared
from bilevel.pao.ownership import levels_of, owners


def translate(model: Any) -> Any:
    """A new model with a `Follower` for each SubModel, for `bilevel.solve`, `explain`, `compare` and the rest.

    Components keep their names, but a variable moves to the block that decides it. Parameters become their values.
    """
    return Translation(model).model


class Translation:
    def __init__(self, original: Any) -> None:
        self.leader, *followers = self.levels = levels_of(original)
        self._owners = owners(followers)
        self.model = pyo.ConcreteModel(name=original.local_name)
        self.variables: dict[int, tuple[Any, Any]] = {}
        """Each variable that the model mentions and its copy, by the id of the first."""
        self._components: dict[tuple[int, Declared], Any] = {}
        self._blocks = {self.leader: self.model}
        for level in followers:
            self._blocks[level] = self._add(self.leader, level.block, Follower())
        copier = _Copier(self._variable)
        for level in self.levels:
            for objective in level.objectives:
                copy = pyo.Objective(expr=copier.walk_expression(objective.expr), sense=objective.sense)
                self._add(level, objective, copy)
            for row in level.rows:
                self._component(level, row, pyo.Constraint)[row.index()] = copier.walk_expression(row.expr)
        for level, block in self._blocks.items():
            if not level.objectives:  # any feasible point will do
                block.add_component(_unused(block, "indifferent"), pyo.Objective(expr=0))

    def _add(self, level: Declared, original: Any, copy: Any) -> Any:
        """Add the copy under the original's name, as seen from its level's block if it lies within that."""
        outer = original.parent_block()
        while outer is not None and outer is not level.block:
            outer = outer.parent_block()
        name = original.getname(fully_qualified=True, relative_to=outer)
        self._blocks[level].add_component(_unused(self._blocks[level], name), copy)
        return copy

    def _component(self, level: Declared, member: Any, kind: Callable[..., Any]) -> Any:
        """The level's copy of the component that a variable or a constraint belongs to."""
        original = member.parent_component()
        if (id(original), level) not in self._components:
            sparse = {"dense": False} if kind is pyo.Var else {}
            copy = kind(pyo.Any, **sparse) if original.is_indexed() else kind()
            self._components[id(original), level] = self._add(level, original, copy)
        return self._components[id(original), level]

    def _variable(self, variable: Any) -> Any:
        if id(variable) not in self.variables:
            copy = self._component(self._owners.get(id(variable), self.leader), variable, pyo.Var)[variable.index()]
            copy.domain, copy.fixed = variable.domain, variable.fixed
            copy.lower, copy.upper = _constant(variable.lower), _constant(variable.upper)
            copy.set_value(variable.value, skip_validation=True)
            self.variables[id(variable)] = variable, copy
        return self.variables[id(variable)][1]


def _unused(block: Any, name: str) -> str:
    while hasattr(block, name):
        name += "_"
    return name


def _constant(expression: Any) -> Any:
    """An expression's value. One that has none stays as it is, for the engine to report."""
    try:
        value = pyo.value(expression, exception=False)
    except ArithmeticError:
        return expression
    return expression if value is None else value


class _Copier(StreamBasedExpressionVisitor):
    """Keeps an expression's form, so that the certificate evaluates it as the user wrote it."""

    def __init__(self, variable: Callable[[Any], Any]) -> None:
        super().__init__()
        self._variable = variable

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _parent: Any, node: Any, _place: int) -> tuple[bool, Any]:
        if type(node) in native_types:
            return False, node
        if node.is_variable_type():
            return False, self._variable(node)
        if node.is_numeric_type() and not node.is_potentially_variable():
            return False, _constant(node)
        return node.is_expression_type(), node

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        return arguments[0] if node.is_named_expression_type() else node.create_node_with_local_data(tuple(arguments))
