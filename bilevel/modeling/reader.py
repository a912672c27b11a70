"""Reads a Pyomo model into a `Problem`, and writes a point back."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.mpec import Complementarity

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector, finite_or_infinite
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Column, Program, Row
from bilevel.errors import BilevelError
from bilevel.garbage import collection_paused
from bilevel.modeling.auxiliary import AuxiliaryBlock, integer_stage, is_auxiliary, with_binaries
from bilevel.modeling.complementarity import as_followers, conditions_in, with_sets
from bilevel.modeling.duals import Dual, Price, load_duals, no_duals, price_per_dual, row_of
from bilevel.modeling.expressions import Translator, number
from bilevel.modeling.follower import (
    FollowerData,
    NeedsBilevelSolve,
    PlayerData,
    around,
    follower_of,
    has_fixed_pricing,
)
from bilevel.modeling.leader import LeaderData, plays
from bilevel.modeling.problem import Level, Problem
from bilevel.modeling.size_limits import Untranslatable, naming_errors
from bilevel.modeling.transformations import blocks_around, is_rescaled, refuse_moved_booleans, refuse_transformed

_UNDERSTOOD = (Block, Constraint, Objective, Suffix, NeedsBilevelSolve)
_ADVICE = {
    "Complementarity": 'Use Follower blocks and bilevel.solve, or apply "mpec.simple_disjunction" and "gdp.bigm".',
    "Disjunct": 'Apply "gdp.bigm" or "gdp.hull" first.',
    "Disjunction": 'Apply "gdp.bigm" or "gdp.hull" first.',
    "LogicalConstraint": 'Apply "contrib.logical_to_disjunctive" and then "gdp.bigm" first.',
    "PiecewiseLinearFunction": "Use pyomo.environ.Piecewise instead.",
    "Arc": 'Apply "network.expand_arcs" first.',
}


@dataclass(eq=False)
class Declared:
    """The active components of one level."""

    block: Any
    objectives: list[Any] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)
    sets: list[Any] = field(default_factory=list)
    """Its SOS constraints, until `auxiliary` blocks stand for them."""
    conditions: list[Any] = field(default_factory=list)
    """Its complementarity conditions, until followers or SOS constraints stand for them."""
    auxiliary: tuple[Any, ...] = ()
    takes: tuple[Any, ...] = ()
    """Variables that it decides, though they are declared in another level."""


def read(model: Any) -> Problem:
    """The model of one leader as it stands now. Nothing in it is changed."""
    outside, leaders, followers = declared_levels(model)
    if leaders:
        raise BilevelError(
            f"{leaders[0].block.name} and {leaders[1].block.name} are Leaders, so the model is a game, which only "
            "bilevel.solve takes. For one leader's problem, fix the others' variables and deactivate their blocks."
        )
    if outside.conditions and not (outside.objectives or followers):
        block = AuxiliaryBlock(name="mcp", concrete=True).within(model)
        block.no_objective = Objective(expr=0)
        outside = replace(outside, objectives=[block.no_objective], auxiliary=(block,))
    return snapshot([outside], followers)[0]


@collection_paused()
def snapshot(leaders: list[Declared], followers: list[Declared]) -> tuple[Problem, list[Level]]:
    """The problem of the first leader, which owns what no other level does, and the other leaders' levels."""
    stand_ins = [Declared(block, [block.objective], _rows_of(block)) for block in as_followers(leaders[0].conditions)]
    leaders = [leaders[0], *map(_without_conditions, leaders[1:])]
    followers = [*map(_without_conditions, followers), *stand_ins]
    problem, others = _read_levels(leaders, followers)
    if any(declared.sets for declared in (*leaders, *followers)):
        responses = tuple(row for follower in problem.followers for row in follower.rows)
        pairs = zip(leaders, (problem.leader, *others), strict=True)
        leaders = [_without_sets(declared, problem, level.rows + responses) for declared, level in pairs]
        pairs = zip(followers, problem.followers, strict=True)
        followers = [_without_sets(declared, problem, level.rows) for declared, level in pairs]
        problem, others = _read_levels(leaders, followers)
    if stages := list(_integer_stages(problem, others)):
        problem, others = _read_levels(leaders, followers + stages)
    return problem, others


def _rows_of(*blocks: Any) -> list[Any]:
    return [row for block in blocks for row in block.component_data_objects(Constraint)]


def _without_conditions(player: Declared) -> Declared:
    """The player with SOS constraints for its complementarity conditions."""
    blocks = tuple(map(with_sets, player.conditions))
    sets = [sos for block in blocks for sos in block.component_data_objects(SOSConstraint)]
    return replace(player, rows=player.rows + _rows_of(*blocks), sets=player.sets + sets, auxiliary=blocks)


