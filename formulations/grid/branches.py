"""What the DC and AC models share: the branches in service, and the buses' angles."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from networks import Grid

FLOW_COLUMNS = ["branch", "from_bus", "to_bus", "hour", "flow_mw", "loading"]


def in_service(grid: Grid) -> dict[int, Any]:
    """Return the branches in service by their row in the table, which tells parallel branches apart."""
    return {branch.Index: branch for branch in grid.branches[grid.branches.in_service].itertuples()}


def ends_at_buses(grid: Grid) -> dict[int, list[tuple[int, str]]]:
    """For each bus, the branches that it touches, and whether as their "from" or their "to" end."""
    ends = defaultdict(list)
    for number, branch in in_service(grid).items():
        ends[branch.from_bus].append((number, "from"))
        ends[branch.to_bus].append((number, "to"))
    return ends


def add_angles(block: Any, grid: Grid, limit_deg: float | None, periodic: bool = False) -> None:
    """Declare `angle_rad[bus, hour]`, zero at the slack bus, and the limits on its difference across branches."""
    branches, limit = in_service(grid), None if limit_deg is None else math.radians(limit_deg)
    block.angle_rad = pyo.Var(grid.buses.bus.tolist(), grid.hours, bounds=limit and (-limit, limit))
    for hour in grid.hours:
        block.angle_rad[grid.slack_bus, hour].fix(0.0)
    open_deg = (-180.0, 180.0) if periodic else (-math.inf, math.inf)
    limited = [n for n, b in branches.items() if math.isfinite(b.angle_min_deg) or math.isfinite(b.angle_max_deg)]

    @block.Constraint(limited, grid.hours)
    def angle_limit(b: Any, number: int, hour: int) -> Any:
        branch = branches[number]
        difference = b.angle_rad[branch.from_bus, hour] - b.angle_rad[branch.to_bus, hour]
        # Without an end on its open side, a limit could be evaded by a full turn.
        low, high = max(branch.angle_min_deg, open_deg[0]), min(branch.angle_max_deg, open_deg[1])
        return math.radians(low), difference, math.radians(high)


def angle_across(block: Any, branch: Any, hour: int) -> Any:
    """The angle that drives a branch's flow: the difference between its ends, less its phase shift."""
    difference = block.angle_rad[branch.from_bus, hour] - block.angle_rad[branch.to_bus, hour]
    return difference - math.radians(branch.shift_deg) if branch.shift_deg else difference
