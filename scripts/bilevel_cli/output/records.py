"""A model's solution, or a comparison of methods, as the content of a result folder."""

import json
from dataclasses import asdict
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import bilevel as bl
from formulations.report.folder import Record, proof

SOLUTION_TABLES = ("players", "values", "duals")
COMPARISON_TABLES = ("routes",)


def solution(model: Any, result: bl.Result) -> Record:
    """Without a solution the model still holds its starting values, which are not reported."""
    has_solution = result.objective is not None
    values, duals = (_values(model), _duals(model)) if has_solution else ([], [])
    figures = {
        **proof(result),
        "objective": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "assumptions": result.assumptions,
        "discretised": result.discretised,
        "stationarity": result.stationarity and asdict(result.stationarity),
        "players": {name: asdict(player) for name, player in result.players.items()},
        "values": {name: value for name, _, value in values},
        "duals": {name: dual for name, _, dual in duals},
    }
    tables = {
        "values": pd.DataFrame(values, columns=["variable", "level", "value"]),
        "duals": pd.DataFrame(duals, columns=["constraint", "follower", "dual"]),
    }
    if result.players:
        players = pd.DataFrame(map(asdict, result.players.values()), index=list(result.players), dtype=float)
        tables = {"players": players.reset_index(names="player"), **tables}
    return Record(figures, tables if has_solution else {})


def comparison(routes: pd.DataFrame) -> Record:
    return Record({"routes": json.loads(routes.to_json(orient="records", double_precision=15))}, {"routes": routes})


def _blocks(model: Any, kind: type) -> list[Any]:
    return [block for block in model.block_data_objects(active=True) if isinstance(block.parent_component(), kind)]


def _values(model: Any) -> list[tuple[str, str, float | None]]:
    """The leaders' variables, then each follower's."""
    leaders, followers = (
        {id(v): block.name for block in _blocks(model, kind) for v in block.component_data_objects(pyo.Var)}
        for kind in (bl.Leader, bl.Follower)
    )
    owners = leaders | followers
    variables = sorted(model.component_data_objects(pyo.Var, active=True), key=lambda v: id(v) in followers)
    name = bl.formats.name_of
    return [(name(v), owners.get(id(v), "leader"), None if v.value is None else float(v.value)) for v in variables]


def _duals(model: Any) -> list[tuple[str, str, float | None]]:
    # Listed first, because asking for a dual adds a component to the block.
    followers = _blocks(model, bl.Follower)
    rows = [(row, f.name) for f in followers for row in f.component_data_objects(pyo.Constraint, active=True)]
    return [(bl.formats.name_of(row), follower, _dual(row)) for row, follower in rows]


def _dual(row: Any) -> float | None:
    try:
        return bl.dual(row).value
    except bl.BilevelError:  # its follower has integers
        return None
