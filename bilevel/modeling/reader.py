"""Reads a Pyomo model into a `Problem`, and writes a point back."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector, finite_or_infinite
from bilevel.algebra.program import Column, Row
from bilevel.errors import BilevelError
from bilevel.modeling.duals import Dual, Price, load_duals, price_per_dual, row_of
from bilevel.modeling.expressions import Translator, number
from bilevel.modeling.follower import FollowerData, NeedsBilevelSolve, PlayerData, around, follower_of
from bilevel.modeling.leader import LeaderData, plays
from bilevel.modeling.problem import Level, Problem
from bilevel.modeling.size_limits import Untranslatable, naming_errors
from bilevel.modeling.transformations import (
    COMPLEMENTARITY_ADVICE,
    blocks_around,
    is_rescaled,
    refuse_moved_booleans,
    refuse_transformed,
)

_UNDERSTOOD = (Block, Constraint, Objective, Suffix, NeedsBilevelSolve)
_ADVICE = {
    "Complementarity": COMPLEMENTARITY_ADVICE,
    "Disjunct": 'Apply "gdp.bigm" or "gdp.hull" first.',
    "Disjunction": 'Apply "gdp.bigm" or "gdp.hull" first.',
    "LogicalConstraint": 'Apply "contrib.logical_to_disjunctive" and then "gdp.bigm" first.',
    "Arc": 'Apply "network.expand_arcs" first.',
}


@dataclass(eq=False)
class Declared:
    """The active components of one level."""

    block: Any
    objectives: list[Any] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)


def read(model: Any) -> Problem:
    """The model of one leader as it stands now. Nothing in it is changed."""
    outside, leaders, followers = declared_levels(model)
    if leaders:
        raise BilevelError(
            f"{leaders[0].block.name} and {leaders[1].block.name} are Leaders, so the model is a game, which only "
            "bilevel.solve takes. For one leader's problem, fix the others' variables and deactivate their blocks."
        )
    return snapshot([outside], followers)[0]


def snapshot(leaders: list[Declared], followers: list[Declared]) -> tuple[Problem, list[Level]]:
    """The problem of the first leader, which owns what no other level does, and the other leaders' levels."""
    reader = _Reader(followers)
    levels = [reader.level(declared) for declared in (*leaders, *followers)]
    first = sum(len(follower.rows) for follower in followers)
    owned: dict[int, list[int]] = {id(level.block): [] for level in levels}
    for column in range(first, len(reader.columns)):
        owned.get(id(around(reader.sources[column], PlayerData)), owned[id(leaders[0].block)]).append(column)
    levels = [replace(level, columns=tuple(owned[id(level.block)])) for level in levels]
    held = [None] * first + [variable.value for variable in reader.sources[first:]]
    start = np.array(
        [each if isinstance(each, Real) and math.isfinite(each) else math.nan for each in held], dtype=float
    )
    problem = Problem(tuple(reader.columns), tuple(reader.sources), levels[0], tuple(levels[len(leaders) :]), start)
    return problem, levels[1 : len(leaders)]


def load(problem: Problem, point: Vector) -> None:
    """Give the model a solution, and fill any `dual` suffix that imports with the followers' duals."""
    _set_values(problem, point)
    for block in problem.leader.block.block_data_objects(active=True):
        if isinstance(suffix := block.component("dual"), Suffix) and suffix.active and suffix.import_enabled():
            suffix.clear_all_values()
            for follower in problem.followers:
                if block is follower.block or block in blocks_around(follower.block):
                    suffix.update(follower.block._solved_duals)


def _set_values(problem: Problem, point: Vector) -> None:
    """Give the model's variables and duals the values of a point. A dual that does not exist is NaN there."""
    for follower in problem.followers:
        follower.block._solved_integers = [problem.sources[j] for j in follower.columns if problem.columns[j].integer]
    for column in problem.variables:
        problem.sources[column].set_value(point.item(column) + 0.0, skip_validation=True)
    for follower in problem.followers:
        duals = zip(follower.row_sources, (point[follower.duals] + 0.0).tolist(), strict=True)
        own = ((row, dual) for row, dual in duals if follower_of(row) is follower.block)
        load_duals(follower.block, [(row, dual) for row, dual in own if not math.isnan(dual)])


