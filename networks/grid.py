"""A power system's tables, read from a study folder and checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from networks import checks, curves, schema, topology
from networks.io.parsed_tables import ParsedTables
from networks.io.tables import Table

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
    """The table definitions, by the grid's name for each. A table's `file` is what a message calls it."""
    notes: tuple[str, ...] = ()
    """Notes on input that the tables leave out."""
    for_market: bool = True
    """Whether the grid is for a market. If not, generators may lack costs, and a branch may be a pure resistance."""


@dataclass(eq=False, slots=True)
class Grid:
    """One DataFrame for each table, with the columns of `schema`, indexed by row of its file.

    Rows from a study's files are sorted by their table's `order`. Those of a case are in the case's order.
    """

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
        parsed = ParsedTables()
        parsed.add_frames(self.origin.tables, self.frames())
        return assembled(parsed, self.origin)

    def frames(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in TABLES}

    def warnings(self) -> list[str]:
        """Return warnings about input that has no effect and may be a mistake, and about parts of a case that are not
        modelled.
        """
        tables = self.origin.tables
        return [*self.origin.notes, *checks.warnings(tables, self.cost_curves, self.renewables, self.profiles)]

    def cost_segments(self) -> dict[str, list[curves.Segment]]:
        """For each unit with a cost curve, the lines whose maximum is that curve."""
        return {unit: curves.segments(points) for unit, points in curves.points_by_unit(self.cost_curves).items()}

    def demand_mw(self) -> dict[tuple[int, int], float]:
        """Return the demand by bus and hour."""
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


def assembled(parsed: ParsedTables, origin: Origin | None = None) -> Grid:
    """Check the tables and return their grid, or raise all faults. The tables come from `parsed`, not `origin`."""
    origin = origin or Origin({}, tuple(parsed.notes))
    if parsed.has("storage", "energy_final_mwh", "energy_initial_mwh"):
        storage = parsed.frames["storage"]
        storage["energy_final_mwh"] = storage.energy_final_mwh.fillna(storage.energy_initial_mwh)
    parsed.faults += checks.faults(parsed, origin.for_market)
    tables = parsed.finish()
    return Grid(**{name: parsed.frames[name] for name in TABLES}, origin=replace(origin, tables=tables))
