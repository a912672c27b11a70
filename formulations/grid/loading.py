"""Reads a study of any kind: its settings, its tables, and the MATPOWER case that may stand in for some of them."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Generic, Literal

from pydantic import Field

from bilevel import BilevelError
from networks import DataError, schema
from networks.errors import clipped, few
from networks.io.folder import Folder
from networks.io.matpower.case import add_case, beside_case
from networks.io.parsed_tables import ParsedTables
from networks.io.settings import FILE, Section, Settings, read_content, sound_part, validated
from networks.io.tables import Table
from networks.io.text import follow


class NetworkSource(Section):
    case: str | None = None
    """A MATPOWER case, relative to the study's folder, in place of the bus, branch and generator tables."""
    base_mva: float = Field(default=100.0, gt=0)


class NetworkSettings(NetworkSource):
    line_limit: Literal["pq", "mva"] = "mva"
    """What `limit_mw` bounds in an AC network. In a DC network both mean the flow."""
    angle_limit_deg: float | None = Field(default=None, gt=0)
    """How far any bus's angle may be from the slack bus's."""


@dataclass(frozen=True)
class Kind(Generic[Settings]):
    """What a kind of study reads. Its settings have a `name` and a `network`."""

    name: str
    settings: type[Settings]
    tables: Mapping[str, Table]
    beside_case: Mapping[str, Table]
    """What the folder holds instead if there is a case."""
    add_case: Callable[[ParsedTables, Path], Mapping[str, float]]
    """Adds a case's tables to `parsed`, and gives the settings of `network` that the case implies."""
    unread: Mapping[Table, str] = field(default_factory=dict)
    """Tables of other kinds, each with the warning that it gets."""


def grid_kind(name: str, settings: type[Settings], tables: Mapping[str, Table]) -> Kind[Settings]:
    """A kind of study whose generators are dispatched."""
    return Kind(name, settings, tables, beside_case(tables), partial(_add_grid_case, tables))


@contextmanager
def refusing_bad_data(study: object) -> Iterator[None]:
    """Turns a fault in a study's data, or in reading it, into the toolkit's own error."""
    try:
        yield
    except DataError as error:
        raise BilevelError(str(error)) from error
    except OSError as error:
        raise BilevelError(f"{study} cannot be read ({error.strerror}).") from error


def is_case(study: str | Path) -> bool:
    return Path(study).suffix.strip().lower() == ".m" and not Path(study).is_dir()


def read_study(place: Path, kind: Kind[Settings]) -> tuple[str, Settings, ParsedTables]:
    """Read the name, settings and tables of a folder or its workbook, as far as possible. Faults go in `parsed`."""
    parsed = ParsedTables()
    path, workbook = (place, None) if place.is_dir() else (place.parent, place)
    content = read_content(path, kind.name, kind.settings, parsed.faults)
    settings: Any = sound_part(kind.settings, content, parsed.faults)
    folder = Folder(path, [*kind.tables.values(), *kind.beside_case.values(), *kind.unread], workbook)
    parsed.notes += (f"{label}: {warning}" for table, warning in kind.unread.items() if (label := folder.holds(table)))
    network = (content or {}).get("network")
    if isinstance(case := network.get("case") if isinstance(network, dict) else None, str):
        _read_with_case(folder, path, case, kind, settings, parsed)
    elif settings.network is None and not folder.holds(schema.BUSES):  # a fault may hide that there is a case
        folder.read(kind.beside_case, kind.name, parsed)
    else:
        if "ramps" in kind.beside_case and (label := folder.holds(schema.RAMPS)):
            parsed.faults.append(f"{label}: is for a study with a case. Give ramps in {schema.GENERATORS.file}.")
        folder.read(kind.tables, kind.name, parsed)
    return settings.name or (workbook.stem if workbook else path.resolve().name), settings, parsed


def read_again(
    settings: Settings, tables: Mapping[str, Table], frames: Mapping[str, Any]
) -> tuple[Settings, ParsedTables]:
    """Like `read_study`, for copies of settings and tables that may have been changed in Python."""
    parsed = ParsedTables()
    settings = sound_part(type(settings), settings.model_dump(), parsed.faults)
    parsed.add_frames(tables, frames)
    return settings, parsed


def take_case(path: Path, kind: Kind[Any], settings: Any, parsed: ParsedTables) -> None:
    """Adds a case's tables to `parsed`, and what it implies to the settings, where they are silent."""
    implied = kind.add_case(parsed, path)
    if (network := settings.network) is None:
        return
    given = network.model_dump(exclude_unset=True)
    if not math.isclose(given.pop("base_mva", implied["base_mva"]), implied["base_mva"], rel_tol=1e-6):
        raise DataError(
            f"{FILE}: network.base_mva is {network.base_mva:g}, but the per-unit values of {path.name} are on its "
            f"baseMVA of {implied['base_mva']:.9g}. Remove the setting."
        )
    settings.network = validated(type(network), {**implied, **given})


def chosen_buses(setting: str, buses: list[int] | None, parsed: ParsedTables) -> Iterator[str]:
    """Yield the faults of a setting that lists buses."""
    counts = Counter(buses or ())
    yield from few(f"{FILE}: {setting} names bus {bus} twice." for bus, count in counts.items() if count > 1)
    if parsed.has("buses", "bus"):
        unknown, file = sorted(counts.keys() - set(parsed.frames["buses"].bus)), parsed.tables["buses"].file
        yield from few(f"{FILE}: {setting} names bus {bus}, which is not in {file}." for bus in unknown)


def _read_with_case(
    folder: Folder, path: Path, case: str, kind: Kind[Any], settings: Any, parsed: ParsedTables
) -> None:
    replaced = (folder.holds(table) for name, table in kind.tables.items() if name not in kind.beside_case)
    if both := " and ".join(filter(None, replaced)):
        parsed.faults.append(
            f"{FILE}: network.case replaces {both}, which the folder also holds. Keep one or the other."
        )
    folder.read(kind.beside_case, kind.name, parsed)
    with parsed.gathering():
        if (file := follow(path, case)) is None:
            hint = "" if case.isprintable() else " In a path, write / for each backslash."
            raise DataError(
                f"{FILE}: network.case is {clipped(case)!r}, but there is no file of that name in {path}.{hint}"
            )
        take_case(file, kind, settings, parsed)


def _add_grid_case(tables: Mapping[str, Table], parsed: ParsedTables, path: Path) -> dict[str, float]:
    return {"base_mva": add_case(parsed, path, tables).base_mva()}