@contextmanager
def loaded(problem: Problem, point: Vector) -> Iterator[None]:
    """Load a point into the model for the duration of the context, and then restore the earlier values."""
    variables = [problem.sources[column] for column in problem.variables]
    before = [(variable.value, variable.stale) for variable in variables]
    duals = [list(follower.block._solved_duals.items()) for follower in problem.followers]
    try:
        _set_values(problem, point)
        yield
    finally:
        for variable, (value, stale) in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
            variable.stale = stale
        for follower, solved in zip(problem.followers, duals, strict=True):
            load_duals(follower.block, solved)


def declared_levels(model: Any) -> tuple[Declared, list[Declared], list[Declared]]:
    """What is outside all players, the leaders if there are several, and the followers.

    A component belongs where it is declared, not referenced.
    """
    if not isinstance(model, BlockData):
        raise BilevelError(f"Expected a Pyomo ConcreteModel, not {type(model).__name__}.")
    refuse_abstract(model)
    if isinstance(model, PlayerData):
        raise BilevelError(f"{model.name} is a {_role(model)}. Pass the model that holds it.")
    leaders, followers = [], []
    for block in model.block_data_objects(active=True):
        if isinstance(block, FollowerData):
            _refuse_nesting(block, follower_of(block))
            followers.append(Declared(block))
        elif isinstance(block, LeaderData):
            _refuse_nesting(block, around(block, PlayerData))
            if plays(block):
                leaders.append(Declared(block))
        refuse_unread(block)
        if isinstance(block, PlayerData):
            refuse_moved_booleans(block)
    outside, leaders = Declared(model), leaders if len(leaders) > 1 else []
    levels = {id(level.block): level for level in (*leaders, *followers)}
    for component in model.component_data_objects((Constraint, Objective), active=True):
        level = levels.get(id(around(component, PlayerData)), outside)
        (level.rows if component.ctype is Constraint else level.objectives).append(component)
    return outside, leaders, followers


def refuse_abstract(model: Any) -> None:
    if not model.is_constructed():
        raise BilevelError(f"{model.name} is abstract. Pass model.create_instance(data) instead.")


def refuse_unread(block: Any, *also_read: type) -> None:
    """Refuse an active component of a type that would otherwise be ignored, such as a disjunction."""
    refuse_transformed(block)
    for component in block.component_objects(active=True, descend_into=False):
        unknown = isinstance(component, ActiveComponent) and component.ctype not in (*_UNDERSTOOD, *also_read)
        if unknown and any(data.active for data in getattr(component, "values", lambda: [])()):
            advice = _ADVICE.get(component.ctype.__name__, "Write it with ordinary constraints and binaries.")
            reason = getattr(component.ctype, "_refusal", f"which bilevel does not read. {advice}")
            raise BilevelError(f"{component.name} is a {component.ctype.__name__}, {reason}")


def _role(block: Any) -> str:
    return "Follower" if isinstance(block, FollowerData) else "Leader"


def _refuse_nesting(block: Any, outer: Any) -> None:
    if outer is not None:
        raise BilevelError(
            f"{block.name} is a {_role(block)} inside the {_role(outer)} {outer.name}, which makes three "
            f"levels. Only two are supported: declare {_role(block).lower()}s side by side."
        )


