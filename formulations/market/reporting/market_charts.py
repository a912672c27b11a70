"""The figures of any cleared market: prices, the network and voltages."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.market.clearing import Dispatch
from formulations.market.reporting import series
from formulations.report import steps
from formulations.report.network import Highlight, draw_network
from formulations.report.page import Chart, counted, number
from formulations.report.palette import BLUE, INK, ORANGE, PALE, RED, SERIES
from networks import Grid

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_PRICE = "Price (USD/MWh)"
_DASHES = ("solid", (0, (4, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)))


def prices(grid: Grid, dispatch: Dispatch, storage_buses: list[int]) -> Chart:
    table, hours = series.prices(dispatch), grid.hours
    lowest, highest = table.min(axis=1), table.max(axis=1)
    if is_uniform := (highest - lowest).max() < series.SAME_PRICE:
        lines = {"Every bus": lowest}
    elif not storage_buses:
        lines = {"Mean, weighted by demand": series.mean_price(dispatch, grid)}
    elif len(storage_buses) <= len(_DASHES):
        lines = {f"Bus {bus}": table[bus] for bus in storage_buses}
    else:
        at_storage = table[storage_buses]
        lines = {"Highest at storage": at_storage.max(axis=1), "Lowest at storage": at_storage.min(axis=1)}

    def by_hour(sheet: "Sheet") -> None:
        ax = sheet.panel(2.6, _PRICE)
        if not is_uniform:
            sheet.key(steps.band(ax, hours, lowest, highest, PALE), "All buses")
        for (label, price), colour, dashes in zip(lines.items(), SERIES, _DASHES, strict=False):
            sheet.key(steps.line(ax, hours, price, color=colour, linestyle=dashes), label)
        steps.hour_axis(ax, hours)
        sheet.fit_prices(ax, table.to_numpy())

    def by_bus(sheet: "Sheet") -> None:
        ax = sheet.panel(2.3, _PRICE)
        ax.plot(table.iloc[0].to_numpy(), "o", color=BLUE, markersize=np.clip(40 / np.sqrt(table.size), 1.5, 5))
        steps.bus_axis(ax, table.columns.tolist())
        sheet.fit_prices(ax, table.to_numpy())

    alt = f"Prices, which range from {number(table.min(axis=None))} to {number(table.max(axis=None))} USD/MWh."
    ties = "Where prices tie, these are " + ("the owner's most favourable ones." if storage_buses else "one valid set.")
    if len(hours) == 1:
        return Chart("prices", "Prices by bus", f"The cost of one more MWh at each bus. {ties}", alt, by_bus)
    caption = "The band spans all buses." + " The lines are for the buses that have storage." * bool(storage_buses)
    caption = "In each hour, all buses have the same price." if is_uniform else caption
    return Chart("prices", "Prices by hour", f"{caption} {ties}", alt, by_hour)


def network(grid: Grid, dispatch: Dispatch, storage_buses: list[int]) -> Chart:
    hour, full = series.widest_hour(dispatch, grid), series.congested(dispatch)
    now, values = set(full.branch[full.hour == hour]), series.prices(dispatch).loc[hour]
    highlights = (
        Highlight(f"At its limit in hour {hour}", sorted(now), RED),
        Highlight("At its limit in other hours", sorted(set(full.branch) - now), ORANGE, dashed=True),
    )

    def draw(sheet: "Sheet") -> None:
        branches, scale = grid.branches[grid.branches.in_service], f"Price in hour {hour} (USD/MWh)"
        draw_network(sheet, values, branches, scale=scale, highlights=highlights, marked=storage_buses, mark="Storage")

    why = "prices differ most between buses" if np.ptp(values) >= series.SAME_PRICE else "demand is highest"
    caption = (
        f"Hour {hour} is shown, in which {why}. " * (len(grid.hours) > 1)
        + "No branch reaches its limit. " * full.empty
        + "The layout follows the connections, not geography."
    )
    alt = (
        f"The network of {counted(len(grid.buses), 'bus', 'buses')}, coloured by price in hour {hour}, "
        f"with {counted(len(now), 'branch', 'branches')} at the limit."
    )
    return Chart("network", "Prices and congestion in the network", caption, alt, draw)


def voltages(grid: Grid, table: pd.DataFrame) -> Chart:
    by_bus = table.groupby("bus").voltage_pu.agg(["min", "max"])
    limits, places = grid.buses.set_index("bus").loc[by_bus.index], range(len(by_bus))

    def draw(sheet: "Sheet") -> None:
        ax, width = sheet.panel(2.3, "Voltage (p.u.)"), float(np.clip(150 / len(by_bus), 1.2, 6))
        ranges = [[(place, low), (place, high)] for place, (low, high) in enumerate(by_bus.to_numpy())]
        sheet.segments(ax, ranges, colors=BLUE, linewidths=width, alpha=0.45)
        ends = ax.plot(np.repeat(places, 2), by_bus.to_numpy().ravel(), "o", color=BLUE, markersize=width, mew=0)
        sheet.key(ends[0], "Lowest and highest of all hours" if len(grid.hours) > 1 else "Voltage")
        for limit in (limits.v_min_pu, limits.v_max_pu):
            sheet.key(steps.line(ax, places, limit, color=INK, linestyle="dashed", linewidth=0.9), "Limits")
        steps.bus_axis(ax, by_bus.index.tolist())

    low, high = (table.loc[row] for row in (table.voltage_pu.idxmin(), table.voltage_pu.idxmax()))
    extremes = (
        f"The lowest is {low.voltage_pu:.3f} p.u., at bus {low.bus:.0f} in hour {low.hour:.0f}. "
        f"The highest is {high.voltage_pu:.3f} p.u."
    )
    alt = f"Voltages by bus, from {low.voltage_pu:.3f} to {high.voltage_pu:.3f} p.u., with their limits."
    return Chart("voltages", "Voltages", f"Each bus's voltage magnitude against its limits. {extremes}", alt, draw)
