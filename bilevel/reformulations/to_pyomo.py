"""Writes the optimality conditions as plain Pyomo, in the user's names and units."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from bilevel.algebra.function import Function, Vector, finite_or_none
from bilevel.algebra.program import BINARY, Column, Row
from bilevel.algebra.to_pyomo import as_pyomo
from bilevel.modeling.auxiliary import is_auxiliary
from bilevel.reformulations import binary_expansion, strong_duality
from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.kkt import Conditions
from bilevel.reformulations.single_level import Reformulation

_NONNEGATIVE = Column(0.0)


@dataclass(frozen=True)
class Ranges:
    """Bounds, in the user's units, that are proved for the points that the single-level model must keep."""

    columns: tuple[Vector, Vector]
    slacks: Vector
    multipliers: Vector


def write(
    block: Any, conditions: Conditions, reformulation: Reformulation, ranges: Ranges | None, in_place: bool
) -> dict[int, Any]:
    """Fill the block, and give the Pyomo variable of each column. In place, the user's own variables serve."""
    problem, leader = conditions.problem, conditions.leader
    names = _names([*problem.sources, *leader.row_sources])
    variables = {column: names[id(problem.sources[column])] for column in problem.variables}
    multipliers = {
        side.multiplier: side.named(names[id(side.source)])
        for follower in conditions.followers
        for side in follower.sides
    }
    multipliers |= {f.weight: f.level.objective_source.name for f in conditions.followers if f.weight is not None}
    builder = _builder(conditions, reformulation, ranges, variables | multipliers)
    writer = _BlockWriter(block, builder)
    if in_place:
        writer.columns |= {column: problem.sources[column] for column in variables}
        if auxiliary := [j for j in variables if is_auxiliary(problem.sources[j])]:
            writer.add_variables("variable", [(j, variables[j], conditions.columns[j]) for j in auxiliary])
    else:
        writer.add_variables("variable", [(j, name, conditions.columns[j]) for j, name in variables.items()])
        for column in np.flatnonzero(~np.isnan(problem.start)).tolist():
            writer.columns[column].set_value(problem.start.item(column), skip_validation=True)
    writer.add_variables("multiplier", [(j, name, conditions.columns[j]) for j, name in multipliers.items()])
    if reformulation.encodings is not None:
        block.pairs = pyo.Set(initialize=[multipliers[side.multiplier] for side in conditions.pairs])
    writer.add_builder_columns()
    objective = Function.sum([leader.objective, *builder.costs]) * leader.sign
    block.objective = pyo.Objective(expr=writer.expression(objective), sense=leader.sign)
    rows = (each for level in conditions.levels for each in zip(level.row_sources, level.rows, strict=True))
    writer.add_rows("row", ((names[id(source)], row) for source, row in rows))
    slopes = (item for follower in conditions.followers for item in follower.stationarity.items())
    writer.add_rows("stationarity", ((variables[column], Row(slope)) for column, slope in slopes))
    if norms := [(f.level.block.name, Row(f.norm, 1.0, 1.0)) for f in conditions.followers if f.norm is not None]:
        writer.add_rows("norm", norms)
    writer.add_builder_rows()
    return {column: writer.columns[column] for column in variables | multipliers}


def _names(components: list[Any]) -> dict[int, str]:
    """Pyomo's names, by identity. Pyomo itself would work out each family's name again for every member."""
    families = {id(family): family for family in (component.parent_component() for component in components)}
    stems = {key: family.name for key, family in families.items()}
    return {
        id(each): stems[id(family)] + ("" if family is each else index_repr(each.index()))
        for each in components
        for family in [each.parent_component()]
    }


def _builder(
    conditions: Conditions, reformulation: Reformulation, ranges: Ranges | None, names: Mapping[int, str]
) -> ProgramBuilder:
    builder = ProgramBuilder(len(conditions.columns))
    if reformulation.encodings is None:
        strong_duality.write(builder, conditions)
    for number, (side, encoding) in enumerate(zip(conditions.pairs, reformulation.encodings or (), strict=False)):
        key, proved = names[side.multiplier], ranges and (ranges.slacks.item(number), ranges.multipliers.item(number))
        slack = builder.add("slack", key, _NONNEGATIVE)
        builder.rows.append(("slack_value", key, Row(Function({**side.slack.terms, (slack,): -1.0}))))
        most = encoding.guess or proved or (np.inf, np.inf)
        encoding.write(builder, Pair(key, Function.column(slack), side.multiplier, *most))
    if reformulation.grids and ranges:
        functions = [conditions.leader.objective, *(row.body for level in conditions.levels for row in level.rows)]
        functions += [slope for follower in conditions.followers for slope in follower.stationarity.values()]
        gaps = [row.body for family, _, row in builder.rows if family == strong_duality.FAMILY]
        products = list(binary_expansion.products_of(reformulation.grids, [*functions, *gaps]))
        binary_expansion.write(
            builder, reformulation.grids, products, ranges.columns, np.ones(builder.width), names.__getitem__
        )
    return builder


