"""Reads a study's grid from its folder: from tables, or from the MATPOWER case that its settings name."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

from pydantic import Field

from bilevel import BilevelError
from networks import DataError, Grid, matpower, read_grid, schema
from networks.grid import TABLES
from networks.settings import FILE, Section
from networks.tables import Table


class NetworkSource(Section):
    case: str | None = None
    """A MATPOWER case, relative to the study's folder, in place of the bus, branch and generator tables."""
    base_mva: float = Field(default=100.0, gt=0)


class NetworkSettings(NetworkSource):
    line_limit: Literal["pq", "mva"] = "mva"
    """What `limit_mw` bounds in an AC network. In a DC network both mean the flow."""
    angle_limit_deg: float | None = Field(default=None, gt=0)
    """How far any bus's angle may be from the slack bus's."""


@contextmanager
def refusing_bad_data(study: object) -> Iterator[None]:
    """Turns a fault in a study's data, or in reading it, into the toolkit's own error."""
    try:
        yield
    except DataError as error:
        raise BilevelError(str(error)) from error
    except OSError as error:
        raise BilevelError(f"{study} cannot be read ({error.strerror}).") from error


def load_grid(folder: Path, network: NetworkSettings, kind: str, tables: Mapping[str, Table], *others: Table) -> Grid:
    """`others` are the study's tables beside the grid's. With a case, `network` takes that case's base."""
    known = {table.file for table in (*tables.values(), *others)}
    refuse_misnamed_tables(folder, kind, known, has_case=network.case is not None)
    if network.case is None:
        return read_grid(folder, tables)
    case = matpower.read_case(path := case_path(folder, network.case), folder, tables)
    take_base(network, path, case.base_mva)
    return case.grid


def case_path(folder: Path, case: str) -> Path:
    path = folder / case.replace("\\", "/")
    if not path.is_file():
        raise DataError(f"{FILE}: network.case is {case!r}, but there is no file {path}.")
    return path


def take_base(network: NetworkSource, path: Path, base_mva: float) -> None:
    if "base_mva" in network.model_fields_set and not math.isclose(network.base_mva, base_mva, rel_tol=1e-6):
        raise DataError(
            f"{FILE}: network.base_mva is {network.base_mva:g}, but the per-unit values of {path.name} are on its "
            f"baseMVA of {base_mva:.9g}. Remove the setting."
        )
    network.base_mva = base_mva


def refuse_misnamed_tables(folder: Path, kind: str, known: set[str], has_case: bool) -> None:
    """An optional table under a misspelt name would otherwise be left out in silence."""
    present = {path.name.strip().lower() for path in folder.iterdir() if path.suffix.lower() != ".m"}
    if has_case:
        replaced = {TABLES[name].file for name in matpower.REPLACED}
        known = known - replaced | {schema.RAMPS.file}
        if both := ", ".join(sorted(present & replaced)):
            raise DataError(
                f"{FILE}: network.case replaces {both}, which the folder also holds. Keep one or the other."
            )
    elif schema.RAMPS.file in present:
        raise DataError(f"{schema.RAMPS.file}: is for a study with a case. Give ramps in {schema.GENERATORS.file}.")
    for name in sorted(present - known):
        for meant in get_close_matches(name, known - present, n=1, cutoff=0.75):
            raise DataError(f"{name}: is not a table of a {kind} study, and {meant} is absent. Rename or remove it.")
