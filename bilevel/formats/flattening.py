"""Turns a `Problem` into what MPS + AUX can hold, or names what it cannot."""

import math
import re
from collections.abc import Iterable
from typing import Any

from bilevel.algebra.function import Function, finite_or_infinite
from bilevel.errors import BilevelError
from bilevel.formats.instance import Instance, LinearProgram, NamedColumn, NamedRow, Objective
from bilevel.formats.reading import name_of
from bilevel.modeling.problem import Level, Problem

_LONGEST_NAME = 100  # COIN-OR's reader takes 159 characters, and GLPK's 255
_WAY_OUT = "Give a solver bilevel.reformulate(model, ...) instead."


def flattened(problem: Problem) -> Instance:
    """Followers that do not constrain each other become one, with the sum of their objectives."""
    if (family := problem.complementarity) is not None:
        raise BilevelError(f"{family.name} is a Complementarity, which these files cannot hold. {_WAY_OUT}")
    if not problem.followers:
        raise BilevelError(f"{problem.leader.block.name} has no Follower. Write it with Pyomo's model.write instead.")
    names = dict(zip(problem.variables, _names(problem.sources[j] for j in problem.variables), strict=True))
    program = LinearProgram(problem.leader.block.local_name)
    for j, name in names.items():
        column = problem.columns[j]
        _check_bounds(column.lower, column.upper, problem.sources[j])
        program.columns[name] = NamedColumn(column.lower, column.upper, column.integer)
    leader = problem.leader
    terms = _terms(leader.objective, leader.objective_source, problem, names)
    program.objective = Objective(terms, _finite(leader.objective.constant, leader.objective_source))
    if leader.sign < 0:
        program.objective = program.objective.turned()

    row_names = iter(_names(source for level in problem.levels for source in level.row_sources))
    costs: dict[str, float] = {}
    followers_rows = []
    for level in problem.levels:
        for row, source in zip(level.rows, level.row_sources, strict=True):
            name, terms = next(row_names), _terms(row.body, source, problem, names)
            _check_bounds(row.lower, row.upper, source)
            if row.is_free:
                continue
            lower, upper = (_moved(bound, row.body.constant, source) for bound in (row.lower, row.upper))
            program.rows[name] = NamedRow(terms, lower, upper)
            if level is not leader:
                _check_independent(row.body, source, level, problem)
                followers_rows.append(name)
        if level is not leader:
            own = _terms(_own_part(level), level.objective_source, problem, names)
            costs.update({names[j]: own.get(names[j], 0.0) for j in level.columns})
    return Instance(program, Objective(costs), followers_rows)


def plain_name(name: str) -> str:
    """The name without any character that would end a field, or begin a comment, a keyword or a marker."""
    cleaned = re.sub(r"[^!-~]", "_", re.sub(r"['\"]", "", name))[:_LONGEST_NAME]
    return f"_{cleaned}" if cleaned[:1] in "*$@#" or cleaned.upper() in ("MARKER", "+", "-") else cleaned


def _names(components: Iterable[Any]) -> list[str]:
    """A distinct name for each component. A name that needs no change is kept."""
    given = [name_of(component) for component in components]
    reserved, counts = set(given), dict.fromkeys(map(plain_name, given), 1)
    names: dict[str, None] = {}
    for own in given:
        name = plain = plain_name(own)
        while name in names or (name != own and name in reserved):
            counts[plain] += 1
            name = f"{plain}_{counts[plain]}"
        names[name] = None
    return list(names)


def _own_part(follower: Level) -> Function:
    """The terms of a follower's objective that hold its own variables. The others do not change its choice."""
    terms = follower.objective.terms.items()
    return Function({term: cost for term, cost in terms if Function({term: cost}).columns() & follower.owned})


def _terms(function: Function, source: Any, problem: Problem, names: dict[int, str]) -> dict[str, float]:
    if duals := [j for j in function.columns() if j not in names]:
        raise BilevelError(
            f"{source.name} uses the dual or price of {problem.sources[min(duals)].name}, "
            f"which MPS + AUX cannot hold. {_WAY_OUT}"
        )
    if not function.is_linear:
        culprits = ", ".join(problem.sources[j].name for j in sorted(function.nonlinear_part().columns())[:3])
        raise BilevelError(f"{source.name} is not linear in {culprits}, and MPS + AUX is linear. {_WAY_OUT}")
    return {names[j]: _finite(value, source) for j, value in function.linear_terms()}


def _moved(bound: float, constant: float, source: Any) -> float:
    return _finite(bound - constant, source) if math.isfinite(bound) else bound


def _finite(value: float, source: Any) -> float:
    if math.isinf(finite_or_infinite(value, 0.0)):
        raise BilevelError(f"{source.name} holds {value:g}, which counts as infinite in an MPS file. Rescale it.")
    return value


def _check_bounds(lower: float, upper: float, source: Any) -> None:
    if lower > upper:
        raise BilevelError(f"No value of {source.name} lies between {lower:g} and {upper:g}. Correct a bound.")
    if math.isfinite(upper - lower):
        _finite(upper - lower, source)


def _check_independent(body: Function, source: Any, follower: Level, problem: Problem) -> None:
    if others := body.columns() - follower.owned - problem.leader.owned:
        raise BilevelError(
            f"{source.name} uses {problem.sources[min(others)].name}, which is another follower's, and MPS + AUX "
            f"has one follower. Followers are joined only if none constrains another. {_WAY_OUT}"
        )
