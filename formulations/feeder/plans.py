"""A plan of units on a feeder, and batches of plans as arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from formulations.feeder.settings import Units
from networks.radial import Feeder

TECHNOLOGIES = ("wind", "pv", "battery")
COLUMNS = ["technology", "bus", "power_kw", "energy_kwh"]
Reals = NDArray[np.float64]


@dataclass(frozen=True)
class Unit:
    technology: str
    bus: int
    power_kw: float
    energy_kwh: float | None = None
    """The energy rating, which only a battery has."""


@dataclass(frozen=True, eq=False)
class Plan:
    """At most one unit of each technology at a bus. What a schedule leaves open follows the study's rule."""

    units: Sequence[Unit]
    p_kw: Mapping[int, Reals] | None = None
    """The hourly output to the grid of each battery, by its bus."""
    q_kvar: Mapping[int, Reals] | None = None

    def of(self, technology: str) -> list[Unit]:
        return sorted((unit for unit in self.units if unit.technology == technology), key=lambda unit: unit.bus)

    def table(self) -> pd.DataFrame:
        rows = [vars(unit) for technology in TECHNOLOGIES for unit in self.of(technology)]
        return pd.DataFrame(rows, columns=COLUMNS).astype({"bus": int, "power_kw": float, "energy_kwh": float})


@dataclass(frozen=True, eq=False)
class Fleet:
    """The units of one technology, by plan and slot. They stand in the feeder's order, and empty slots last."""

    places: NDArray[np.intp]
    """Each unit's index among the feeder's buses."""
    kw: Reals
    """The power rating, which is 0 in an empty slot."""
    kwh: Reals

    def __getitem__(self, plans: NDArray[np.intp]) -> "Fleet":
        return Fleet(self.places[plans], self.kw[plans], self.kwh[plans])

    def units(self, plan: int, feeder: Feeder) -> Iterator[tuple[int, int]]:
        """The slot and the bus of each unit of a plan."""
        for slot in np.flatnonzero(self.kw[plan]).tolist():
            yield slot, feeder.buses[self.places[plan, slot]]


Batch = Mapping[str, Fleet]
"""Several plans, with a fleet of every technology."""


def batch_of(plan: Plan, feeder: Feeder, offered: Mapping[str, Units], copies: int = 1) -> Batch:
    """Turn a plan into a batch with as many slots as the search uses, so that both operate the plan alike."""
    batch = {}
    for technology in TECHNOLOGIES:
        units = sorted((feeder.place[unit.bus], unit.power_kw, unit.energy_kwh or 0.0) for unit in plan.of(technology))
        slots = offered[technology].max_units if technology in offered else 0
        rows = np.array([*units, *[(0, 0.0, 0.0)] * (slots - len(units))]).reshape(-1, 3)
        places, kw, kwh = (np.tile(column, (copies, 1)) for column in rows.T)
        batch[technology] = Fleet(places.astype(np.intp), kw, kwh)
    return batch


def units_of(batch: Batch, plan: int, feeder: Feeder) -> list[Unit]:
    return [
        Unit(name, bus, float(fleet.kw[plan, slot]), float(fleet.kwh[plan, slot]) if name == "battery" else None)
        for name, fleet in batch.items()
        for slot, bus in fleet.units(plan, feeder)
    ]


def in_slots(by_bus: Mapping[int, Reals] | None, batteries: Fleet, feeder: Feeder, hours: int) -> Reals | None:
    """Return a single plan's schedule as an array by plan, hour and slot."""
    if by_bus is None:
        return None
    schedule = np.zeros((1, hours, batteries.kw.shape[1]))
    for slot, bus in batteries.units(0, feeder):
        schedule[0, :, slot] = by_bus[bus]
    return schedule
