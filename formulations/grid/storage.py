"""Storage units: power and energy limits, losses, and wear."""

from typing import Any

import pyomo.environ as pyo

from networks import Grid


def add_storage(block: Any, grid: Grid) -> None:
    """Declare `charge_mw`, `discharge_mw` and `energy_mwh` (at the hour's end) by unit and hour."""
    units, hours = {unit.unit: unit for unit in grid.storage.itertuples()}, grid.hours
    index = list(units), hours
    block.charge_mw = pyo.Var(*index, bounds=lambda _, u, __: (0, units[u].charge_max_mw))
    block.discharge_mw = pyo.Var(*index, bounds=lambda _, u, __: (0, units[u].discharge_max_mw))
    block.energy_mwh = pyo.Var(*index, bounds=lambda _, u, __: (units[u].energy_min_mwh, units[u].energy_max_mwh))
    block.is_charging = pyo.Var(*index, within=pyo.Binary)

    def stored(name: str, hour: int) -> Any:
        return block.charge_mw[name, hour] * units[name].charge_efficiency

    def drawn(name: str, hour: int) -> Any:
        return block.discharge_mw[name, hour] / units[name].discharge_efficiency

    @block.Constraint(*index)
    def energy_balance(b: Any, name: str, hour: int) -> Any:
        before = units[name].energy_initial_mwh if hour == hours[0] else b.energy_mwh[name, hour - 1]
        return b.energy_mwh[name, hour] == before + stored(name, hour) - drawn(name, hour)

    @block.Constraint(list(units))
    def final_energy(b: Any, name: str) -> Any:
        return b.energy_mwh[name, hours[-1]] == units[name].energy_final_mwh

    @block.Constraint(*index)
    def charge_only(b: Any, name: str, hour: int) -> Any:
        return b.charge_mw[name, hour] <= units[name].charge_max_mw * b.is_charging[name, hour]

    @block.Constraint(*index)
    def discharge_only(b: Any, name: str, hour: int) -> Any:
        return b.discharge_mw[name, hour] <= units[name].discharge_max_mw * (1 - b.is_charging[name, hour])

    @block.Expression(*index)
    def output_mw(b: Any, name: str, hour: int) -> Any:
        return b.discharge_mw[name, hour] - b.charge_mw[name, hour]

    block.degradation_usd = pyo.Expression(
        expr=sum(units[u].degradation_usd_per_mwh * (stored(u, t) + drawn(u, t)) for u in units for t in hours)
    )
