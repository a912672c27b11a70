"""The input of a planning study: its settings, its grid and its catalogue of storage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self

import pandas as pd
from pydantic import Field, model_validator

from formulations.catalogue import locate
from formulations.grid.loading import (
    NetworkSettings,
    chosen_buses,
    grid_kind,
    read_again,
    read_study,
    refusing_bad_data,
)
from networks import Grid, schema
from networks.errors import few, nearest
from networks.grid import PLANNING_TABLES, Origin, assembled
from networks.io.parsed_tables import ParsedTables
from networks.io.settings import FILE, Section
from networks.names import folded

Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class PlanningNetwork(NetworkSettings):
    line_rating_factor: float = Field(default=1.0, gt=0)


class Investment(Section):
    interest_rate: float = Field(ge=0, le=1)
    lifetime_years: float = Field(gt=0, le=1000)
    max_total_mwh: float | None = Field(default=None, ge=0)
    budget_usd: float | None = Field(default=None, ge=0)
    """The budget applies to the whole price, before it is annualised."""
    buses: list[int] | None = None
    """Where storage may be built; by default, anywhere."""

    @property
    def annuity(self) -> float:
        """The share of a price that is paid each year."""
        rate, years = self.interest_rate, self.lifetime_years
        return rate / (1 - (1 + rate) ** -years) if 1 + rate > 1 else 1 / years


class Storage(Section):
    """Energies and power are fractions of a unit's size."""

    energy_min: Share = 0.0
    energy_initial: Share
    power: float = Field(gt=0)
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency

    @model_validator(mode="after")
    def _starts_within_limits(self) -> Self:
        if self.energy_min > self.energy_initial:
            raise ValueError(f"energy_min ({self.energy_min:g}) is above energy_initial ({self.energy_initial:g})")
        return self


class Operation(Section):
    cost_segments: int = Field(default=10, ge=1, le=1000)
    lost_load_usd_per_mwh: float | None = Field(default=None, gt=0)


class DemandResponse(Section):
    max_increase: Share = 0.1
    max_decrease: Share = 0.1
    max_hourly_change_mw: float | None = Field(default=None, ge=0)


class Uncertainty(Section):
    demand_std: Share = 0.05
    samples: int = Field(default=1000, ge=1, le=10_000)


class Search(Section):
    """The defaults here and below are those of the paper's Table 7."""

    runs: int = Field(default=10, ge=1)
    iterations: int = Field(default=100, ge=0)
    population: int = Field(default=10, ge=2, le=10_000)


class Genetic(Search):
    crossover: Share = 0.8
    mutation: Share = 0.3
    mutation_rate: Share = 0.02


class Swarm(Search):
    personal_learning: float = Field(default=1.5, ge=0)
    global_learning: float = Field(default=2.0, ge=0)
    inertia: float = Field(default=1.0, ge=0)


class Settings(Section):
    name: str = ""
    network: PlanningNetwork = PlanningNetwork()
    days: dict[str, Annotated[float, Field(gt=0, le=366)]]
    """How many days of the year each typical day stands for."""
    investment: Investment
    storage: Storage
    operation: Operation = Operation()
    demand_response: DemandResponse = DemandResponse()
    uncertainty: Uncertainty = Uncertainty()
    bga: Genetic = Genetic()
    bpso: Swarm = Swarm()


_KIND = grid_kind("planning", Settings, PLANNING_TABLES | {"candidates": schema.CANDIDATES})


@dataclass(eq=False, slots=True)
class PlanningStudy:
    name: str
    settings: Settings
    grid: Grid
    candidates: pd.DataFrame

    @property
    def sites(self) -> list[int]:
        """The buses at which storage may be built."""
        chosen = self.settings.investment.buses
        return sorted(set(self.grid.buses.bus.tolist() if chosen is None else chosen))

    @property
    def prices_usd(self) -> dict[float, float]:
        """The whole price of each size in MWh, smallest first."""
        rows = self.candidates.sort_values("size_mwh").itertuples()
        return {row.size_mwh: row.size_mwh * row.price_usd_per_mwh for row in rows}

    def repriced(self, percent: float) -> "PlanningStudy":
        """Return a copy with all prices of storage changed by the given amount."""
        prices = self.candidates.price_usd_per_mwh * (1 + percent / 100)
        return replace(self, candidates=self.candidates.assign(price_usd_per_mwh=prices))

    def without_budget(self) -> "PlanningStudy":
        investment = self.settings.investment.model_copy(update={"budget_usd": None})
        return replace(self, settings=self.settings.model_copy(update={"investment": investment}))

    def checked(self) -> "PlanningStudy":
        """A copy whose tables and settings, which may have been changed since loading, have passed every check."""
        with refusing_bad_data(self.name):
            tables = {**_KIND.tables, **self.grid.origin.tables}
            settings, parsed = read_again(self.settings, tables, self.grid.frames() | {"candidates": self.candidates})
            return _finished(self.name, settings, parsed, self.grid.origin)


def load_study(study: str | Path) -> PlanningStudy:
    """Read and check a folder, its workbook, or a built-in study by name."""
    with refusing_bad_data(study):
        return _finished(*read_study(locate(study), _KIND))


def _finished(name: str, settings: Settings, parsed: ParsedTables, origin: Origin | None = None) -> PlanningStudy:
    """A section of the settings is None if it has a fault."""
    if settings.days == {}:
        parsed.faults.append(f"{FILE}: [days] is empty. Give each typical day the number of days that it stands for.")
    if settings.days and parsed.has("profiles", "day"):
        _spell_days_as_settings(list(settings.days), parsed.frames["profiles"])
        parsed.faults += _unmatched_days(list(settings.days), parsed)
    if settings.investment is not None:
        if settings.investment.buses == []:
            parsed.faults.append(f"{FILE}: investment.buses is empty. Remove it to allow every bus.")
        parsed.faults += chosen_buses("investment.buses", settings.investment.buses, parsed)
    parsed.faults += few(_unswitchable_units(parsed))
    return PlanningStudy(name, settings, assembled(parsed, origin), parsed.frames["candidates"])


def _spell_days_as_settings(days: list[str], profiles: pd.DataFrame) -> None:
    spellings, exact = {folded(day): day for day in days}, set(days)
    if len(spellings) == len(days) and not exact.issuperset(profiles.day):
        profiles["day"] = pd.Series([spellings.get(folded(day), day) for day in profiles.day], profiles.index, object)


def _unmatched_days(days: list[str], parsed: ParsedTables) -> Iterator[str]:
    table, profiled = parsed.tables["profiles"], parsed.frames["profiles"].day.drop_duplicates()
    present = set(profiled)
    yield from few(
        f"{FILE}: the day {day!r} has no rows in {table.file}. {nearest(day, profiled)}"
        for day in days
        if day not in present
    )
    yield from few(
        table.fault(row, f"the day {day!r} is not under [days] in {FILE}. Give it a weight there.")
        for row, day in profiled[~profiled.isin(days)].items()
    )


def _unswitchable_units(parsed: ParsedTables) -> Iterator[str]:
    if parsed.has("generators", "unit", "p_min_mw", "p_max_mw"):
        generators = parsed.frames["generators"]
        for row, unit in generators.unit[(generators.p_min_mw < 0) | (generators.p_max_mw == float("inf"))].items():
            cause = f"{unit} needs limits from zero up, and finite ones, to be started and stopped."
            yield parsed.tables["generators"].fault(row, cause)