def _without_sets(declared: Declared, problem: Problem, binding: tuple[Row, ...]) -> Declared:
    """The level with binaries for its SOS constraints, under the bounds that these rows imply."""
    if not declared.sets:
        return declared
    lower, upper = implied_bounds(Program.assemble(problem.columns, binding, Function()))
    ranges = {id(source): (lower.item(j), upper.item(j)) for j, source in enumerate(problem.sources)}

    def bounds(variable: Any) -> tuple[float, float]:
        with naming_errors(variable):
            return (number(variable),) * 2 if variable.fixed else ranges.get(id(variable)) or _bounds(*variable.bounds)

    blocks = tuple(with_binaries(sos, bounds) for sos in declared.sets)
    return replace(declared, rows=declared.rows + _rows_of(*blocks), sets=[], auxiliary=declared.auxiliary + blocks)


def _integer_stages(problem: Problem, others: list[Level]) -> Iterator[Declared]:
    """A second follower for the integers of each follower with fixed pricing whose duals the model uses."""
    for level in problem.followers:
        if has_fixed_pricing(level.block) and not level.owned.isdisjoint(problem.integers):
            integers = tuple(problem.sources[j] for j in level.columns if problem.columns[j].integer)
            continuous = [problem.sources[j] for j in level.columns if not problem.columns[j].integer]
            if any(not each.mentioned.isdisjoint(level.duals) for each in (*problem.levels, *others)):
                stage = integer_stage(level.objective_source, level.row_sources, level.block, continuous)
                yield Declared(stage, [stage.objective], list(stage.row.values()), takes=integers)


def _read_levels(leaders: list[Declared], followers: list[Declared]) -> tuple[Problem, list[Level]]:
    reader = _Reader(followers)
    levels = [reader.level(declared) for declared in (*leaders, *followers)]
    takers = {id(variable): declared.block for declared in followers for variable in declared.takes}
    first = sum(len(follower.rows) for follower in followers)
    owned: dict[int, list[int]] = {id(level.block): [] for level in levels}
    for column in range(first, len(reader.columns)):
        owner = takers.get(id(reader.sources[column]), around(reader.sources[column], PlayerData))
        owned.get(id(owner), owned[id(leaders[0].block)]).append(column)
    levels = [replace(level, columns=tuple(owned[id(level.block)])) for level in levels]
    held = [None] * first + [variable.value for variable in reader.sources[first:]]
    start = np.array(
        [each if isinstance(each, Real) and math.isfinite(each) else math.nan for each in held], dtype=float
    )
    columns, sources = tuple(reader.columns), tuple(reader.sources)
    problem = Problem(columns, sources, levels[0], tuple(levels[len(leaders) :]), start, reader.prices)
    return problem, levels[1 : len(leaders)]


def load(problem: Problem, point: Vector) -> None:
    """Give the model a solution, and fill the import suffixes `dual` and `rc` for its followers."""
    _set_values(problem, point, all_reduced_costs=True)
    for block in problem.leader.block.block_data_objects(active=True):
        for name, ctype in (("dual", Constraint), ("rc", Var)):
            if isinstance(suffix := block.component(name), Suffix) and suffix.active and suffix.import_enabled():
                inner = (f.block for f in problem.followers if block in (f.block, *blocks_around(f.block)))
                solved = (item for follower in inner for item in follower._solved_duals.items())
                suffix.clear_all_values()
                suffix.update((key, dual) for key, dual in solved if key.ctype is ctype and not is_auxiliary(key))


def _set_values(problem: Problem, point: Vector, all_reduced_costs: bool = False) -> None:
    """Give the model's variables and duals the values of a point. A dual that does not exist is NaN there."""
    for follower in problem.followers:
        integers = [problem.sources[j] for j in follower.columns if problem.columns[j].integer]
        follower.block._solved_integers = [] if has_fixed_pricing(follower.block) else integers
    for column in problem.variables:
        problem.sources[column].set_value(point.item(column) + 0.0, skip_validation=True)
    prices: dict[int, float] = {}
    with suppress(ArithmeticError, ValueError):
        prices = {key: price.value(point) for key, price in problem.prices.items()}
    for follower in problem.followers:
        duals = zip(follower.row_sources, (point[follower.duals] + 0.0).tolist(), strict=True)
        own = [(row, dual) for row, dual in duals if follower_of(row) is follower.block]
        asked = any(each.constraint.ctype is Var for each in follower.block.component_objects(Dual))
        if (all_reduced_costs or asked) and not follower.is_complementarity:
            with suppress(ArithmeticError, ValueError):  # there is no slope at this point
                slopes = _reduced_costs(follower, point).items()
                sources = ((problem.sources[j], slope + 0.0) for j, slope in slopes if j in problem.variables)
                own += [(variable, slope) for variable, slope in sources if follower_of(variable) is follower.block]
        load_duals(follower.block, [(row, dual) for row, dual in own if not math.isnan(dual)], prices)