def _never() -> bool:
    return False


def _domain(column: Column) -> Any:
    return pyo.Reals if not column.integer else pyo.Binary if column == BINARY else pyo.Integers


class _BlockWriter:
    """A block under construction. Components keep their rules, so none gets one that could not be pickled."""

    def __init__(self, block: Any, builder: ProgramBuilder) -> None:
        self._block, self._builder = block, builder
        self.columns: dict[int, Any] = {}

    def expression(self, function: Function) -> Any:
        return as_pyomo(self._builder.restated(function), self.columns)

    def _add(self, name: str, component: Any) -> Any:
        self._block.add_component(name, component)
        return component

    def add_variables(self, name: str, members: Sequence[tuple[int, Hashable, Column]]) -> None:
        usual = members[len(members) // 2][2] if members else Column()
        bounds = finite_or_none(usual.lower), finite_or_none(usual.upper)
        variables = self._add(name, pyo.Var([key for _, key, _ in members], within=_domain(usual), bounds=bounds))
        if name == "slack":  # Pyomo's appsi interfaces take any component of this name for a Suffix
            variables.import_enabled = _never
        for (index, _, column), variable in zip(members, variables.values(), strict=True):
            if column is not usual and column != usual:
                variable.domain = _domain(column)
                variable.bounds = finite_or_none(column.lower), finite_or_none(column.upper)
            self.columns[index] = variable

    def add_rows(self, name: str, members: Iterable[tuple[Hashable, Row]]) -> None:
        relations = {key: self._relation(row) for key, row in members}
        self._add(name, pyo.Constraint(list(relations), rule=relations))

    def _relation(self, row: Row) -> Any:
        body = self.expression(row.body)
        if isinstance(body, float):
            return pyo.Constraint.Skip if row.lower <= body <= row.upper else pyo.Constraint.Infeasible
        if row.lower == row.upper:
            return EqualityExpression((body, row.lower))
        if row.lower == -math.inf and row.upper < math.inf:
            return InequalityExpression((body, row.upper), False)
        return finite_or_none(row.lower), body, finite_or_none(row.upper)

    def add_builder_columns(self) -> None:
        families = defaultdict(list)
        for index, new in enumerate(self._builder.columns, self._builder.width):
            if new.family in self._builder.parameters:
                self.columns[index] = self._add(new.family, pyo.Param(initialize=new.column.lower, mutable=True))
            else:
                families[new.family].append((index, new.key, new.column))
        for family, members in families.items():
            self.add_variables(family, members)

    def add_builder_rows(self) -> None:
        builder, columns = self._builder, self.columns
        families = defaultdict(list)
        for family, key, row in builder.rows:
            families[family].append((key, row))
        for family, members in families.items():
            self.add_rows(family, members)
        for family in dict.fromkeys(family for family, *_ in builder.sos1):
            sets = {key: [columns[j] for j in pair] for each, key, pair in builder.sos1 if each == family}
            self._add(family, pyo.SOSConstraint(list(sets), rule=_Lookup(sets), sos=1))
        if builder.complements:
            pairs = self._add("complements", Complementarity(list(builder.complements)))
            for key, (slack, multiplier) in builder.complements.items():
                pairs.add(key, complements(columns[slack] >= 0, columns[multiplier] >= 0))
        if builder.indicators:
            choices = self._add("indicator", Disjunction(list(builder.indicators)))
            for key, triple in builder.indicators.items():
                binding, slack, multiplier = (columns[j] for j in triple)
                choices[key] = [[binding == 1, slack == 0], [binding == 0, multiplier == 0]]


class _Lookup:
    """A rule that gives each index what was listed for it."""

    def __init__(self, members: Mapping[Hashable, Any]) -> None:
        self._members = members

    def __call__(self, _block: Any, key: Hashable) -> Any:
        return self._members[key]
