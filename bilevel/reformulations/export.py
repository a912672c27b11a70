"""Writes the optimality conditions as a plain Pyomo model, in the user's names and units."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from bilevel.algebra.function import Function
from bilevel.algebra.program import Column, Row
from bilevel.certificate import Certificate, certify
from bilevel.errors import BilevelError
from bilevel.modeling.reader import load
from bilevel.reformulations.conditions import Conditions, Limit

_OPERATIONS = {"exp": pyo.exp, "log": pyo.log, "sin": pyo.sin, "cos": pyo.cos, "abs": abs}

Bounds = Mapping[int, tuple[float, float]]
"""The largest slack and multiplier, by the multiplier's column."""


@dataclass(frozen=True, eq=False)
class Origin:
    """The way back from a single-level model to the bilevel one."""

    _conditions: Conditions
    _columns: dict[int, Any]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Origin":
        """A clone of the single-level model leads back to the same original."""
        return Origin(self._conditions, deepcopy(self._columns, memo))

    def load(self) -> Certificate:
        """Load the single-level model's values into the original's variables and duals, and check them.

        The certificate says whether the point is feasible for the bilevel model, not whether it is the best.
        """
        if all(variable.value is None for variable in self._columns.values()) and self._columns:
            raise BilevelError("The single-level model has no values yet. Solve it first.")
        # A solver leaves out a variable that no row needs; any value within its bounds will do.
        point = np.array([min(max(0.0, column.lower), column.upper) for column in self._conditions.columns])
        for column, variable in self._columns.items():
            if variable.value is not None:
                point[column] = variable.value
        answer = self._conditions.to_problem(point)
        load(self._conditions.problem, answer)
        return certify(self._conditions.problem, answer)


def to_pyomo(conditions: Conditions, big_m: Bounds | None) -> pyo.ConcreteModel:
    """Complementarity becomes binaries if there are bounds for them, and SOS1 sets if not."""
    problem, leader = conditions.problem, conditions.leader
    limits = {name_of(limit): limit for follower in conditions.followers for limit in follower.limits}
    names = {column: problem.sources[column].name for column in problem.variables}
    m = pyo.ConcreteModel(f"KKT form of {leader.block.name}")
    m.variable = _variables({name: conditions.columns[column] for column, name in names.items()})
    m.multiplier = _variables({name: conditions.columns[limit.multiplier] for name, limit in limits.items()})
    columns = {column: m.variable[name] for column, name in names.items()}
    columns |= {limit.multiplier: m.multiplier[name] for name, limit in limits.items()}

    def expression(function: Function) -> Any:
        return function.render(columns, _OPERATIONS, pyo.quicksum)

    def constraints(rows: Mapping[str, Row]) -> Any:
        def rule(_: Any, name: str) -> Any:
            row = rows[name]
            if row.body.is_constant:
                return pyo.Constraint.Skip if row.lower <= row.body.constant <= row.upper else pyo.Constraint.Infeasible
            if row.lower == row.upper:
                return expression(row.body) == row.lower
            return (_finite(row.lower), expression(row.body), _finite(row.upper))

        return pyo.Constraint(list(rows), rule=rule)

    sense = pyo.minimize if leader.sign > 0 else pyo.maximize
    m.objective = pyo.Objective(expr=expression(leader.objective * leader.sign), sense=sense)
    levels = (leader, *(follower.level for follower in conditions.followers))
    m.row = constraints(
        {source.name: row for level in levels for row, source in zip(level.rows, level.row_sources, strict=True)}
    )
    m.stationarity = constraints(
        {names[j]: Row(slope) for follower in conditions.followers for j, slope in follower.stationarity.items()}
    )
    pairs = {name: limit for name, limit in limits.items() if limit.side != "equal"}
    m.pairs = pyo.Set(initialize=list(pairs))
    m.slack = pyo.Var(m.pairs, within=pyo.NonNegativeReals)
    m.slack_value = pyo.Constraint(m.pairs, rule=lambda m, k: m.slack[k] == expression(pairs[k].slack))
    if big_m is None:
        m.complementarity = pyo.SOSConstraint(m.pairs, rule=lambda m, k: [m.slack[k], m.multiplier[k]], sos=1)
    else:
        most = {name: big_m[limit.multiplier] for name, limit in pairs.items()}
        m.binding = pyo.Var(m.pairs, within=pyo.Binary)
        m.slack_off = pyo.Constraint(m.pairs, rule=lambda m, k: m.slack[k] <= most[k][0] * (1 - m.binding[k]))
        m.multiplier_off = pyo.Constraint(m.pairs, rule=lambda m, k: m.multiplier[k] <= most[k][1] * m.binding[k])
    m.origin = Origin(conditions, columns)
    return m


def name_of(limit: Limit) -> str:
    return str(limit.source.name) if limit.side == "equal" else f"{limit.source.name}:{limit.side}"


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _variables(columns: Mapping[str, Column]) -> Any:
    def domain(_: Any, name: str) -> Any:
        return pyo.Integers if columns[name].integer else pyo.Reals

    return pyo.Var(
        list(columns),
        within=domain,
        bounds=lambda _, name: (_finite(columns[name].lower), _finite(columns[name].upper)),
    )
