"""Consistency checks across a grid's columns and tables. Each yields its faults as sentences."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import pandas as pd

from networks import curves, schema
from networks.errors import listed, nearest
from networks.tables import Table
from networks.topology import islands

_POWER_CURVE = ["cut_in_m_per_s", "rated_m_per_s", "cut_out_m_per_s"]


def faults(
    tables: Mapping[str, Table],
    for_market: bool,
    *,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    generators: pd.DataFrame,
    cost_curves: pd.DataFrame,
    renewables: pd.DataFrame,
    storage: pd.DataFrame,
    profiles: pd.DataFrame,
) -> Iterator[str]:
    yield from wiring(tables, buses, branches)
    yield from _real_branches(tables["branches"], branches, for_market)
    for name, units in (("generators", generators), ("renewables", renewables), ("storage", storage)):
        yield from known_buses(tables[name], units.bus, tables["buses"], buses)
    yield from _ordered(tables["buses"], buses, "v_min_pu", "v_max_pu")
    yield from _ordered(tables["branches"], branches[branches.in_service], "angle_min_deg", "angle_max_deg")
    yield from _ordered(tables["generators"], generators, "p_min_mw", "p_max_mw")
    yield from _ordered(tables["generators"], generators, "q_min_mvar", "q_max_mvar")
    yield from known_units(tables["cost_curves"], cost_curves, tables["generators"], generators)
    yield from _convex_curves(tables["cost_curves"], cost_curves)
    yield from _ordered(schema.STORAGE, storage, "energy_min_mwh", "energy_initial_mwh", "energy_max_mwh")
    changing = storage[storage.energy_final_mwh != storage.energy_initial_mwh]
    yield from _ordered(schema.STORAGE, changing, "energy_min_mwh", "energy_final_mwh", "energy_max_mwh")
    days = [hours for _, hours in profiles.groupby("day", sort=False)] if _has_days(profiles) else [profiles]
    yield from _final_energy_in_reach(storage, min(map(len, days)))
    for hours in days:
        yield from consecutive_hours(schema.PROFILES, hours)
    yield from _renewable_profiles(renewables, profiles)


def wiring(tables: Mapping[str, Table], buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[str]:
    """That the branches join all the buses and no others, and that there is at most one slack bus."""
    ends = branches.from_bus, branches.to_bus
    loose_ends = [fault for end in ends for fault in known_buses(tables["branches"], end, tables["buses"], buses)]
    yield from loose_ends or _connected(tables, buses, branches)
    yield from _one_slack(tables["buses"], buses)


def known_buses(table: Table, column: pd.Series, of: Table, buses: pd.DataFrame) -> Iterator[str]:
    for row, bus in column[~column.isin(buses.bus)].items():
        yield table.fault(row, f"{column.name} {bus} is not a bus in {of.file}.")


def warnings(cost_curves: pd.DataFrame, renewables: pd.DataFrame, profiles: pd.DataFrame) -> Iterator[str]:
    for name, points in curves.points_by_unit(cost_curves).items():
        if straightened := curves.rounding(points):
            yield f"The cost curve of {name} {straightened}."
    used = {field.name for field in schema.PROFILES.fields} | {name.lower() for name in renewables.profile}
    for name in profiles.select_dtypes("number").columns.difference(used):
        yield f"{schema.PROFILES.file}: the column {name!r} is not used: no unit in {schema.RENEWABLES.file} names it."
    for unit in renewables.itertuples():
        if profiles[unit.profile.lower()].max() <= unit.cut_in_m_per_s:
            cause = f"{unit.unit} never runs: as a wind speed, {unit.profile!r} is never above cut_in_m_per_s."
            yield schema.RENEWABLES.fault(unit.Index, cause)


def known_units(table: Table, frame: pd.DataFrame, of: Table, generators: pd.DataFrame) -> Iterator[str]:
    for row, unit in frame.unit[~frame.unit.isin(generators.unit)].drop_duplicates().items():
        yield table.fault(row, f"unit {unit!r} is not a generator in {of.file}. {nearest(unit, generators.unit)}")


def _convex_curves(table: Table, cost_curves: pd.DataFrame) -> Iterator[str]:
    for unit, points in curves.points_by_unit(cost_curves).items():
        if cause := curves.flaw(points):
            yield table.fault(cost_curves.index[cost_curves.unit == unit][0], f"the cost curve of {unit} {cause}.")


def _connected(tables: Mapping[str, Table], buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[str]:
    main, *others = islands(buses, branches)
    file = tables["branches"].file
    if others and branches.empty:
        yield f"{file}: is missing or has no rows, so each of the {len(buses)} buses is an island."
        return
    for island in others:
        subject = f"bus {island[0]} is" if len(island) == 1 else f"buses {listed(island)} are"
        yield tables["buses"].fault(
            buses.index[buses.bus == island[0]][0], f"{subject} an island, with no path in {file} to bus {main[0]}."
        )


def _one_slack(table: Table, buses: pd.DataFrame) -> Iterator[str]:
    marked = buses.bus[buses.is_slack]
    for row, bus in marked.iloc[1:].items():
        yield table.fault(row, f"bus {bus} has is_slack set, and so has bus {marked.iloc[0]}. Keep one.")


def _real_branches(table: Table, branches: pd.DataFrame, for_market: bool) -> Iterator[str]:
    for branch in branches[branches.in_service].itertuples():
        if branch.from_bus == branch.to_bus:
            yield table.fault(branch.Index, f"the branch joins bus {branch.to_bus} to itself.")
        if branch.x_pu == 0 and not abs(branch.r_pu) > 0:
            yield table.fault(branch.Index, "x_pu is 0, so the flow is undefined. Merge its two buses.")
        elif branch.x_pu == 0 and for_market:
            yield table.fault(branch.Index, "x_pu is 0, so the DC flow is undefined. Give the branch a reactance.")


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


def _has_days(profiles: pd.DataFrame) -> bool:
    """In a market study, a column of that name is a profile of numbers like any other."""
    return "day" in profiles and not pd.api.types.is_numeric_dtype(profiles.day)


def consecutive_hours(table: Table, profiles: pd.DataFrame) -> Iterator[str]:
    for (_, before), (row, hour) in pairwise(profiles.hour.sort_values().items()):
        if hour == before:
            yield table.fault(row, f"hour {hour} appears twice in one day.")
        elif hour != before + 1:
            yield table.fault(row, f"hour {hour} follows hour {before}, so hour {before + 1} is missing.")


def _renewable_profiles(renewables: pd.DataFrame, profiles: pd.DataFrame) -> Iterator[str]:
    known = [name for name in profiles.select_dtypes("number").columns if name != "hour"]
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
