"""A case as a grid, which goes through the same checks as one read from CSV tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import nan
from pathlib import Path

import pandas as pd

from networks import checks, schema
from networks.errors import few
from networks.grid import TABLES, Grid, Origin, assembled
from networks.io.folder import Folder
from networks.io.matpower import omissions, tables
from networks.io.matpower.arithmetic import Array
from networks.io.matpower.costs import costs, switching_costs
from networks.io.matpower.fields import Struct
from networks.io.matpower.network import network
from networks.io.matpower.statements import read_struct
from networks.io.parsed_tables import ParsedTables
from networks.io.tables import Table, from_rows

_REPLACED = (*tables.FIELDS, "cost_curves")
"""The tables of a grid that a case gives."""


@dataclass(frozen=True, eq=False)
class Case:
    base_mva: float
    grid: Grid
    """Buses, branches and generators are indexed by their row in the case, from 1."""
    matrices: Mapping[str, Array]
    """Every numeric field as MATPOWER would load it, for what the grid does not hold, such as base voltages."""


def read_case(path: str | Path, folder: Path | None = None, usual: Mapping[str, Table] = TABLES) -> Case:
    """A case with its costs. `folder` holds a study's other tables; without one there is one hour, at full demand."""
    return _read(Path(path), folder, usual, for_market=True)


def read_network(path: str | Path, folder: Path | None = None) -> Case:
    """Like `read_case`, but gencost is neither needed nor read, and `cost_usd_per_mwh` is NaN."""
    return _read(Path(path), folder, TABLES, for_market=False)


def beside_case(usual: Mapping[str, Table]) -> dict[str, Table]:
    """The tables that a study's folder holds if a case gives the rest."""
    further = [replace(field, kind="number", default=nan) for field in schema.COMMITMENT if _is_committed(usual)]
    ramps = replace(schema.RAMPS, fields=(*schema.RAMPS.fields, *further))
    return {name: table for name, table in usual.items() if name not in _REPLACED} | {"ramps": ramps}


def add_case(parsed: ParsedTables, path: Path, usual: Mapping[str, Table], for_market: bool = True) -> Struct:
    """Adds the case's tables to `parsed`, which has those beside it. Raises if it has no network to give."""
    struct = read_struct(path)
    struct.array("bus")  # first, since a file without it is no case of any version
    struct.check_version()
    with parsed.gathering():
        struct.base_mva()
    parts = network(struct)
    generators, points = parts.generators, from_rows([], schema.COST_CURVES).frame
    if for_market:
        parsed.faults += omissions.market_faults(struct)
        generators = generators.assign(cost_usd_per_mwh=0.0)  # so that the rest is checked if the costs are faulty
        with parsed.gathering():
            generators, points = costs(struct, parts.generators)
            generators = generators.join(switching_costs(struct)) if _is_committed(usual) else generators
    frames = {"buses": parts.buses, "branches": parts.branches, "generators": generators, "cost_curves": points}
    parsed.add_frames(tables.for_loading(struct, for_market, usual), frames)
    for name in ("renewables", "storage"):
        if parsed.has(name, "bus") and len(stranded := parsed.frames[name].bus[lambda bus: bus.isin(parts.isolated)]):
            table = parsed.tables[name]
            parsed.faults += few(
                table.fault(row, f"bus {bus} is isolated in {path.name}.") for row, bus in stranded.items()
            )
            del parsed.frames[name]["bus"]
    _set_ramps(parsed)
    if not parsed.faults:
        parsed.notes += (*parts.notes, *omissions.notes(struct, generators, len(parsed.frames["profiles"]), for_market))
    return struct


def _read(path: Path, folder: Path | None, usual: Mapping[str, Table], for_market: bool) -> Case:
    parsed, others = ParsedTables(), beside_case(usual)
    if folder is None:
        for name in ("renewables", "storage"):
            parsed.add(name, others[name], from_rows([], others[name]))
        parsed.add_frames(others, {"profiles": pd.DataFrame({"hour": [1], "demand": [1.0]})})
    else:
        Folder(folder, others.values()).read(others, "market", parsed)
    with parsed.gathering():
        struct = add_case(parsed, path, usual, for_market)
    grid = assembled(parsed, Origin({}, tuple(parsed.notes), for_market))
    matrices = {field: value for field, value in struct.fields.items() if not isinstance(value, str)}
    return Case(struct.base_mva(), grid, matrices)


def _is_committed(usual: Mapping[str, Table]) -> bool:
    return usual["generators"] == schema.COMMITTED_GENERATORS


def _set_ramps(parsed: ParsedTables) -> None:
    """Moves the ramps' columns to the generators. An empty cell leaves what the case gives."""
    if not (parsed.has("ramps", "unit") and parsed.has("generators", "unit")):
        return
    parsed.faults += few(checks.known_units(parsed, "ramps", "in service in"))
    generators, ramps = parsed.frames["generators"], parsed.frames.pop("ramps")
    table = parsed.tables.pop("ramps")
    for field in parsed.tables["generators"].fields:
        if field.name != "unit" and field.name in ramps and field.name in generators:
            given = ramps[field.name].dropna()
            if field.kind == "whole":
                broken = given[given % 1 != 0].items()
                parsed.faults += few(
                    table.fault(row, f"{field.name} is {h:g}, but must be a whole number.") for row, h in broken
                )
            values = generators.unit.map(given.set_axis(ramps.unit[given.index])).astype(float)
            generators[field.name] = values.fillna(generators[field.name]).astype(generators[field.name].dtype)
