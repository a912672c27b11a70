"""The input of the feeder studies: settings, a radial network, a typical day and a history."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from formulations.catalogue import locate
from formulations.feeder.settings import Network, Settings, offered
from formulations.grid.loading import case_path, refuse_misnamed_tables, refusing_bad_data, take_base
from networks import DataError, checks, radial, schema
from networks.errors import raise_if_any
from networks.matpower.feeder import read_feeder_case
from networks.settings import FILE, read_settings, validated
from networks.tables import Table, check_table, read_table
from networks.text import find

DEFAULT = "feeder33"
HOURS_A_DAY = 24
TABLES = {**radial.TABLES, "profiles": schema.FEEDER_PROFILES, "history": schema.HISTORY}
_OF_A_MARKET = schema.GENERATORS, schema.RENEWABLES, schema.STORAGE


@dataclass(eq=False, slots=True)
class FeederStudy:
    """Each table is a DataFrame, indexed by row of its file. `profiles` or `history` may have no rows."""

    name: str
    settings: Settings
    buses: pd.DataFrame
    branches: pd.DataFrame
    profiles: pd.DataFrame
    history: pd.DataFrame
    warnings: tuple[str, ...] = ()
    """What the input holds and the study does not use."""
    tables: Mapping[str, Table] = field(default_factory=TABLES.copy, repr=False)

    def feeder(self) -> radial.Feeder:
        """The network, with its power flow."""
        network = self.settings.network
        with refusing_bad_data(self.name):
            return radial.Feeder(
                self.buses, self.branches, network.base_mva, network.source_voltage_pu, tables=self.tables
            )

    def checked(self) -> "FeederStudy":
        """A copy whose tables and settings, which may have been changed since loading, have passed every check."""
        with refusing_bad_data(self.name):
            settings = validated(Settings, self.settings.model_dump())
            frames = _gathered(self.tables, lambda name, table: check_table(getattr(self, name), table))
            return _consistent(replace(self, settings=settings, **frames))

    def digest(self, section: str, table: str) -> str:
        """Of all that a plan's figures depend on, in the search with this section of settings and this table."""
        settings = getattr(self.settings, section).model_dump_json(exclude={"population", "generations"})
        tables = (getattr(self, name).to_csv(index=False) for name in ("buses", "branches", table))
        return hashlib.sha256(
            "".join([settings, self.settings.network.model_dump_json(), *tables]).encode()
        ).hexdigest()


def load_study(study: str | Path) -> FeederStudy:
    """Read and check a folder or a built-in study. A MATPOWER case alone gets the rest from the built-in one."""
    with refusing_bad_data(study):
        if Path(study).suffix.lower() == ".m" and not Path(study).is_dir():
            return _of_case(Path(study))
        settings = read_settings(folder := locate(study), "feeder", Settings)
        network, name = settings.network, settings.name or folder.resolve().name
        refuse_misnamed_tables(folder, "feeder", {table.file for table in TABLES.values()}, network.case is not None)
        unread = [
            f"{table.file}: is not read by a feeder study. Give units that already stand as p_generation_mw of a bus."
            for table in _OF_A_MARKET
            if find(folder, table.file)
        ]
        if network.case is None:
            frames = _gathered(TABLES, lambda _, table: read_table(folder, table))
            return _consistent(FeederStudy(name, settings, **frames, warnings=tuple(unread)))
        return _with_case(name, settings, case_path(folder, network.case), folder, unread)


def _of_case(path: Path) -> FeederStudy:
    folder = locate(DEFAULT, built_in=True)
    settings = read_settings(folder, "feeder", Settings)
    settings.network = Network(case=path.name)
    note = f"{path.name} gives only the network. Profiles, costs and limits are those of the built-in {DEFAULT}."
    return _with_case(path.stem, settings, path, folder, [note])


def _with_case(name: str, settings: Settings, path: Path, folder: Path, warnings: list[str]) -> FeederStudy:
    case, network = read_feeder_case(path), settings.network
    take_base(network, path, case.base_mva)
    if "source_voltage_pu" not in network.model_fields_set:
        changed = {**network.model_dump(), "source_voltage_pu": case.source_pu}
        settings.network = validated(Network, changed)
    days = {name: table for name, table in TABLES.items() if name not in radial.TABLES}
    frames = {"buses": case.buses, "branches": case.branches, **_gathered(days, lambda _, t: read_table(folder, t))}
    return _consistent(
        FeederStudy(name, settings, **frames, warnings=(*warnings, *case.notes), tables={**TABLES, **case.tables})
    )


def _gathered(tables: Mapping[str, Table], frame_of: Callable[[str, Table], pd.DataFrame]) -> dict[str, pd.DataFrame]:
    frames, faults = {}, list[str]()
    for name, table in tables.items():
        try:
            frames[name] = frame_of(name, table)
        except DataError as error:
            faults += error.faults
    raise_if_any(faults)
    return frames


def _consistent(study: FeederStudy) -> FeederStudy:
    raise_if_any(_faults(study))
    return study


def _faults(study: FeederStudy) -> Iterator[str]:
    yield from radial.faults(study.tables, study.buses, study.branches)
    yield from checks.consecutive_hours(schema.FEEDER_PROFILES, study.profiles)
    yield from _whole_days(study.history)
    for column in ("pv", "wind"):
        empty = study.profiles[column].isna()
        for row in study.profiles.index[empty & ~empty.all()]:
            yield schema.FEEDER_PROFILES.fault(row, f"{column} is empty.")
    for search in ("pareto", "fuzzy"):
        section = getattr(study.settings, search)
        for technology, units in offered(section).items() if section else ():
            setting = f"{FILE}: {search}.{technology}.buses"
            if units.buses == []:
                yield f"{setting} is empty. Remove it to allow every bus, or set max_units to 0."
            for bus in sorted(set(units.buses or ()).difference(study.buses.bus)):
                yield f"{setting} names bus {bus}, which is not in {study.tables['buses'].file}."


def _whole_days(history: pd.DataFrame) -> Iterator[str]:
    """Each day must have each of the same hours, once."""
    date, table = ["year", "month", "day"], schema.HISTORY
    for row in history[history.duplicated([*date, "hour"])].itertuples():
        cause = f"hour {row.hour} of month {row.month}, day {row.day} appears twice. Several years need a column year."
        yield table.fault(row.Index, cause)
    yield from checks.consecutive_hours(table, history.drop_duplicates("hour"))
    hours = set(history.hour)
    short = history[history.groupby(date).hour.transform("nunique") < len(hours)]
    for (_, month, day), rows in short.groupby(date):
        missing = min(hours.difference(rows.hour))
        yield table.fault(rows.index[0], f"month {month}, day {day} lacks hour {missing}, which other days have.")
