"""Generators that start and stop: unit commitment, in a tight formulation.

Up and down times are the inequalities of Rajan and Takriti (2005). A unit starts and stops at its minimum output,
so only steady units, which do neither, count toward the capacity and the cost curve above it.

Identical units at a bus are counted by one integer. That is exact where their ramps cannot bind, as the steady ones
then share the load equally.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from networks import Grid
from networks.curves import Segment, segments


@dataclass(frozen=True)
class Fleet:
    """Identical units at one bus. Each figure is that of one unit."""

    units: tuple[str, ...]
    bus: int
    p_min_mw: float
    p_max_mw: float
    cost_at_minimum_usd: float
    segments: tuple[Segment, ...]
    """The lines whose maximum is the cost of output above the minimum, cheapest first."""
    ramp_up_mw_per_h: float
    ramp_down_mw_per_h: float
    startup_cost_usd: float
    shutdown_cost_usd: float
    min_up_h: int
    min_down_h: int

    @property
    def range_mw(self) -> float:
        return self.p_max_mw - self.p_min_mw

    @property
    def ramps_bind(self) -> bool:
        return min(self.ramp_up_mw_per_h, self.ramp_down_mw_per_h) < self.range_mw


def fleets_of(grid: Grid, secants: int) -> dict[str, Fleet]:
    """Group identical units into fleets, keyed by the first unit's name. A quadratic cost is replaced by secants."""
    curves, alike = grid.cost_segments(), dict[tuple[Fleet, str], list[str]]()
    for unit in grid.generators.sort_values("unit").itertuples():
        fleet = Fleet(
            (),
            unit.bus,
            unit.p_min_mw,
            unit.p_max_mw,
            *_cost(unit, curves.get(unit.unit, []), secants),
            unit.ramp_up_mw_per_h,
            unit.ramp_down_mw_per_h,
            unit.startup_cost_usd,
            unit.shutdown_cost_usd,
            max(1, int(unit.min_up_h)),
            max(1, int(unit.min_down_h)),
        )
        alike.setdefault((fleet, unit.unit if fleet.ramps_bind else ""), []).append(unit.unit)
    return {units[0]: replace(fleet, units=tuple(units)) for (fleet, _), units in alike.items()}


def _cost(unit: Any, lines: list[Segment], secants: int) -> tuple[float, tuple[Segment, ...]]:
    low, high = unit.p_min_mw, unit.p_max_mw
    bends = [(a.usd_per_h - b.usd_per_h) / (b.usd_per_mwh - a.usd_per_mwh) for a, b in pairwise(lines)]
    steps = np.linspace(low, high, 1 + (secants if unit.cost_usd_per_mw2h else 1))
    outputs = np.unique(np.round(np.clip([*steps, *bends], low, high), 9))
    costs = unit.cost_usd_per_h + unit.cost_usd_per_mwh * outputs + unit.cost_usd_per_mw2h * outputs**2
    if lines:
        costs += np.max([line.usd_per_h + line.usd_per_mwh * outputs for line in lines], axis=0)
    points = list(zip((outputs - outputs[0]).tolist(), (costs - costs[0]).tolist(), strict=True))
    return float(costs[0]), tuple(segments(points))


def add_commitment(block: Any, fleets: dict[str, Fleet], hours: list[int]) -> None:
    """Declare `running` and `output_mw` by fleet and hour, and `cost_usd`. The first hour's state is free."""
    _add_switching(block, fleets, hours)
    _add_steady_units(block, fleets, hours)
    # Output above the minimum.
    block.extra_mw = pyo.Var(
        list(fleets), hours, bounds=lambda _, g, __: (0, fleets[g].range_mw * len(fleets[g].units))
    )

    @block.Constraint(list(fleets), hours)
    def capacity(b: Any, name: str, hour: int) -> Any:
        return b.extra_mw[name, hour] <= fleets[name].range_mw * b.steady[name, hour]

    @block.Constraint([name for name, fleet in fleets.items() if fleet.ramps_bind], ["up", "down"], hours[1:])
    def ramp(b: Any, name: str, way: str, hour: int) -> Any:
        fleet, rise = fleets[name], b.extra_mw[name, hour] - b.extra_mw[name, hour - 1]
        change, limit = (rise, fleet.ramp_up_mw_per_h) if way == "up" else (-rise, fleet.ramp_down_mw_per_h)
        stays_on = b.running[name, hour] - b.starts[name, hour]
        return change <= limit * stays_on if limit < fleet.range_mw else pyo.Constraint.Skip

    @block.Expression(list(fleets), hours)
    def output_mw(b: Any, name: str, hour: int) -> Any:
        return fleets[name].p_min_mw * b.running[name, hour] + b.extra_mw[name, hour]

    block.cost_usd = pyo.Expression(
        expr=sum(fleets[g].cost_at_minimum_usd * units for (g, _), units in block.running.items())
        + _add_cost_of_extra_output(block, fleets, hours)
        + sum(fleets[g].startup_cost_usd * units for (g, _), units in block.starts.items())
        + sum(fleets[g].shutdown_cost_usd * units for (g, _), units in block.stops.items())
    )


