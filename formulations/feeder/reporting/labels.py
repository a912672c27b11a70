"""The names of a feeder study's objectives and marks, and its plans in a few words."""

from typing import NamedTuple

import pandas as pd

from formulations.report.page import counted, number


class Objective(NamedTuple):
    name: str
    unit: str
    meaning: str


OBJECTIVES = {
    "npv_usd": Objective("Net present value", "USD", "energy and fees saved, less upkeep and investment"),
    "co2_saved_kg_per_year": Objective("CO2 saved", "kg a year", "by the energy that the new units give"),
    "loss_saved_kwh_per_year": Objective("Losses saved", "kWh a year", "in the feeder's branches"),
    "loss_kwh_per_year": Objective("Losses", "kWh a year", "in the feeder's branches"),
    "load_deviation_kw": Objective("Load deviation", "kW", "the standard deviation of the hourly import"),
    "unused_storage_kwh": Objective("Unused storage", "kWh", "usable capacity that the day leaves unfilled"),
}
TITLES = {"wind": "Wind", "pv": "PV", "battery": "Battery"}
MARKS = {
    "npv_usd": "Best value",
    "co2_saved_kg_per_year": "Most CO2 saved",
    "loss_saved_kwh_per_year": "Most losses saved",
    "compromise": "Compromise",
}


def heading(objective: str) -> str:
    return "{}, {}".format(*OBJECTIVES[objective][:2])


def amount(value: float) -> str:
    """Format a value as a whole number, unless it is small."""
    return number(value, 0 if abs(value) >= 100 or round(value, 2) == 0 else 1 if abs(value) >= 1 else 2)


def described(units: pd.DataFrame) -> str:
    parts = []
    for technology, rows in units.groupby("technology", sort=False):
        if technology == "battery":
            parts.append(f"{amount(rows.energy_kwh.sum())} kWh in {counted(len(rows), 'battery', 'batteries')}")
        else:
            parts.append(f"{amount(rows.power_kw.sum())} kW of {'PV' if technology == 'pv' else technology}")
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])) or "nothing"