class _Reader:
    """Numbers the columns as it meets them."""

    def __init__(self, followers: list[Declared]) -> None:
        self.sources = [row for follower in followers for row in follower.rows]
        self.columns = [Column()] * len(self.sources)
        self.dual_columns = {id(row): column for column, row in enumerate(self.sources)}
        self._known: dict[int, Function] = {}
        self._translator = Translator(self._variable)

    def level(self, declared: Declared) -> Level:
        objective = _only_objective(declared)
        sign = 1 if objective.is_minimizing() else -1
        with naming_errors(objective):
            function = self._translator.translate(objective.expr) * sign
        rows = tuple(self._row(row) for row in declared.rows)
        first = self.dual_columns.get(id(declared.rows[0])) if rows else None
        duals = range(0) if first is None else range(first, first + len(rows))
        asserted = isinstance(declared.block, FollowerData) and declared.block.parent_component()._asserted_convex
        return Level(declared.block, (), function, sign, objective, rows, tuple(declared.rows), duals, asserted)

    def _row(self, constraint: Any) -> Row:
        with naming_errors(constraint):
            lower, body, upper = constraint.to_bounded_expression()
            return to_rounding(Row(self._translator.translate(body), *_bounds(lower, upper)))

    def _variable(self, variable: Any) -> Function:
        if id(variable) not in self._known:
            self._known[id(variable)] = self._first_meeting(variable)
        return self._known[id(variable)]

    def _first_meeting(self, variable: Any) -> Function:
        if variable.ctype in (Dual, Price):
            return self._placeholder(variable)
        if variable.fixed:
            return Function.number(number(variable))
        with naming_errors(variable):
            if variable.ctype is not Var:
                raise Untranslatable('is a derivative. Discretise the model first, as with "dae.finite_difference"')
            if not (variable.is_continuous() or variable.is_integer()):
                raise Untranslatable("has a domain with gaps. Use an interval of reals or of integers")
            lower, upper = _bounds(*variable.bounds)
        if variable.is_integer():
            lower = math.ceil(lower - tolerances.CERTIFICATE) if math.isfinite(lower) else lower
            upper = math.floor(upper + tolerances.CERTIFICATE) if math.isfinite(upper) else upper
        self.columns.append(Column(lower, upper, variable.is_integer()))
        self.sources.append(variable)
        return Function.column(len(self.columns) - 1)

    def _placeholder(self, placeholder: Any) -> Function:
        row = row_of(placeholder)
        if id(row) not in self.dual_columns:
            name = "a deleted constraint" if row is None else row.name
            raise Untranslatable(
                f"uses the dual of {name}, which is not an active constraint of a follower in this model. "
                "Activate that constraint, or do not use its dual"
            )
        if placeholder.fixed or placeholder.has_lb() or placeholder.has_ub():
            raise Untranslatable(
                f"uses a dual or price of {row.name} that has been fixed or given bounds. "
                "State that bound as a constraint of the leader"
            )
        priced = placeholder.parent_component().sources[placeholder.index()][1] if placeholder.ctype is Price else row
        if is_rescaled(follower_of(row), priced):
            raise Untranslatable(
                f"uses a dual or price of {row.name}, whose unit core.scale_model has changed. "
                "Solve the model unscaled: bilevel scales it by itself"
            )
        dual = Function.column(self.dual_columns[id(row)])
        if placeholder.ctype is Dual:
            return dual
        return dual * price_per_dual(placeholder, self._variable)


def to_rounding(row: Row) -> Row:
    """Relax a constant constraint that is violated only by rounding, as when variables are fixed at a solution."""
    level = row.body.constant
    miss = max(row.lower - level, level - row.upper) / max(1.0, abs(level))
    return row.met_at(level) if row.body.is_constant and miss <= tolerances.CERTIFICATE else row


def _bounds(lower: Any, upper: Any) -> tuple[float, float]:
    low = finite_or_infinite(None if lower is None else number(lower), -math.inf)
    high = finite_or_infinite(None if upper is None else number(upper), math.inf)
    if low == math.inf or high == -math.inf:
        raise Untranslatable("must equal or pass an infinite bound. Check its data")
    return low, high


def _only_objective(declared: Declared) -> Any:
    block, objectives = declared.block, declared.objectives
    role = _role(block).lower()
    who = f"The {role} {block.name}" if isinstance(block, PlayerData) and block.name != role else f"The {role}"
    if not objectives:
        where = "on it" if isinstance(block, PlayerData) else f"on the model {block.name!r}, outside its followers"
        nash = " Followers with no leader are a game, which only bilevel.solve takes."
        raise BilevelError(
            f"{who} has no active objective. Declare one {where}; Objective(expr=0) accepts any feasible point."
            + nash * (not isinstance(block, PlayerData))
        )
    if len(objectives) > 1:
        raise BilevelError(
            f"{who} has {len(objectives)} active objectives: {', '.join(o.name for o in objectives)}. "
            "Deactivate all but one, or move each follower's into a bilevel.Follower block."
        )
    return objectives[0]
