"""Consistency checks across a grid's columns and tables. Each yields its faults as sentences.

A check runs if the columns that it needs were read without a fault, whatever became of the others.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

import pandas as pd

from networks import curves, limits, schema
from networks.errors import few, listed, nearest
from networks.io.parsed_tables import ParsedTables
from networks.io.tables import Table
from networks.names import folded
from networks.topology import islands

_POWER_CURVE = ["cut_in_m_per_s", "rated_m_per_s", "cut_out_m_per_s"]
_UNITS = {"generators": "p_max_mw", "renewables": "capacity_mw", "storage": "energy_max_mwh"}
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_REACH = "energy_initial_mwh", "energy_final_mwh", "charge_max_mw", "discharge_max_mw"


def faults(parsed: ParsedTables, for_market: bool) -> Iterator[str]:
    if too_large := list(size(parsed)):
        yield from too_large
        return
    if parsed.has("buses") and parsed.has("branches"):
        yield from wiring(parsed.tables, parsed.frames["buses"], parsed.frames["branches"])
    for check in (
        _real_branches(parsed, for_market),
        *(_known_buses(parsed, name) for name in _UNITS),
        *(_no_totals(parsed, name, rating) for name, rating in _UNITS.items()),
        _ordered(parsed, "buses", "v_min_pu", "v_max_pu"),
        _ordered(parsed, "branches", "angle_min_deg", "angle_max_deg"),
        _ordered(parsed, "generators", "p_min_mw", "p_max_mw"),
        _ordered(parsed, "generators", "q_min_mvar", "q_max_mvar"),
        known_units(parsed, "cost_curves"),
        _convex_curves(parsed),
        _ordered(parsed, "storage", "energy_min_mwh", "energy_initial_mwh", "energy_max_mwh"),
        _ordered(parsed, "storage", "energy_min_mwh", "energy_final_mwh", "energy_max_mwh"),
        _final_energy_in_reach(parsed),
        _distinct_owners(parsed),
        (fault for hours in _days(parsed) for fault in consecutive_hours(parsed.tables["profiles"], hours)),
        _power_curves(parsed),
        _renewable_profiles(parsed),
    ):
        yield from few(check)


def size(parsed: ParsedTables) -> Iterator[str]:
    """Check the size of the study. A model grows with the product of the network's size and the horizon."""
    elements = sum(len(parsed.frames.get(name, ())) for name in ("buses", "branches", "cost_curves", *_UNITS))
    if elements * (hours := len(parsed.frames.get("profiles", ()))) > limits.ELEMENT_HOURS:
        yield (
            f"{parsed.tables['profiles'].file}: {hours:,} hours times {elements:,} buses, branches, units and points "
            f"of cost curves make {elements * hours:,}, and the limit is {limits.ELEMENT_HOURS:,}. Shorten the horizon."
        )


