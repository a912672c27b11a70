"""The DC power flow: lossless, with flow = angle difference / (reactance × tap)."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Protocol

import pyomo.environ as pyo

from networks import Grid


class Physics(Protocol):
    def add_network(self, block: Any, grid: Grid) -> None:
        """Declare the network's variables and limits, `flow_mw[branch, hour]` and `export_mw[bus, hour]`."""


@dataclass(frozen=True)
class DcPhysics:
    base_mva: float
    angle_limit_deg: float | None = None

    def add_network(self, block: Any, grid: Grid) -> None:
        branches = {branch.Index: branch for branch in grid.branches[grid.branches.in_service].itertuples()}
        buses, hours = grid.buses.bus.tolist(), grid.hours
        limit = None if self.angle_limit_deg is None else math.radians(self.angle_limit_deg)
        block.angle_rad = pyo.Var(buses, hours, bounds=limit and (-limit, limit))
        for hour in hours:
            block.angle_rad[grid.slack_bus, hour].fix(0.0)

        @block.Expression(list(branches), hours)
        def flow_mw(b: Any, number: int, hour: int) -> Any:
            branch = branches[number]
            mw_per_rad = self.base_mva / (branch.x_pu * branch.tap)
            return mw_per_rad * (b.angle_rad[branch.from_bus, hour] - b.angle_rad[branch.to_bus, hour])

        @block.Constraint([n for n, branch in branches.items() if math.isfinite(branch.limit_mw)], hours)
        def flow_limit(b: Any, number: int, hour: int) -> Any:
            return -branches[number].limit_mw, b.flow_mw[number, hour], branches[number].limit_mw

        ends = defaultdict(list)
        for number, branch in branches.items():
            ends[branch.from_bus].append((number, 1))
            ends[branch.to_bus].append((number, -1))

        @block.Expression(buses, hours)
        def export_mw(b: Any, bus: int, hour: int) -> Any:
            return sum(sign * b.flow_mw[number, hour] for number, sign in ends[bus])
