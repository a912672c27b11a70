"""Storage units: power and energy limits, losses, and wear."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from networks import Grid


def add_storage(block: Any, grid: Grid, built: Mapping[Any, Any] | None = None) -> None:
    """Declare `charge_mw`, `discharge_mw` and `energy_mwh` (at the hour's end) by unit and hour.

    `built` gives, for each unit that is yet to be built, the share from 0 to 1 of its ratings that it will have.
    """
    units, hours = {unit.unit: unit for unit in grid.storage.itertuples()}, grid.hours
    index, built = (list(units), hours), built or {}
    least_mwh = {name: 0 if name in built else unit.energy_min_mwh for name, unit in units.items()}
    block.charge_mw = pyo.Var(*index, bounds=lambda _, u, __: (0, units[u].charge_max_mw))
    block.discharge_mw = pyo.Var(*index, bounds=lambda _, u, __: (0, units[u].discharge_max_mw))
    block.energy_mwh = pyo.Var(*index, bounds=lambda _, u, __: (least_mwh[u], units[u].energy_max_mwh))
    block.is_charging = pyo.Var(*index, within=pyo.Binary)

    def stored(name: str, hour: int) -> Any:
        return block.charge_mw[name, hour] * units[name].charge_efficiency

    def drawn(name: str, hour: int) -> Any:
        return block.discharge_mw[name, hour] / units[name].discharge_efficiency

    @block.Constraint(*index)
    def energy_balance(b: Any, name: str, hour: int) -> Any:
        initial_mwh = units[name].energy_initial_mwh * built.get(name, 1)
        before = initial_mwh if hour == hours[0] else b.energy_mwh[name, hour - 1]
        return b.energy_mwh[name, hour] == before + stored(name, hour) - drawn(name, hour)

    @block.Constraint(list(units))
    def final_energy(b: Any, name: str) -> Any:
        return b.energy_mwh[name, hours[-1]] == units[name].energy_final_mwh * built.get(name, 1)

    @block.Constraint(*index)
    def charge_only(b: Any, name: str, hour: int) -> Any:
        return b.charge_mw[name, hour] <= units[name].charge_max_mw * b.is_charging[name, hour]

    @block.Constraint(*index)
    def discharge_only(b: Any, name: str, hour: int) -> Any:
        return b.discharge_mw[name, hour] <= units[name].discharge_max_mw * (1 - b.is_charging[name, hour])

    @block.Expression(*index)
    def output_mw(b: Any, name: str, hour: int) -> Any:
        return b.discharge_mw[name, hour] - b.charge_mw[name, hour]

    if built:
        _hold_to_what_is_built(block, {name: units[name] for name in built}, hours, built)
    block.degradation_usd = pyo.Expression(
        expr=sum(units[u].degradation_usd_per_mwh * (stored(u, t) + drawn(u, t)) for u in units for t in hours)
    )


def _hold_to_what_is_built(block: Any, units: dict[str, Any], hours: list[int], built: Mapping[str, Any]) -> None:
    @block.Constraint(list(units), hours)
    def power_built(b: Any, name: str, hour: int) -> Any:
        # One constraint for both directions, as only one is used at a time. That is also the tightest relaxation.
        ratio = units[name].discharge_max_mw / units[name].charge_max_mw
        return (
            ratio * b.charge_mw[name, hour] + b.discharge_mw[name, hour] <= units[name].discharge_max_mw * built[name]
        )

    @block.Constraint(list(units), hours[:-1])
    def least_energy(b: Any, name: str, hour: int) -> Any:
        return b.energy_mwh[name, hour] >= units[name].energy_min_mwh * built[name]

    @block.Constraint(list(units), hours[:-1])
    def most_energy(b: Any, name: str, hour: int) -> Any:
        return b.energy_mwh[name, hour] <= units[name].energy_max_mwh * built[name]
