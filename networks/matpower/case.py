"""A case as a grid, which goes through the same checks as one read from CSV tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import nan
from pathlib import Path

import pandas as pd

from networks import checks, schema
from networks.errors import raise_if_any
from networks.grid import TABLES, Grid, Origin, assembled
from networks.matpower import omissions, tables
from networks.matpower.arithmetic import Array
from networks.matpower.costs import costs, switching_costs
from networks.matpower.network import network
from networks.matpower.statements import read_struct
from networks.tables import Table, check_table, read_table

REPLACED = (*tables.FIELDS, "cost_curves")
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


def _read(path: Path, folder: Path | None, usual: Mapping[str, Table], for_market: bool) -> Case:
    struct = read_struct(path)
    struct.array("bus")  # first, since a file without it is no case of any version
    struct.check_version()
    base_mva, parts = struct.base_mva(), network(struct)
    frames = {"buses": parts.buses, "branches": parts.branches, "generators": parts.generators}
    if for_market:
        raise_if_any(omissions.market_faults(struct))
        frames["generators"], frames["cost_curves"] = costs(struct, parts.generators)
    if committed := usual["generators"] == schema.COMMITTED_GENERATORS:
        frames["generators"] = frames["generators"].join(switching_costs(struct))
    if folder is None:
        frames["profiles"] = pd.DataFrame({"hour": [1], "demand": [1.0]})

    def frame_of(name: str, table: Table) -> pd.DataFrame:
        if folder is None or name in REPLACED:
            return check_table(frames.get(name, pd.DataFrame(columns=[field.name for field in table.fields])), table)
        frame = read_table(folder, table)
        if any(field.name == "bus" for field in table.fields):
            stranded = frame.bus[frame.bus.isin(parts.isolated)]
            raise_if_any(table.fault(row, f"bus {bus} is isolated in {path.name}.") for row, bus in stranded.items())
        return frame

    grid = assembled(frame_of, Origin(tables.for_loading(struct, for_market, usual), for_market=for_market))
    notes = (*parts.notes, *omissions.notes(struct, grid.generators, len(grid.profiles), for_market))
    grid = replace(grid, origin=Origin(tables.for_editing(struct, for_market, usual), notes, for_market))
    if folder is not None:
        further = [replace(field, kind="number", default=nan) for field in schema.COMMITMENT if committed]
        _set_ramps(grid, read_table(folder, replace(schema.RAMPS, fields=(*schema.RAMPS.fields, *further))))
    matrices = {field: value for field, value in struct.fields.items() if not isinstance(value, str)}
    return Case(base_mva, grid, matrices)


def _set_ramps(grid: Grid, ramps: pd.DataFrame) -> None:
    generators, table = grid.generators, grid.origin.tables["generators"]
    running = replace(table, file=f"service in {table.file}")
    raise_if_any(checks.known_units(schema.RAMPS, ramps, running, generators))
    for column, limits in ramps.set_index("unit").items():
        generators[column] = generators.unit.map(limits).astype(float).fillna(generators[column])
