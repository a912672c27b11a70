"""The balance of active power at each bus, with the network and any lost load."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from formulations.grid.physics import Physics
from networks import Grid

Source = tuple[Mapping[str, int], Any]
"""The bus of each unit, and the units' output in MW by unit and hour."""


def buses_of(units: pd.DataFrame) -> dict[str, int]:
    return dict(zip(units.unit.tolist(), units.bus.tolist(), strict=True))


def add_balance(
    block: Any,
    grid: Grid,
    physics: Physics,
    sources: Iterable[Source],
    demand_mw: Mapping[tuple[int, int], Any],
    lost_load_usd_per_mwh: float | None,
) -> Any:
    """Declare `lost_load_mw`, `network` and `balance[bus, hour]`. Returns the cost of the lost load.

    A demand is a number, or an expression that is never negative.
    """
    varying = {place for place, demand in demand_mw.items() if not isinstance(demand, Real)}
    sheddable = [at for at, demand in demand_mw.items() if lost_load_usd_per_mwh and (at in varying or demand > 0)]
    block.lost_load_mw = pyo.Var(
        pyo.Set(initialize=sheddable, dimen=2), bounds=lambda _, *at: (0, None if at in varying else demand_mw[at])
    )
    if shifted := [place for place in sheddable if place in varying]:
        block.lost_at_most = pyo.Constraint(shifted, rule=lambda b, *at: b.lost_load_mw[at] <= demand_mw[at])
    block.network = pyo.Block()
    physics.add_network(block.network, grid, block.lost_load_mw)

    supply = defaultdict(list, {place: [lost] for place, lost in block.lost_load_mw.items()})
    for bus_of, output_mw in sources:
        for (unit, hour), output in output_mw.items():
            supply[bus_of[unit], hour].append(output)

    @block.Constraint(grid.buses.bus.tolist(), grid.hours)
    def balance(b: Any, bus: int, hour: int) -> Any:
        # With demand alone on the right, the constraint's dual is the price at the bus.
        supplied, demand = sum(supply[bus, hour]) - b.network.export_mw[bus, hour], demand_mw[bus, hour]
        return supplied - demand == 0 if (bus, hour) in varying else supplied == demand

    return sum(lost_load_usd_per_mwh * lost for lost in block.lost_load_mw.values())