def _add_steady_units(block: Any, fleets: dict[str, Fleet], hours: list[int]) -> None:
    """Declare `steady`: how many units run and neither start nor are about to stop."""
    brief = [name for name, fleet in fleets.items() if fleet.min_up_h == 1]

    def switching(name: str, hour: int) -> dict[str, Any]:
        started = block.starts[name, hour] if hour != hours[0] else 0
        return {"start": started, "stop": block.stops[name, hour + 1] if hour != hours[-1] else 0}

    # A unit that may run for a single hour can be both starting and about to stop, and must not count twice.
    block.steady_of_brief = pyo.Var(brief, hours, bounds=lambda _, name, __: (0, len(fleets[name].units)))

    @block.Constraint(brief, ["start", "stop"], hours)
    def not_switching(b: Any, name: str, way: str, hour: int) -> Any:
        return b.steady_of_brief[name, hour] <= b.running[name, hour] - switching(name, hour)[way]

    @block.Expression(list(fleets), hours)
    def steady(b: Any, name: str, hour: int) -> Any:
        if fleets[name].min_up_h == 1:
            return b.steady_of_brief[name, hour]
        return b.running[name, hour] - sum(switching(name, hour).values())


def _add_cost_of_extra_output(block: Any, fleets: dict[str, Fleet], hours: list[int]) -> Any:
    """The first segment's slope on all of it, and a surcharge that lies on or above each later segment."""
    bent = [name for name, fleet in fleets.items() if len(fleet.segments) > 1]
    block.surcharge_usd = pyo.Var(bent, hours, bounds=(0, None))

    @block.Constraint([(name, k) for name in bent for k in range(1, len(fleets[name].segments))], hours)
    def above_segment(b: Any, name: str, k: int, hour: int) -> Any:
        first, line = fleets[name].segments[0], fleets[name].segments[k]
        steeper = line.usd_per_mwh - first.usd_per_mwh
        return b.surcharge_usd[name, hour] >= steeper * b.extra_mw[name, hour] + line.usd_per_h * b.steady[name, hour]

    slopes = {name: fleet.segments[0].usd_per_mwh if fleet.segments else 0.0 for name, fleet in fleets.items()}
    return sum(slopes[name] * mw for (name, _), mw in block.extra_mw.items()) + sum(block.surcharge_usd.values())


def _add_switching(block: Any, fleets: dict[str, Fleet], hours: list[int]) -> None:
    names, later = list(fleets), hours[1:]
    count = {"bounds": lambda _, name, __: (0, len(fleets[name].units))}
    block.running = pyo.Var(names, hours, within=pyo.Integers, **count)
    # These need not be integers: a start and a stop in the same hour gain nothing.
    block.starts = pyo.Var(names, later, **count)
    block.stops = pyo.Var(names, later, **count)

    def lately(hour: int, span: int) -> range:
        return range(max(later[0], hour - span + 1), hour + 1)

    @block.Constraint(names, later)
    def switching(b: Any, name: str, hour: int) -> Any:
        return b.running[name, hour] - b.running[name, hour - 1] == b.starts[name, hour] - b.stops[name, hour]

    @block.Constraint(names, later)
    def min_up(b: Any, name: str, hour: int) -> Any:
        return sum(b.starts[name, t] for t in lately(hour, fleets[name].min_up_h)) <= b.running[name, hour]

    @block.Constraint(names, later)
    def min_down(b: Any, name: str, hour: int) -> Any:
        stopped = sum(b.stops[name, t] for t in lately(hour, fleets[name].min_down_h))
        return stopped <= len(fleets[name].units) - b.running[name, hour]
