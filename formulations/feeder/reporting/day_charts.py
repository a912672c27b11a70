"""The figures of a plan's day, before and after, and of the single synthetic days."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.feeder.reporting.labels import amount
from formulations.feeder.scoring import ScoredPlan
from formulations.report import steps
from formulations.report.page import Chart, counted
from formulations.report.palette import BLUE, GREY, INK, RED, SERIES

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_BEFORE, _AFTER = ("No plan", GREY), ("With the plan", BLUE)


def voltages(before: ScoredPlan, after: ScoredPlan, band: float) -> Chart:
    hours, buses = after.voltages.index.tolist(), after.voltages.columns.tolist()

    def draw(sheet: "Sheet") -> None:
        by_bus = sheet.panel(1.5, "pu", "Each bus's lowest and highest of the day")
        by_hour = sheet.panel(1.3, "pu", "Each hour's lowest and highest")
        for plan, (label, colour) in ((before, _BEFORE), (after, _AFTER)):
            for ax, places, axis in ((by_bus, range(len(buses)), 0), (by_hour, hours, 1)):
                low, high = plan.voltages.min(axis=axis), plan.voltages.max(axis=axis)
                steps.band(ax, places, low, high, colour).set_alpha(0.15)
                steps.line(ax, places, high, color=colour, linewidth=0.6)
                sheet.key(steps.line(ax, places, low, color=colour), label)
        for ax in (by_bus, by_hour):
            _limits(sheet, ax, band, max(before.hours.v_max_pu.max(), after.hours.v_max_pu.max()))
        steps.bus_axis(by_bus, buses)
        steps.hour_axis(by_hour, hours)

    alt = (
        f"The lowest voltage is {before.hours.v_min_pu.min():.4f} pu before and {after.hours.v_min_pu.min():.4f} after."
    )
    return Chart("voltages", "Voltages before and after", f"The band is 1 ± {band:g} pu.", alt, draw)


def imports(before: ScoredPlan, after: ScoredPlan) -> Chart:
    hours = after.hours.hour.tolist()

    def draw(sheet: "Sheet") -> None:
        for column, title, height in (("import_kw", "Import from upstream", 1.7), ("loss_kw", "Losses", 1.1)):
            ax = sheet.panel(height, "kW", title)
            for plan, (label, colour) in ((before, _BEFORE), (after, _AFTER)):
                sheet.key(steps.line(ax, hours, plan.hours[column], color=colour), label)
            ax.axhline(0, color=INK, linewidth=0.8)
            steps.hour_axis(ax, hours, labelled=column == "loss_kw")

    peaks = [amount(plan.hours.import_kw.max()) for plan in (before, after)]
    alt = "The peak import is {} kW before and {} after.".format(*peaks)
    return Chart("import", "Import before and after", "Below zero, power flows upstream.", alt, draw)


def batteries(plan: ScoredPlan) -> Chart:
    schedule, hours = plan.schedule, plan.hours.hour.tolist()
    panels = [("p_kw", "kW", "Output"), ("q_kvar", "kvar", "Reactive output"), ("energy_kwh", "kWh", "Stored energy")]

    def draw(sheet: "Sheet") -> None:
        for column, unit, title in panels if schedule.q_kvar.any() else panels[::2]:
            ax = sheet.panel(1.15, unit, title)
            for number, (bus, rows) in enumerate(schedule.groupby("bus")):
                style: dict[str, Any] = {
                    "color": SERIES[number % len(SERIES)],
                    "linestyle": ("-", "--", ":")[number % 3],
                }
                if column == "energy_kwh":
                    (line,) = ax.plot(steps.edges(hours), np.append(rows[column].iloc[-1], rows[column]), **style)
                else:
                    line = steps.line(ax, hours, rows[column], **style)
                sheet.key(line, f"Bus {bus}")
            ax.axhline(0, color=INK, linewidth=0.8, zorder=1)
            steps.hour_axis(ax, hours, labelled=column == "energy_kwh")

    alt = f"The batteries give {amount(schedule.p_kw.clip(lower=0).sum())} kWh in the day."
    return Chart("batteries", "The batteries' days", "Output is to the grid: below zero, a battery charges.", alt, draw)


def single_days(days: pd.DataFrame, band: float) -> Chart:
    panels = (
        ("v_min_pu", "pu", "Lowest voltage"),
        ("loss_kwh", "kWh", "Losses"),
        ("load_deviation_kw", "kW", "Load deviation"),
    )
    months = days.groupby("month").day.agg(["min", "max"])

    def draw(sheet: "Sheet") -> None:
        for column, unit, title in panels:
            ax = sheet.panel(1.15, unit, title)
            for name, (label, colour) in ((f"no_plan_{column}", _BEFORE), (column, _AFTER)):
                sheet.key(ax.plot(days.day, days[name], ".", color=colour, markersize=3)[0], label)
            if unit == "pu":
                _limits(sheet, ax, band, 0.0)
            else:
                ax.set_ylim(bottom=0)
            ax.set(xticks=[], xlim=(0, len(days) + 1))
        ax.set_xticks(months.mean(axis=1), months.index.tolist())
        ax.set_xlabel("Month")

    alt = f"Of {counted(len(days), 'synthetic day')}, {(days.breaks != '').sum()} violate a constraint with the plan."
    return Chart(
        "days", "The single synthetic days", "Each dot is a day, with the batteries run for that day.", alt, draw
    )


def _limits(sheet: "Sheet", ax: Any, band: float, highest: float) -> None:
    """Return the voltage bounds to draw. The upper one is drawn only if a voltage comes near it."""
    for level in [1 - band, *[1 + band] * bool(highest > 1 + band / 2)]:
        sheet.key(ax.axhline(level, color=RED, linewidth=1, linestyle="--"), "Limit")
