"""A power system's tables, read from a study folder and checked against each other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from networks import checks, curves, schema, topology
from networks.errors import DataError, raise_if_any
from networks.tables import Table, check_table, read_table

TABLES = {
    "buses": schema.BUSES,
    "branches": schema.BRANCHES,
    "generators": schema.GENERATORS,
    "cost_curves": schema.COST_CURVES,
    "renewables": schema.RENEWABLES,
    "storage": schema.STORAGE,
    "profiles": schema.PROFILES,
}
PLANNING_TABLES = TABLES | {"generators": schema.COMMITTED_GENERATORS, "profiles": schema.DAILY_PROFILES}


@dataclass(frozen=True)
class Origin:
    """What a grid remembers of where it was read from."""

    tables: Mapping[str, Table]
    """By the grid's name for each. A table's `file` is what a message should call it."""
    notes: tuple[str, ...] = ()
    """What the input holds and the tables do not."""
    for_market: bool = True
    """If not, the generators may lack costs, and a branch may be a pure resistance."""


@dataclass(eq=False, slots=True)
class Grid:
    """One DataFrame for each table, with the columns of `schema`, indexed by row of its file."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    cost_curves: pd.DataFrame
    renewables: pd.DataFrame
    storage: pd.DataFrame
    profiles: pd.DataFrame
    origin: Origin

    @property
    def hours(self) -> list[int]:
        return sorted(self.profiles.hour.tolist())

    @property
    def slack_bus(self) -> int:
        """The bus whose angle is zero."""
        return topology.slack_bus(self.buses)

    def on(self, day: str) -> "Grid":
        """One day of a grid whose profiles have several."""
        return replace(self, profiles=self.profiles[self.profiles.day == day].drop(columns="day").sort_values("hour"))

    def checked(self) -> "Grid":
        """A copy that has passed every check again, for after the tables have been changed."""
        return assembled(lambda name, table: check_table(getattr(self, name), table), self.origin)

    def warnings(self) -> list[str]:
        """What has no effect, and may be a slip, and what a case holds that is not modelled."""
        return [*self.origin.notes, *checks.warnings(self.cost_curves, self.renewables, self.profiles)]

    def cost_segments(self) -> dict[str, list[curves.Segment]]:
        """For each unit with a cost curve, the lines whose maximum is that curve."""
        return {unit: curves.segments(points) for unit, points in curves.points_by_unit(self.cost_curves).items()}

    def demand_mw(self) -> dict[tuple[int, int], float]:
        """By bus and hour."""
        return {
            (bus.bus, hour.hour): bus.p_demand_mw * hour.demand
            for hour in self.profiles[["hour", "demand"]].itertuples()
            for bus in self.buses.itertuples()
        }

    def available_mw(self) -> dict[tuple[str, int], float]:
        """What each renewable unit could produce, by unit and hour.

        Its profile is a share of its capacity or, if it has a power curve, a wind speed: output then
        rises in a line from the cut-in to the rated speed, and stops above the cut-out speed.
        """
        available = {}
        for unit in self.renewables.itertuples():
            share = self.profiles[unit.profile.lower()].to_numpy()
            if not np.isnan(unit.rated_m_per_s):
                rising = np.interp(share, [unit.cut_in_m_per_s, unit.rated_m_per_s], [0.0, 1.0])
                share = np.where(share > unit.cut_out_m_per_s, 0.0, rising)
            for hour, value in zip(self.profiles.hour.tolist(), share.tolist(), strict=True):
                available[unit.unit, hour] = unit.capacity_mw * value
        return available


def read_grid(folder: Path, tables: Mapping[str, Table] = TABLES) -> Grid:
    """Raises a `DataError` with the faults of all tables together."""
    return assembled(lambda _, table: read_table(folder, table), Origin(tables))


def assembled(frame_of: Callable[[str, Table], pd.DataFrame], origin: Origin) -> Grid:
    """The grid of the tables that `frame_of` gives by name, once they agree with each other."""
    frames, faults = {}, list[str]()
    for name, table in origin.tables.items():
        try:
            frames[name] = frame_of(name, table)
        except DataError as error:
            faults += error.faults
    raise_if_any(faults)
    storage = frames["storage"]
    storage["energy_final_mwh"] = storage.energy_final_mwh.fillna(storage.energy_initial_mwh)
    raise_if_any(checks.faults(origin.tables, origin.for_market, **frames))
    return Grid(**frames, origin=origin)
