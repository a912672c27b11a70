"""Turns a case's bus, branch and gen tables into the grid's, by MATPOWER's conventions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from networks import limits
from networks.errors import DataError, few, listed, raise_if_any
from networks.io.matpower.columns import BUS_TYPES
from networks.io.matpower.fields import Struct
from networks.topology import islands

SOURCES = {
    "bus": {
        "bus": "BUS_I",
        "p_demand_mw": "PD",
        "q_demand_mvar": "QD",
        "shunt_mw": "GS",
        "shunt_mvar": "BS",
        "v_min_pu": "VMIN",
        "v_max_pu": "VMAX",
    },
    "branch": {
        "from_bus": "F_BUS",
        "to_bus": "T_BUS",
        "r_pu": "BR_R",
        "x_pu": "BR_X",
        "b_total_pu": "BR_B",
        "tap": "TAP",
        "shift_deg": "SHIFT",
        "angle_min_deg": "ANGMIN",
        "angle_max_deg": "ANGMAX",
        "limit_mw": "RATE_A",
        "in_service": "BR_STATUS",
    },
    "gen": {"bus": "GEN_BUS", "p_min_mw": "PMIN", "p_max_mw": "PMAX", "q_min_mvar": "QMIN", "q_max_mvar": "QMAX"},
}
"""For each of the case's tables, the column that each of the grid's comes from."""

_UNLIMITED = 1e10  # MATPOWER takes a rating from here on as none
_FULL_TURN_DEG = 360
_MOST_FAULTS = 20


@dataclass(frozen=True, eq=False)
class Network:
    """What is connected, indexed by row of the case. Branches out of service stay, and generators do not."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    isolated: list[int]
    notes: list[str]


def network(struct: Struct) -> Network:
    bus, branch, gen = (struct.table(field) for field in SOURCES)
    if bus.empty:
        raise DataError(struct.about("bus", "has no rows."))
    if len(bus) > limits.BUSES:
        raise DataError(struct.about("bus", f"has {len(bus):,} buses, and the limit is {limits.BUSES:,}."))
    raise_if_any(few(_faults(struct, bus, branch, gen), _MOST_FAULTS))
    buses, branches, generators = _buses(bus), _branches(branch), _generators(gen[gen.GEN_STATUS > 0])
    off = bus.BUS_TYPE.eq(BUS_TYPES["NONE"])
    groups = islands(buses[~off], _within(branches, buses.bus[~off]))
    active = set(buses.bus[(buses.p_demand_mw != 0) | (buses.q_demand_mvar != 0)]) | set(generators.bus)
    off |= buses.bus.isin([number for group in groups if active.isdisjoint(group) for number in group])
    connected = generators.bus.isin(buses.bus[~off])
    if not connected.any():
        raise DataError(struct.about("gen", "has no generator in service at a bus that is not isolated."))
    isolated, notes = buses.bus[off].astype(int).tolist(), []
    if isolated:
        notes.append(
            struct.about(
                "bus",
                f"has isolated buses ({listed(isolated)}). They are left out, with their branches, "
                f"{buses.p_demand_mw[off].sum():g} MW of demand and {generators.p_max_mw[~connected].sum():g} MW "
                "of generation.",
            )
        )
    buses = buses[~off]
    references = buses.bus[bus.BUS_TYPE[~off] == BUS_TYPES["REF"]].astype(int).tolist()
    slack = references[0] if references else int(buses.bus.min())
    if len(references) != 1:
        found = f"several reference buses ({listed(references)})" if references else "no reference bus"
        others = " MATPOWER would also hold the others' angles at VA; here they are free." * bool(references)
        notes.append(struct.about("bus", f"has {found}. Angles are measured from bus {slack}.{others}"))
    buses = buses.assign(is_slack=buses.bus == slack)
    return Network(buses, _within(branches, buses.bus), generators[connected], isolated, notes)


def _faults(struct: Struct, bus: pd.DataFrame, branch: pd.DataFrame, gen: pd.DataFrame) -> Iterator[str]:
    """Yield the faults that the grid's own checks could not see after the conversion."""
    for field, table in (("bus", bus), ("branch", branch), ("gen", gen)):
        for column in [*SOURCES[field].values(), *["GEN_STATUS"] * (field == "gen")]:
            for row in table.index[table[column].isna()]:
                yield struct.about_row(field, row, f"{column} is NaN.")
    for row, number in (
        bus.BUS_I[(bus.BUS_I.round() != bus.BUS_I) | (bus.BUS_I.abs() > limits.LARGEST)].dropna().items()
    ):
        yield struct.about_row("bus", row, f"BUS_I is {number:g}, but must be a whole number up to {limits.LARGEST:g}.")
    for row, kind in bus.BUS_TYPE[~bus.BUS_TYPE.isin(BUS_TYPES.values())].items():
        yield struct.about_row("bus", row, f"BUS_TYPE is {kind:g}, but must be 1, 2, 3 or 4.")
    for row, number in bus.BUS_I[bus.BUS_I.duplicated()].dropna().items():
        yield struct.about_row("bus", row, f"bus {number:.15g} is already in row {(number == bus.BUS_I).idxmax()}.")
    for field, ends in (("branch", branch.F_BUS), ("branch", branch.T_BUS), ("gen", gen.GEN_BUS)):
        for row, number in ends[~ends.isin(bus.BUS_I)].dropna().items():
            yield struct.about_row(field, row, f"{ends.name} {number:.15g} is not a bus in {struct.name}.bus.")


def _renamed(table: pd.DataFrame, field: str) -> pd.DataFrame:
    return pd.DataFrame({ours: table[theirs] for ours, theirs in SOURCES[field].items()})


def _buses(bus: pd.DataFrame) -> pd.DataFrame:
    given = (bus.VMIN != 0) | (bus.VMAX != 0)  # cases for power flow alone leave both at zero
    return _renamed(bus, "bus").assign(v_min_pu=bus.VMIN.where(given), v_max_pu=bus.VMAX.where(given))


def _branches(branch: pd.DataFrame) -> pd.DataFrame:
    limited = (branch.ANGMIN != 0) | (branch.ANGMAX != 0)  # one zero alone is a limit, as in makeAang
    return _renamed(branch, "branch").assign(
        tap=branch.TAP.where(branch.TAP != 0, 1.0),
        angle_min_deg=branch.ANGMIN.where(limited & (branch.ANGMIN > -_FULL_TURN_DEG), -np.inf),
        angle_max_deg=branch.ANGMAX.where(limited & (branch.ANGMAX < _FULL_TURN_DEG), np.inf),
        limit_mw=branch.RATE_A.where((branch.RATE_A != 0) & (branch.RATE_A < _UNLIMITED), np.inf),
        in_service=branch.BR_STATUS != 0,
    )


def _generators(gen: pd.DataFrame) -> pd.DataFrame:
    generators = _renamed(gen, "gen")
    for low, high in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        generators.loc[generators[low] <= -_UNLIMITED, low] = -np.inf
        generators.loc[generators[high] >= _UNLIMITED, high] = np.inf
    return generators.assign(unit=[unit_name(row) for row in gen.index])


def unit_name(row: int) -> str:
    return f"gen{row}"


def _within(branches: pd.DataFrame, buses: pd.Series) -> pd.DataFrame:
    return branches[branches.from_bus.isin(buses) & branches.to_bus.isin(buses)]
