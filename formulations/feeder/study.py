"""The input of the feeder studies: settings, a radial network, a typical day and a history."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from formulations.catalogue import locate
from formulations.feeder.settings import Network, Settings, offered
from formulations.grid.loading import Kind, chosen_buses, is_case, read_again, read_study, refusing_bad_data, take_case
from networks import checks, radial, schema
from networks.errors import few
from networks.io.matpower.feeder import read_feeder_case
from networks.io.parsed_tables import ParsedTables
from networks.io.settings import FILE
from networks.io.tables import Reading, Table

DEFAULT = "feeder33"
HOURS_A_DAY = 24
TABLES = {**radial.TABLES, "profiles": schema.FEEDER_PROFILES, "history": schema.HISTORY}
_MOST_OF_THE_NETWORK = 20  # faults
_UNREAD = "is not read by a feeder study. Give units that already stand as p_generation_mw of a bus."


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
    """Warnings about input that the study does not use."""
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
            settings, parsed = read_again(self.settings, self.tables, {name: getattr(self, name) for name in TABLES})
            parsed.notes += self.warnings
            return _finished(self.name, settings, parsed)

    def digest(self, section: str, table: str) -> str:
        """Return a hash of the data that determine a plan's results under this section of settings and this table."""
        settings = getattr(self.settings, section).model_dump_json(exclude={"population", "generations"})
        tables = (getattr(self, name).to_csv(index=False) for name in ("buses", "branches", table))
        text = "".join([settings, self.settings.network.model_dump_json(), *tables])
        return hashlib.sha256(text.encode()).hexdigest()


def load_study(study: str | Path) -> FeederStudy:
    """Read and check a folder, its workbook or a built-in study. A MATPOWER case alone gets the rest from `DEFAULT`."""
    with refusing_bad_data(study):
        if not is_case(path := Path(study)):
            return _finished(*read_study(locate(study), _KIND))
        _, settings, parsed = read_study(locate(DEFAULT, built_in=True), _KIND)
        settings.network = Network(case=path.name)
        parsed.notes.append(
            f"{path.name} gives only the network. Profiles, costs and limits are those of the built-in {DEFAULT}."
        )
        take_case(path, _KIND, settings, parsed)
        return _finished(path.stem, settings, parsed)


def _add_case(parsed: ParsedTables, path: Path) -> dict[str, float]:
    case = read_feeder_case(path)
    for name, frame in (("buses", case.buses), ("branches", case.branches)):
        parsed.add(name, case.tables[name], Reading(frame, []))
    parsed.notes += case.notes
    return {"base_mva": case.base_mva, "source_voltage_pu": case.source_pu}


_KIND = Kind(
    "feeder",
    Settings,
    TABLES,
    {name: table for name, table in TABLES.items() if name not in radial.TABLES},
    _add_case,
    dict.fromkeys((schema.GENERATORS, schema.RENEWABLES, schema.STORAGE), _UNREAD),
)


def _finished(name: str, settings: Settings, parsed: ParsedTables) -> FeederStudy:
    parsed.faults += _faults(settings, parsed)
    tables = parsed.finish()
    return FeederStudy(name, settings, **parsed.frames, warnings=tuple(parsed.notes), tables=tables)


def _faults(settings: Settings, parsed: ParsedTables) -> Iterator[str]:
    tables, frames = parsed.tables, parsed.frames
    yield from checks.size(parsed)
    if parsed.has("buses") and parsed.has("branches"):
        is_wired = parsed.has("branches", "from_bus", "to_bus", "in_service")
        check = radial.faults if is_wired else checks.wiring
        yield from few(check(tables, frames["buses"], frames["branches"]), _MOST_OF_THE_NETWORK)
    if parsed.has("profiles", "hour"):
        yield from few(checks.consecutive_hours(tables["profiles"], frames["profiles"]))
    if parsed.has("history", "year", "month", "day", "hour"):
        yield from few(_whole_days(tables["history"], frames["history"]))
    for column in ("pv", "wind"):
        if parsed.has("profiles", column) and not (empty := frames["profiles"][column].isna()).all():
            yield from few(tables["profiles"].fault(row, f"{column} is empty.") for row in empty.index[empty])
    for search in ("pareto", "fuzzy"):
        section = getattr(settings, search)
        for technology, units in offered(section).items() if section else ():
            setting = f"{search}.{technology}.buses"
            if units.buses == []:
                yield f"{FILE}: {setting} is empty. Remove it to allow every bus, or set max_units to 0."
            yield from chosen_buses(setting, units.buses, parsed)


def _whole_days(table: Table, history: pd.DataFrame) -> Iterator[str]:
    """Each day must have each of the same hours, once."""
    date = ["year", "month", "day"]
    for row in history[history.duplicated([*date, "hour"])].itertuples():
        cause = f"hour {row.hour} of month {row.month}, day {row.day} appears twice. Several years need a column year."
        yield table.fault(row.Index, cause)
    yield from checks.consecutive_hours(table, history.drop_duplicates("hour"))
    hours = set(history.hour)
    short = history[history.groupby(date).hour.transform("nunique") < len(hours)]
    for (_, month, day), rows in short.groupby(date):
        missing = min(hours.difference(rows.hour))
        yield table.fault(rows.index[0], f"month {month}, day {day} lacks hour {missing}, which other days have.")
