"""An outcome's long tables, reshaped and summed for the page and the figures."""

from collections.abc import Callable

import pandas as pd

from formulations.market.clearing import Dispatch
from formulations.report.labels import fitted
from networks import Grid

AT_LIMIT = 1 - 1e-4  # of a branch's loading; an interior-point solution stops just short of 1
NEGLIGIBLE_MW = 1e-3
SAME_PRICE = 0.005  # USD/MWh


def by_hour(table: pd.DataFrame, column: str, of: str) -> pd.DataFrame:
    """A row for each hour, and a column for each unit or bus in the table's order."""
    return table.pivot(index="hour", columns=of, values=column)[table[of].unique()]


def prices(dispatch: Dispatch) -> pd.DataFrame:
    return by_hour(dispatch.prices, "price_usd_per_mwh", "bus")


def output_mw(dispatch: Dispatch, kind: str) -> pd.DataFrame:
    return by_hour(dispatch.generation[dispatch.generation.kind == kind], "output_mw", "unit")


def demand_mw(grid: Grid) -> pd.Series:
    return grid.profiles.set_index("hour").demand.sort_index() * grid.buses.p_demand_mw.sum()


def mean_price(dispatch: Dispatch, grid: Grid) -> pd.Series:
    """By hour, with each bus weighted by its demand. Where no bus has any, all count alike."""
    weights = grid.buses.set_index("bus").p_demand_mw.clip(lower=0)
    return prices(dispatch) @ (weights / weights.sum()) if weights.any() else prices(dispatch).mean(axis=1)


def net_output_mw(schedule: pd.DataFrame) -> pd.Series:
    return (schedule.discharge_mw - schedule.charge_mw).groupby(schedule.hour).sum()


def widest_hour(dispatch: Dispatch, grid: Grid) -> int:
    """The hour in which prices differ most between buses. Among equals, that of the highest demand."""
    table = prices(dispatch)
    spread = (table.max(axis=1) - table.min(axis=1)).round(2)
    return int(demand_mw(grid)[spread == spread.max()].idxmax())


def congested(dispatch: Dispatch) -> pd.DataFrame:
    return dispatch.flows[dispatch.flows.loading >= AT_LIMIT]


def largest(table: pd.DataFrame, most: int) -> list[str]:
    """The columns of the largest absolute sums, in the table's order. If some must go, one more makes room for them."""
    chosen = set(table.abs().sum().nlargest(most if table.shape[1] <= most else most - 1).index)
    return [name for name in table.columns if name in chosen]


def labeller(units: pd.DataFrame, letters: int) -> Callable[[str], str]:
    """A unit's name with its bus. No two are alike, even where long names have been shortened."""
    labels: dict[str, str] = {}
    taken = set()
    for row, unit, bus in zip(units.index, units.unit, units.bus, strict=True):
        label = f"{fitted(unit, letters)}, bus {bus}"
        labels[unit] = f"{label}, row {row}" if label in taken else label
        taken.add(label)
    return labels.__getitem__
