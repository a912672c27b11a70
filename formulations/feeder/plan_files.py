"""A plan as a table: one row for each unit, and in a battery's row its schedule, one column an hour."""

from collections.abc import Iterator
from math import nan
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bilevel import BilevelError
from formulations.feeder.model import Model
from formulations.feeder.plans import COLUMNS, TECHNOLOGIES, Plan, Reals, Unit
from formulations.feeder.settings import MOST_UNITS
from formulations.grid.loading import refusing_bad_data
from networks.errors import DataError, raise_if_any
from networks.io.cells import Field
from networks.io.tables import Table, check_table, read_file

PlanSource: TypeAlias = str | Path | pd.DataFrame
_SCHEDULES = ("p_kw", "q_kvar")
_FIELDS = (
    Field("technology", "text"),
    Field("bus", "whole"),
    Field("power_kw", above=0),
    Field("energy_kwh", default=nan, at_least=0),
)


def read_plan(source: PlanSource, model: Model) -> Plan:
    """Read and check a plan. A table with a header and no rows is the plan that builds nothing."""
    if not isinstance(source, str | Path | pd.DataFrame):
        raise BilevelError(f"evaluate is a {type(source).__name__}, but must be a plan's file or its DataFrame.")
    hourly = {name: [f"{name}_{hour}" for hour in model.day.hours] for name in _SCHEDULES}
    fields = *_FIELDS, *(Field(column, default=nan) for columns in hourly.values() for column in columns)
    with refusing_bad_data(source if isinstance(source, str | Path) else "The plan"):
        if isinstance(source, pd.DataFrame):
            rows = check_table(source, table := Table("The plan", fields, optional=True))
        elif (path := Path(source)).is_file() and path.stat().st_size:
            rows = read_file(path, table := Table(path.name, fields, optional=True))
        else:
            cause = "is empty" if path.is_file() else "is not a file"
            raise DataError(f"{source} {cause}. A plan is a table with the columns {', '.join(COLUMNS)}.")
        rows["technology"] = [name.lower() for name in rows.technology]
        raise_if_any([*_unit_faults(table, rows, model), *_schedule_faults(table, rows, hourly, model)])
    units = [
        Unit(row.technology, row.bus, row.power_kw, row.energy_kwh if row.technology == "battery" else None)
        for row in rows[COLUMNS].itertuples()
    ]
    batteries = rows[rows.technology == "battery"].set_index("bus")
    return Plan(units, *(_by_bus(batteries[columns]) for columns in hourly.values()))


def plan_table(units: pd.DataFrame, schedule: pd.DataFrame) -> pd.DataFrame:
    """Return a plan as the table that `read_plan` reads."""
    if schedule.empty:
        return units
    wide = schedule.pivot(index="bus", columns="hour", values=list(_SCHEDULES))
    wide.columns = [f"{name}_{hour}" for name, hour in wide.columns]
    return units.merge(wide.reset_index().assign(technology="battery"), how="left", on=["technology", "bus"])


def _by_bus(cells: pd.DataFrame) -> dict[int, Reals] | None:
    return dict(zip(cells.index.tolist(), cells.to_numpy(), strict=True)) if cells.notna().any(axis=None) else None


def _unit_faults(table: Table, rows: pd.DataFrame, model: Model) -> Iterator[str]:
    for row, twin in zip(rows[COLUMNS].itertuples(), rows.duplicated(["technology", "bus"]), strict=True):
        name, causes = row.technology, []
        if name not in TECHNOLOGIES:
            causes.append(f"technology {name!r} is unknown. Use one of {', '.join(TECHNOLOGIES)}.")
        elif name not in model.offered:
            causes.append(f"the {model.name} study has no {name}, only {' and '.join(model.offered) or 'demand'}.")
        elif (row.energy_kwh > 0) != (name == "battery"):
            causes.append("a battery needs energy_kwh above 0." if name == "battery" else f"{name} has no energy_kwh.")
        if row.bus not in model.day.feeder.place:
            causes.append(f"bus {row.bus} is not a bus of the feeder.")
        if twin:
            causes.append(f"bus {row.bus} already has {name}. Give their sum in one row.")
        yield from (table.fault(row.Index, cause) for cause in causes)
    if (count := (rows.technology == "battery").sum()) > MOST_UNITS:
        yield f"{table.file}: has {count} batteries, and at most {MOST_UNITS} can be operated."


def _schedule_faults(table: Table, rows: pd.DataFrame, hourly: dict[str, list[str]], model: Model) -> Iterator[str]:
    is_battery = rows.technology == "battery"
    for name, columns in hourly.items():
        given = rows[columns].notna()
        for row in rows.index[given.any(axis=1) & ~is_battery]:
            yield table.fault(row, f"only a battery has a schedule, but this row has {given.loc[row].idxmax()}.")
        for row in rows.index[is_battery & ~given.all(axis=1) & given[is_battery].any(axis=None)]:
            cause = f"{given.loc[row].idxmin()} is empty. Give {name} for every battery and hour, or for none."
            yield table.fault(row, cause)
    for row in rows.index[(rows[hourly["q_kvar"]].abs() > 0).any(axis=1) & (model.name == "fuzzy")]:
        yield table.fault(row, "the fuzzy study's batteries give no reactive power. Remove the q_kvar columns.")