def wiring(tables: Mapping[str, Table], buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[str]:
    """Check that the branches join all the buses and no others, and that there is at most one slack bus."""
    if "bus" not in buses:
        return
    ends = [branches[end] for end in ("from_bus", "to_bus") if end in branches]
    loose = [fault for end in ends for fault in few(_unknown_buses(tables["branches"], end, tables["buses"], buses))]
    yield from loose
    if not loose and len(ends) == 2 and "in_service" in branches:
        yield from few(_connected(tables, buses, branches))
    if "is_slack" in buses:
        yield from few(_one_slack(tables["buses"], buses))


def warnings(
    tables: Mapping[str, Table], cost_curves: pd.DataFrame, renewables: pd.DataFrame, profiles: pd.DataFrame
) -> Iterator[str]:
    for name, points in curves.points_by_unit(cost_curves).items():
        if straightened := curves.rounding(points):
            yield f"The cost curve of {name} {straightened}."
    used = {field.name for field in schema.PROFILES.fields} | {name.lower() for name in renewables.profile}
    for name in profiles.select_dtypes("number").columns.difference(used):
        cause = f"the column {name!r} is not used: no unit in {tables['renewables'].file} names it."
        yield f"{tables['profiles'].file}: {cause}"
    for unit in renewables.itertuples():
        if profiles[unit.profile.lower()].max() <= unit.cut_in_m_per_s:
            cause = f"{unit.unit} never runs: as a wind speed, {unit.profile!r} is never above cut_in_m_per_s."
            yield tables["renewables"].fault(unit.Index, cause)


def known_units(parsed: ParsedTables, name: str, where: str = "in") -> Iterator[str]:
    if parsed.has(name, "unit") and parsed.has("generators", "unit"):
        units, known = parsed.frames[name].unit, parsed.frames["generators"].unit
        for row, unit in units[~units.isin(known)].drop_duplicates().items():
            cause = f"unit {unit!r} is not a generator {where} {parsed.tables['generators'].file}."
            yield parsed.tables[name].fault(row, f"{cause} {nearest(unit, known)}")


def consecutive_hours(table: Table, profiles: pd.DataFrame) -> Iterator[str]:
    for (_, before), (row, hour) in pairwise(profiles.hour.sort_values(kind="stable").items()):
        if hour == before:
            yield table.fault(row, f"hour {hour} appears twice in one day.")
        elif hour != before + 1:
            yield table.fault(row, f"hour {hour} follows hour {before}, so hour {before + 1} is missing.")


def _known_buses(parsed: ParsedTables, name: str) -> Iterator[str]:
    if parsed.has(name, "bus") and parsed.has("buses", "bus"):
        yield from _unknown_buses(
            parsed.tables[name], parsed.frames[name].bus, parsed.tables["buses"], parsed.frames["buses"]
        )


def _no_totals(parsed: ParsedTables, name: str, rating: str) -> Iterator[str]:
    """A spreadsheet's row of sums would pass for a unit, if its sum of the buses' numbers happened to be a bus."""
    if parsed.has(name, "unit", rating) and len(units := parsed.frames[name]) > 2:
        for (row, unit), value in zip(units.unit.items(), units[rating], strict=True):
            if folded(unit).rstrip(":") in _TOTALS and math.isclose(2 * value, units[rating].sum()):
                yield parsed.tables[name].fault(row, f"{unit!r} is the sum of the other rows, and no unit. Delete it.")


def _unknown_buses(table: Table, column: pd.Series, of: Table, buses: pd.DataFrame) -> Iterator[str]:
    for row, bus in column[~column.isin(buses.bus)].items():
        yield table.fault(row, f"{column.name} {bus} is not a bus in {of.file}.")


def _convex_curves(parsed: ParsedTables) -> Iterator[str]:
    if parsed.has("cost_curves", "unit", "output_mw", "cost_usd_per_h"):
        table, frame = parsed.tables["cost_curves"], parsed.frames["cost_curves"]
        for unit, points in curves.points_by_unit(frame).items():
            if cause := curves.flaw(points):
                yield table.fault(frame.index[frame.unit == unit].min(), f"the cost curve of {unit} {cause}.")


def _connected(tables: Mapping[str, Table], buses: pd.DataFrame, branches: pd.DataFrame) -> Iterator[str]:
    main, *others = islands(buses, branches)
    file = tables["branches"].file
    if others and branches.empty:
        yield f"{file}: is missing or has no rows, so each of the {len(buses)} buses is an island."
        return
    for island in others:
        subject = f"bus {island[0]} is" if len(island) == 1 else f"buses {listed(island)} are"
        cause = f"{subject} an island, with no path in {file} to bus {main[0]}.{tables['buses'].island_advice}"
        yield tables["buses"].fault(buses.index[buses.bus == island[0]][0], cause)


def _one_slack(table: Table, buses: pd.DataFrame) -> Iterator[str]:
    marked = buses.bus[buses.is_slack]
    for row, bus in marked.iloc[1:].items():
        yield table.fault(row, f"bus {bus} has is_slack set, and so has bus {marked.iloc[0]}. Keep one.")


def _real_branches(parsed: ParsedTables, for_market: bool) -> Iterator[str]:
    if not parsed.has("branches", "in_service"):
        return
    table, branches = parsed.tables["branches"], parsed.frames["branches"]
    if parsed.has("branches", "from_bus", "to_bus"):
        for row, bus in branches.to_bus[branches.in_service & (branches.from_bus == branches.to_bus)].items():
            yield table.fault(row, f"the branch joins bus {bus} to itself.")
    if parsed.has("branches", "r_pu", "x_pu"):
        for row, resistance in branches.r_pu[branches.in_service & (branches.x_pu == 0)].items():
            if not abs(resistance) > 0:
                yield table.fault(row, "x_pu is 0, so the flow is undefined. Merge its two buses.")
            elif for_market:
                yield table.fault(row, "x_pu is 0, so the DC flow is undefined. Give the branch a reactance.")


def _ordered(parsed: ParsedTables, name: str, *columns: str) -> Iterator[str]:
    for low, high in pairwise(columns):
        if parsed.has(name, low, high):
            frame = parsed.frames[name]
            wrong = frame[low].to_numpy() > frame[high].to_numpy()
            if "in_service" in frame:
                wrong &= frame.in_service.to_numpy()
            if "energy_final_mwh" in columns and "energy_initial_mwh" in frame:  # else it is named once already
                wrong &= (frame.energy_final_mwh != frame.energy_initial_mwh).to_numpy()
            for row in frame.index[wrong]:
                cause = f"{low} ({frame.at[row, low]:g}) is above {high} ({frame.at[row, high]:g})."
                yield parsed.tables[name].fault(row, cause)


def _final_energy_in_reach(parsed: ParsedTables) -> Iterator[str]:
    if not (parsed.has("storage", *_REACH, "charge_efficiency", "discharge_efficiency") and (days := _days(parsed))):
        return
    hours = min(map(len, days))
    for unit in parsed.frames["storage"].itertuples():
        change = unit.energy_final_mwh - unit.energy_initial_mwh
        rate = (
            unit.charge_max_mw * unit.charge_efficiency
            if change > 0
            else unit.discharge_max_mw / unit.discharge_efficiency
        )
        if round(abs(change) - rate * hours, 9) > 0:
            yield parsed.tables["storage"].fault(
                unit.Index,
                f"energy_final_mwh is {abs(change):g} MWh from energy_initial_mwh, but in {hours} h "
                f"the unit can move only {rate * hours:g} MWh.",
            )


def _distinct_owners(parsed: ParsedTables) -> Iterator[str]:
    """Two spellings of one owner would make a game of it, and so would an owner left out."""
    if not parsed.has("storage", "owner"):
        return
    owners, first = parsed.frames["storage"].owner.sort_index(), dict[str, str]()
    if 0 < len(named := owners[owners != ""]) < len(owners):
        cause = f"owner is empty, but row {named.index[0]} has {named.iloc[0]!r}. Name every unit's owner, or none."
        yield parsed.tables["storage"].fault(owners.index.difference(named.index)[0], cause)
    for row, owner in named.items():
        if (other := first.setdefault(folded(owner).rstrip(".,;") or owner, owner)) != owner:
            cause = f"owner is {owner!r}, and elsewhere {other!r}. Spell one owner alike, or name two apart."
            yield parsed.tables["storage"].fault(row, cause)


def _days(parsed: ParsedTables) -> list[pd.DataFrame]:
    """The profiles of each day. In a market study, a column named day is a profile of numbers like any other."""
    if not parsed.has("profiles", "hour"):
        return []
    profiles = parsed.frames["profiles"]
    if all(field.name != "day" for field in parsed.tables["profiles"].fields):
        return [profiles]
    return [hours for _, hours in profiles.groupby("day", sort=False)] if "day" in profiles else []


def _power_curves(parsed: ParsedTables) -> Iterator[str]:
    if parsed.has("renewables", *_POWER_CURVE):
        for row, cut_in, rated, cut_out in parsed.frames["renewables"][_POWER_CURVE].dropna(how="all").itertuples():
            if not cut_in < rated <= cut_out:
                yield parsed.tables["renewables"].fault(row, "a power curve needs {} < {} <= {}.".format(*_POWER_CURVE))


def _renewable_profiles(parsed: ParsedTables) -> Iterator[str]:
    if not (parsed.has("renewables", "unit", "profile", *_POWER_CURVE) and parsed.has("profiles", "hour")):
        return
    renewables, profiles, tables = parsed.frames["renewables"], parsed.frames["profiles"], parsed.tables
    peaks = profiles.select_dtypes("number").drop(columns="hour").max().to_dict()
    for unit, is_share in zip(renewables.itertuples(), renewables[_POWER_CURVE].isna().all(axis=1), strict=True):
        name = unit.profile.lower()
        if name not in peaks and name not in parsed.doubted["profiles"]:
            cause = f"profile {unit.profile!r} is not a column of {tables['profiles'].file}. {nearest(name, peaks)}"
            yield tables["renewables"].fault(unit.Index, cause)
        elif is_share and peaks.get(name, 0) > 1:
            yield tables["profiles"].fault(
                profiles[name].idxmax(),
                f"{name} is {peaks[name]:g}, but as a share of {unit.unit}'s capacity it must be at most 1. "
                f"If it is a wind speed, give that unit {', '.join(_POWER_CURVE)} in {tables['renewables'].file}.",
            )
