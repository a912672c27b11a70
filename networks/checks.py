"""Consistency checks across a grid's columns and tables. Each yields its faults as sentences."""

from collections.abc import Iterator
from itertools import pairwise

import pandas as pd

from networks import schema
from networks.errors import nearest
from networks.tables import Table
from networks.topology import islands

_POWER_CURVE = ["cut_in_m_per_s", "rated_m_per_s", "cut_out_m_per_s"]
_MOST_BUSES_NAMED = 10


def faults(
    *,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    generators: pd.DataFrame,
    renewables: pd.DataFrame,
    storage: pd.DataFrame,
    profiles: pd.DataFrame,
) -> Iterator[str]:
    loose_ends = list(_known_buses(schema.BRANCHES, branches, buses, "from_bus", "to_bus"))
    yield from loose_ends or _connected(buses, branches)
    yield from _one_slack(buses)
    yield from _real_branches(branches)
    yield from _known_buses(schema.GENERATORS, generators, buses, "bus")
    yield from _known_buses(schema.RENEWABLES, renewables, buses, "bus")
    yield from _known_buses(schema.STORAGE, storage, buses, "bus")
    yield from _ordered(schema.BUSES, buses, "v_min_pu", "v_max_pu")
    yield from _ordered(schema.GENERATORS, generators, "p_min_mw", "p_max_mw")
    yield from _ordered(schema.GENERATORS, generators, "q_min_mvar", "q_max_mvar")
    yield from _ordered(schema.STORAGE, storage, "energy_min_mwh", "energy_initial_mwh", "energy_max_mwh")
    changing = storage[storage.energy_final_mwh != storage.energy_initial_mwh]
    yield from _ordered(schema.STORAGE, changing, "energy_min_mwh", "energy_final_mwh", "energy_max_mwh")
    yield from _final_energy_in_reach(storage, len(profiles))
    yield from _consecutive_hours(profiles)
    yield from _renewable_profiles(renewables, profiles)


def warnings(renewables: pd.DataFrame, profiles: pd.DataFrame) -> Iterator[str]:
    used = {field.name for field in schema.PROFILES.fields} | {name.lower() for name in renewables.profile}
    for name in profiles.columns.difference(used):
        yield f"{schema.PROFILES.file}: the column {name!r} is not used: no unit in {schema.RENEWABLES.file} names it."
    for unit in renewables.itertuples():
        if profiles[unit.profile.lower()].max() <= unit.cut_in_m_per_s:
            cause = f"{unit.unit} never runs: as a wind speed, {unit.profile!r} is never above cut_in_m_per_s."
            yield schema.RENEWABLES.fault(unit.Index, cause)


def _known_buses(table: Table, frame: pd.DataFrame, buses: pd.DataFrame, *columns: str) -> Iterator[str]:
    for column in columns:
        for row, bus in frame[column][~frame[column].isin(buses.bus)].items():
            yield table.fault(row, f"{column} {bus} is not a bus in {schema.BUSES.file}.")


def _connected(buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[str]:
    main, *others = islands(buses, branches)
    if others and branches.empty:
        yield f"{schema.BRANCHES.file}: is missing or has no rows, so each of the {len(buses)} buses is an island."
        return
    for island in others:
        named = ", ".join(map(str, island[:_MOST_BUSES_NAMED])) + ", ..." * (len(island) > _MOST_BUSES_NAMED)
        subject = f"bus {named} is" if len(island) == 1 else f"buses {named} are"
        yield schema.BUSES.fault(
            buses.index[buses.bus == island[0]][0],
            f"{subject} an island, with no path in {schema.BRANCHES.file} to bus {main[0]}.",
        )


def _one_slack(buses: pd.DataFrame) -> Iterator[str]:
    marked = buses.bus[buses.is_slack]
    for row, bus in marked.iloc[1:].items():
        yield schema.BUSES.fault(row, f"bus {bus} has is_slack set, and so has bus {marked.iloc[0]}. Keep one.")


def _real_branches(branches: pd.DataFrame) -> Iterator[str]:
    for branch in branches[branches.in_service].itertuples():
        if branch.from_bus == branch.to_bus:
            yield schema.BRANCHES.fault(branch.Index, f"the branch joins bus {branch.to_bus} to itself.")
        if branch.x_pu == 0:
            yield schema.BRANCHES.fault(branch.Index, "x_pu is 0, so the flow is undefined. Merge its two buses.")


def _ordered(table: Table, frame: pd.DataFrame, *columns: str) -> Iterator[str]:
    for low, high in pairwise(columns):
        for row, values in frame[frame[low] > frame[high]].iterrows():
            yield table.fault(row, f"{low} ({values[low]:g}) is above {high} ({values[high]:g}).")


def _final_energy_in_reach(storage: pd.DataFrame, hours: int) -> Iterator[str]:
    for unit in storage.itertuples():
        change = unit.energy_final_mwh - unit.energy_initial_mwh
        rate = (
            unit.charge_max_mw * unit.charge_efficiency
            if change > 0
            else unit.discharge_max_mw / unit.discharge_efficiency
        )
        if round(abs(change) - rate * hours, 9) > 0:
            yield schema.STORAGE.fault(
                unit.Index,
                f"energy_final_mwh is {abs(change):g} MWh from energy_initial_mwh, but in {hours} h "
                f"the unit can move only {rate * hours:g} MWh.",
            )


def _consecutive_hours(profiles: pd.DataFrame) -> Iterator[str]:
    for (_, before), (row, hour) in pairwise(profiles.hour.sort_values().items()):
        if hour != before + 1:
            yield schema.PROFILES.fault(row, f"hour {hour} follows hour {before}, so hour {before + 1} is missing.")


def _renewable_profiles(renewables: pd.DataFrame, profiles: pd.DataFrame) -> Iterator[str]:
    known = [name for name in profiles.columns if name != "hour"]
    for row, unit in renewables.iterrows():
        name, (cut_in, rated, cut_out) = unit.profile.lower(), unit[_POWER_CURVE]
        if name not in known:
            cause = f"profile {unit.profile!r} is not a column of {schema.PROFILES.file}. {nearest(name, known)}"
            yield schema.RENEWABLES.fault(row, cause)
        elif unit[_POWER_CURVE].notna().any():
            if not cut_in < rated <= cut_out:
                yield schema.RENEWABLES.fault(row, "a power curve needs {} < {} <= {}.".format(*_POWER_CURVE))
        elif profiles[name].max() > 1:
            yield schema.PROFILES.fault(
                profiles[name].idxmax(),
                f"{name} is {profiles[name].max():g}, but as a share of {unit.unit}'s capacity it must be at most 1. "
                f"If it is a wind speed, give that unit {', '.join(_POWER_CURVE)} in {schema.RENEWABLES.file}.",
            )