def _reduced_costs(follower: Level, point: Vector) -> dict[int, float]:
    """The slopes of the Lagrangian at a point."""
    slopes = {j: follower.sign * slope for j, slope in follower.objective.slopes(point).items()}
    for dual, row in zip(point[follower.duals].tolist(), follower.rows, strict=True):
        for j, slope in row.body.slopes(point).items():
            slopes[j] = slopes.get(j, 0.0) - dual * slope
    return slopes


def _lagrangian(follower: Level) -> Function:
    """In the user's sense, and without the bounds. Its slope in a variable is that one's reduced cost."""
    terms = (row.body * Function.column(dual, -1.0) for dual, row in zip(follower.duals, follower.rows, strict=True))
    return Function.sum([follower.objective * follower.sign, *terms])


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
    leaders, followers, sets, conditions = [], [], list[Any](), list[Any]()
    for block in model.block_data_objects(active=True):
        if isinstance(block, FollowerData):
            _refuse_nesting(block, follower_of(block))
            followers.append(Declared(block))
        elif isinstance(block, LeaderData):
            _refuse_nesting(block, around(block, PlayerData))
            if plays(block):
                leaders.append(Declared(block))
        refuse_unread(block, SOSConstraint, Complementarity)
        conditions += conditions_in(block)
        families = block.component_objects(SOSConstraint, active=True, descend_into=False)
        sets += (sos for family in families for sos in family.values() if sos.active)
    refuse_moved_booleans(model, lambda component: around(component, PlayerData))
    outside, leaders = Declared(model), leaders if len(leaders) > 1 else []
    levels = {id(level.block): level for level in (*leaders, *followers)}
    for component in model.component_data_objects((Constraint, Objective), active=True):
        level = levels.get(id(around(component, PlayerData)), outside)
        (level.rows if component.ctype is Constraint else level.objectives).append(component)
    for sos in sets:
        levels.get(id(around(sos, PlayerData)), outside).sets.append(sos)
    for condition in conditions:
        levels.get(id(around(condition, PlayerData)), outside).conditions.append(condition)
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
        self.prices: dict[int, Function] = {}
        self._known: dict[int, Function] = {}
        self._translator = Translator(self._variable)
        self._followers = {id(follower.block): follower for follower in followers}
        self._slopes: dict[int, dict[int, Function]] = {}
        self._reading: Declared | None = None

    def level(self, declared: Declared) -> Level:
        objective, self._reading = _only_objective(declared), declared
        sign = 1 if objective.is_minimizing() else -1
        with naming_errors(objective):
            function = self._translator.translate(objective.expr) * sign
        rows = tuple(self._row(row) for row in declared.rows)
        first = self.dual_columns.get(id(declared.rows[0])) if rows else None
        duals = range(0) if first is None else range(first, first + len(rows))
        asserted = isinstance(declared.block, FollowerData) and declared.block.parent_component()._asserted_convex
        sources = tuple(declared.rows)
        return Level(declared.block, (), function, sign, objective, rows, sources, duals, asserted, declared.auxiliary)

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
        is_reduced_cost = row is not None and row.ctype is Var and id(follower_of(row)) in self._followers
        if id(row) not in self.dual_columns and not is_reduced_cost:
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
        if is_reduced_cost:
            return self._reduced_cost(row)
        dual = Function.column(self.dual_columns[id(row)])
        if placeholder.ctype is Dual:
            return dual
        self.prices[id(placeholder)] = price = dual * price_per_dual(placeholder, self._variable)
        return price

    def _reduced_cost(self, variable: Any) -> Function:
        block, reading = follower_of(variable), self._reading
        if reading is not None and id(reading.block) in self._followers:
            raise Untranslatable(
                f"uses the reduced cost of {variable.name}, which only a leader may. "
                "Write that variable's bound as a Constraint, and use its dual"
            )
        if variable.fixed:
            raise Untranslatable(f"uses the reduced cost of {variable.name}, which is fixed. Give it equal bounds")
        if id(block) not in self._slopes:
            translator, self._translator = self._translator, Translator(self._variable)  # that one is in mid-walk
            lagrangian = _lagrangian(self.level(self._followers[id(block)]))
            self._translator, self._reading = translator, reading
            own = {j for j in lagrangian.columns() if follower_of(self.sources[j]) is block}
            if not has_fixed_pricing(block) and (integers := [j for j in own if self.columns[j].integer]):
                raise no_duals(variable, self.sources[min(integers)])
            self._slopes[id(block)] = lagrangian.gradient(own)
        return self._slopes[id(block)].get(min(self._variable(variable).columns()), Function())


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
