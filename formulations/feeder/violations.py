"""Finds the constraints that a plan violates, and reports them as a table and as sentences."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from formulations.feeder.day import Day
from formulations.feeder.plans import Plan
from formulations.feeder.settings import Units
from networks.radial import Flow

TOLERANCE = 1e-6
"""The feasibility tolerance, relative to a constraint's scale. The search itself allows only rounding errors."""
_MOST_RUNS = 8
_UNITS = {"wind": "wind turbine", "pv": "PV unit", "battery": "battery"}
_LIMITS = {
    "power_flow": ("The power flow does not converge", ""),
    "low_voltage": ("Voltage is below the band", "pu"),
    "high_voltage": ("Voltage is above the band", "pu"),
    "reverse_flow": ("Power flows upstream", "kW"),
    "branch_rating": ("The branch that feeds a bus is over its rating", "kVA"),
    "battery_power": ("A battery's power is over its rating", "kW"),
    "reactive_power": ("A battery's reactive power is over max_kvar", "kvar"),
    "battery_full": ("A battery holds more than its energy rating", "kWh"),
    "battery_empty": ("A battery goes below its lower limit", "kWh"),
    "battery_cycle": ("A battery does not end the day as it began", "kWh"),
    "battery_throughput": ("A battery discharges more than its energy rating in the day", "kWh"),
    "charging_beyond_pv": ("The batteries take more than the PV gives", "kW"),
    "discharging_off_peak": ("A battery discharges outside the peak hours", "kW"),
    "battery_max_kwh": ("A battery is larger than max_kwh", "kWh"),
    **{f"{name}_max_kw": (f"A {unit} is larger than max_kw", "kW") for name, unit in _UNITS.items()},
    **{f"{name}_max_units": (f"There is a {unit} beyond max_units", "units") for name, unit in _UNITS.items()},
    **{f"{name}_buses": (f"A {unit} stands where the study allows none", "") for name, unit in _UNITS.items()},
}


@dataclass(frozen=True)
class Violation:
    limit: str
    hour: int | None = None
    bus: int | None = None
    value: float | None = None
    allowed: float | None = None


def beyond(
    limit: str,
    values: ArrayLike,
    allowed: ArrayLike,
    scale: ArrayLike,
    hours: Iterable[int | None] = (None,),
    buses: Iterable[int | None] = (None,),
) -> Iterator[Violation]:
    """Yield a violation for each value, by hour and bus, above its bound; or below it, if `scale` is negative."""
    hours, buses = list(hours), list(buses)
    values = np.reshape(values, (len(hours), len(buses)))
    allowed = np.broadcast_to(allowed, values.shape)
    for row, column in zip(*np.nonzero((values - allowed) * np.sign(scale) > TOLERANCE * np.abs(scale)), strict=True):
        yield Violation(limit, hours[row], buses[column], float(values[row, column]), float(allowed[row, column]))


def of_network(day: Day, flow: Flow, plan: int) -> Iterator[Violation]:
    feeder, hours, voltage = day.feeder, day.hours, np.abs(flow.voltage_pu[plan])
    yield from (Violation("power_flow", hour) for hour, ok in zip(hours, flow.converged[plan], strict=True) if not ok)
    yield from beyond("low_voltage", voltage, 1 - day.band_pu, -1.0, hours, feeder.buses)
    yield from beyond("high_voltage", voltage, 1 + day.band_pu, 1.0, hours, feeder.buses)
    if not day.may_export:
        yield from beyond("reverse_flow", -flow.import_kva[plan].real, 0.0, day.scale_kw, hours)
    yield from beyond("branch_rating", flow.branch_kva[plan], feeder.limit_kva, feeder.limit_kva, hours, feeder.buses)


def of_sizes(plan: Plan, offered: Mapping[str, Units], usual_sites: list[int]) -> Iterator[Violation]:
    for name, limits in offered.items():
        units = plan.of(name)
        buses = [unit.bus for unit in units]
        yield from beyond(f"{name}_max_units", len(units), limits.max_units, 1.0)
        yield from beyond(f"{name}_max_kw", [unit.power_kw for unit in units], limits.max_kw, 1.0, buses=buses)
        if max_kwh := getattr(limits, "max_kwh", None):
            yield from beyond(f"{name}_max_kwh", [unit.energy_kwh or 0 for unit in units], max_kwh, 1.0, buses=buses)
        yield from (Violation(f"{name}_buses", bus=bus) for bus in buses if bus not in (limits.buses or usual_sites))


def table(violations: Iterable[Violation]) -> pd.DataFrame:
    frame = pd.DataFrame(map(vars, violations), columns=["limit", "hour", "bus", "value", "allowed"])
    frame = frame.astype({"hour": "Int64", "bus": "Int64", "value": float, "allowed": float})
    return frame.sort_values(["limit", "hour", "bus"], ignore_index=True)


def in_words(violations: pd.DataFrame) -> Iterator[str]:
    """Yield one sentence for each violated constraint."""
    for limit, rows in violations.groupby("limit"):
        what, unit = _LIMITS[limit]
        sentence = what + _where(rows)
        if rows.value.notna().all():
            worst = rows.loc[[(rows.value - rows.allowed).abs().idxmax()]]
            value, allowed = (f"{figure:z,.7g}" for figure in worst.iloc[0][["value", "allowed"]])
            sentence += f": {'at worst ' * (len(rows) > 1)}{value} {unit} against {allowed}"
            sentence += f",{_where(worst)}" * (len(rows) > 1)
        yield f"{sentence}."


def _where(rows: pd.DataFrame) -> str:
    return _among(" at bus", " at buses", rows.bus) + _among(" in hour", " in hours", rows.hour)


def _among(one: str, many: str, column: pd.Series) -> str:
    numbers = sorted(set(column.dropna()))
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    words = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    rest = " and more" * (len(words) > _MOST_RUNS)
    return f"{one if len(numbers) == 1 else many} {', '.join(words[:_MOST_RUNS])}{rest}" if numbers else ""
