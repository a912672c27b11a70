"""The figures of the days: one panel for each typical day."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.planning.operation import Operation
from formulations.planning.study import PlanningStudy
from formulations.report import steps
from formulations.report.page import Chart, counted, number
from formulations.report.palette import BLUE, GREY, INK, ORANGE, SERIES

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_MOST_PANELS = 6
_MOST_ROWS = 16


def _shown(operation: Operation) -> list[str]:
    """The likeliest scenario of each typical day that has a panel."""
    days = operation.days
    return days.day[days.groupby("typical_day", sort=False).days_a_year.idxmax()].head(_MOST_PANELS).tolist()


def _which(operation: Operation) -> str:
    typical = operation.days.typical_day.nunique()
    scenario = " Each day is shown in its likeliest scenario." * (typical < len(operation.days))
    return scenario + f" These are the first {_MOST_PANELS} of {typical} days." * (typical > _MOST_PANELS)


def _panels(
    sheet: "Sheet", table: pd.DataFrame, days: list[str], height: float, ylabel: str = ""
) -> Iterator[tuple[Any, pd.DataFrame, list[int]]]:
    alike = table[table.day.isin(days)].groupby("day").hour.agg(["min", "max"]).nunique().max() == 1
    for day in days:
        ax, rows = sheet.panel(height, ylabel, day), table[table.day == day]
        hours = sorted(set(rows.hour.tolist()))
        yield ax, rows, hours
        steps.hour_axis(ax, hours, labelled=day == days[-1] or not alike)


def energy(study: PlanningStudy, operation: Operation) -> Chart:
    sizes = pd.Series(dict(operation.plan))
    named = sizes.nlargest(len(SERIES) - (len(sizes) > len(SERIES))).index.tolist()
    groups = [(f"Bus {bus}, {sizes[bus]:,g} MWh", [bus]) for bus in sorted(named)]
    if others := sizes.index.difference(named).tolist():
        groups.append((counted(len(others), "other unit"), others))

    def draw(sheet: "Sheet") -> None:
        for ax, rows, hours in _panels(sheet, operation.schedule, _shown(operation), 0.9, "MWh"):
            for (name, buses), colour in zip(groups, SERIES, strict=False):
                initial = study.settings.storage.energy_initial * sizes[buses].sum()
                held = rows[rows.bus.isin(buses)].groupby("hour").energy_mwh.sum()
                sheet.key(ax.plot(steps.edges(hours), [initial, *held], color=colour)[0], name)
            ax.set_ylim(0, 1.05 * max(sizes[buses].sum() for _, buses in groups))

    caption = f"Each unit ends the day as it began.{_which(operation)}"
    return Chart("energy", "Stored energy", caption, f"The energy in {counted(len(sizes), 'unit')}, by hour.", draw)


def commitment(operation: Operation) -> Chart:
    days = _shown(operation)
    table = operation.commitment[operation.commitment.day.isin(days)]
    table = table.assign(share=100 * table.running / table.identical_units)
    units = table.groupby("unit").agg(mean=("share", "mean"), spread=("share", "std"), count=("identical_units", "max"))
    shown = units.loc[units.spread.fillna(0).nlargest(_MOST_ROWS).index].sort_values("mean", ascending=False)
    names = [name + f" ×{count}" * (count > 1) for name, count in shown["count"].items()]

    def draw(sheet: "Sheet") -> None:
        images = []
        for ax, rows, hours in _panels(sheet, table, days, max(0.4, 0.145 * len(shown))):
            shares = rows.pivot(index="unit", columns="hour", values="share").loc[shown.index].to_numpy()
            extent = hours[0] - 0.5, hours[-1] + 0.5, len(shown) - 0.5, -0.5
            images.append(ax.imshow(shares, aspect="auto", extent=extent, interpolation="none"))
            ax.hlines(np.arange(len(shown) - 1) + 0.5, *extent[:2], color="w", linewidth=0.8)
            sheet.name_rows(ax, names)
        sheet.colour_scale(images[0], [0, 100], "Units running (%)", "Blues")
        for image in images[1:]:
            image.set(cmap=images[0].cmap, norm=images[0].norm)

    caption = "Identical units at a bus share a row, under the first one's name."
    caption += f" These are the {_MOST_ROWS} rows of {len(units)} that vary most." * (len(units) > _MOST_ROWS)
    alt = f"Which of {counted(int(units['count'].sum()), 'generator')} run in each hour."
    return Chart("commitment", "Commitment", caption + _which(operation), alt, draw)


def demand(operation: Operation) -> Chart:
    table, days = operation.demand, _shown(operation)

    def draw(sheet: "Sheet") -> None:
        for ax, rows, hours in _panels(sheet, table, days, 0.9, "MW"):
            sheet.key(steps.line(ax, hours, rows.usual_mw, color=GREY), "Before")
            sheet.key(steps.line(ax, hours, rows.demand_mw, color=BLUE), "After the response")

    peaks = table[table.day.isin(days)][["usual_mw", "demand_mw"]].max()
    alt = f"Demand by hour. Its peak is {number(peaks.usual_mw, 0)} MW before, and {number(peaks.demand_mw, 0)} after."
    caption = f"Each bus moves its demand toward the hours that were cheap in a first clearing.{_which(operation)}"
    return Chart("demand", "Demand before and after the response", caption, alt, draw)


def scenarios(study: PlanningStudy, operation: Operation) -> Chart:
    days = operation.days.set_index("day")
    table = operation.demand.assign(scenario=operation.demand.day, day=operation.demand.day.map(days.typical_day))
    typical, peak_mw = list(study.settings.days)[:_MOST_PANELS], study.grid.buses.p_demand_mw.sum()

    def draw(sheet: "Sheet") -> None:
        for day, (ax, rows, hours) in zip(typical, _panels(sheet, table, typical, 0.9, "MW"), strict=True):
            weights = days.days_a_year[rows.scenario.unique()]
            for name, each in rows.groupby("scenario"):
                width = float(np.clip(1.4 * weights[name] / weights.max(), 0.3, None))
                sheet.key(ax.plot(hours, each.usual_mw, color=ORANGE, linewidth=width, alpha=0.7)[0], "A scenario")
            sheet.key(ax.plot(hours, peak_mw * study.grid.on(day).profiles.demand, color=INK)[0], "Typical day")

    settings = study.settings.uncertainty
    caption = (
        f"Chosen from {settings.samples:,} samples of each day, each hour with a standard deviation of "
        f"{100 * settings.demand_std:g} %. A likelier scenario has a thicker line."
    )
    return Chart("scenarios", "Scenarios of demand", caption, f"Demand in {counted(len(days), 'scenario')}.", draw)
