"""A case as a radial feeder: one source, and any other generator at its set output."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from networks import radial
from networks.errors import DataError, raise_if_any
from networks.io.matpower.case import read_network
from networks.io.matpower.columns import BUS, BUS_TYPES, GEN
from networks.io.tables import Table, check_table


@dataclass(frozen=True, eq=False)
class FeederCase:
    base_mva: float
    source_pu: float
    buses: pd.DataFrame
    branches: pd.DataFrame
    tables: dict[str, Table]
    """What the two may hold, and what messages call them."""
    notes: list[str]


def read_feeder_case(path: Path) -> FeederCase:
    case = read_network(path)
    grid, named = case.grid, case.grid.origin.tables
    gen = pd.DataFrame(case.matrices["gen"][grid.generators.index - 1], index=grid.generators.bus.to_numpy())
    output = gen[[GEN["PG"] - 1, GEN["QG"] - 1]].set_axis(["p_generation_mw", "q_generation_mvar"], axis=1)
    at_source, types = gen.index == grid.slack_bus, case.matrices["bus"][grid.buses.index - 1, BUS["BUS_TYPE"] - 1]
    regulated = grid.buses.bus[grid.buses.bus.isin(gen.index[~at_source]) & (types != BUS_TYPES["PQ"])]
    raise_if_any(
        named["buses"].fault(
            row,
            f"bus {bus} holds its voltage, and in a feeder only the source, bus {grid.slack_bus}, does. "
            "Give it type 1 to hold its generators at PG and QG instead.",
        )
        for row, bus in regulated.items()
    )
    buses = grid.buses.join(output[~at_source].groupby(level=0).sum(), on="bus")
    tables = {}
    for name, table in radial.TABLES.items():
        wider = {field.name: field for field in named[name].fields if field.name != "r_pu"}
        fields = tuple(wider.get(field.name, field) for field in table.fields)
        tables[name] = replace(table, file=named[name].file, fields=fields)
    source_pu = float(gen[GEN["VG"] - 1][at_source].iloc[0]) if at_source.any() else 1.0
    if not 0 < source_pu < 2:
        raise DataError(
            f"{path.name}: VG of the source's generator is {source_pu:g}, but must be a voltage in per unit."
        )
    frames = check_table(buses, tables["buses"]), check_table(grid.branches, tables["branches"])
    return FeederCase(case.base_mva, source_pu, *frames, tables, list(grid.origin.notes))
