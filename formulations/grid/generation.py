"""Generators that are always on, and renewables that may be curtailed."""

import math
from typing import Any

import pyomo.environ as pyo

from networks import Grid


def add_generators(block: Any, grid: Grid) -> None:
    """Declare `output_mw[unit, hour]` within limits and ramps (none into the first hour), and `cost_usd`."""
    units, hours = {unit.unit: unit for unit in grid.generators.itertuples()}, grid.hours
    block.output_mw = pyo.Var(list(units), hours, bounds=lambda _, u, __: (units[u].p_min_mw, units[u].p_max_mw))

    @block.Constraint(list(units), hours[1:])
    def ramp(b: Any, name: str, hour: int) -> Any:
        up, down = units[name].ramp_up_mw_per_h, units[name].ramp_down_mw_per_h
        if math.isinf(up) and math.isinf(down):
            return pyo.Constraint.Skip
        return -down, b.output_mw[name, hour] - b.output_mw[name, hour - 1], up

    block.cost_usd = pyo.Expression(
        expr=sum(units[name].cost_usd_per_mwh * output for (name, _), output in block.output_mw.items())
    )


def add_renewables(block: Any, grid: Grid) -> None:
    """Declare `output_mw[unit, hour]`, which is free of cost and at most what the weather gives."""
    available = grid.available_mw()
    units = grid.renewables.unit.tolist()
    block.output_mw = pyo.Var(units, grid.hours, bounds=lambda _, unit, hour: (0, available[unit, hour]))
