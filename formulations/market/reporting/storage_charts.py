"""The figures of the storage: its schedule, its earnings, and what its strategy changes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.market import schedules
from formulations.market.clearing import Dispatch
from formulations.market.reporting import series
from formulations.market.strategy import StorageOutcome
from formulations.market.study import MarketStudy
from formulations.report import steps
from formulations.report.page import Chart, counted, number
from formulations.report.palette import BLUE, GREEN, GREY, INK, ORANGE, PURPLE
from networks import Grid

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_MOST_PANELS = 12
_MOST_HOURS_SUMMED = 48  # over more, the running total would dwarf the bars
_LEAST_SPAN = 1e-3
STYLES: dict[str, dict[str, Any]] = {
    "Strategic": {"color": BLUE, "linewidth": 1.8, "zorder": 2},
    "Rival owners": {"color": BLUE, "linewidth": 1.8, "zorder": 2},
    "One owner": {"color": GREEN, "linewidth": 1.1, "zorder": 2.5},
    "Competitive": {"color": ORANGE, "linestyle": (0, (3, 1)), "zorder": 3},
    "No storage": {"color": GREY, "linewidth": 1.0, "zorder": 1.9},
}


def schedule(grid: Grid, table: pd.DataFrame) -> Chart:
    hours, units = grid.hours, grid.storage.set_index("unit")

    def draw(sheet: "Sheet") -> None:
        for ax, names, rows in _unit_panels(sheet, grid, table, "MWh"):
            stored = np.append(units.energy_initial_mwh[names].sum(), rows.energy_mwh)
            capacity = units.energy_max_mwh[names].sum()
            sheet.key(steps.band(ax, hours, 0, rows.discharge_mw, ORANGE), "Sold")
            sheet.key(steps.band(ax, hours, -rows.charge_mw, 0, PURPLE), "Bought")
            sheet.key(ax.plot(steps.edges(hours), stored, color=INK)[0], "Stored")
            line = steps.line(ax, hours, [capacity] * len(hours), color=GREY, linestyle="dashed", linewidth=0.9)
            sheet.key(line, "Capacity")

    caption = "The bars are what a unit trades in each hour, which is also its power in MW. The line is what it holds."
    alt = (
        f"Charge, discharge and stored energy of {counted(len(units), 'unit')} by hour. "
        f"In all, {number(table.charge_mw.sum(), 1)} MWh is bought and {number(table.discharge_mw.sum(), 1)} MWh sold."
    )
    return Chart("schedule", "Charging and stored energy", caption, alt, draw)


def earnings(study: MarketStudy, plan: pd.DataFrame) -> Chart:
    table, hours = schedules.earnings(plan, study), study.grid.hours

    def draw(sheet: "Sheet") -> None:
        for ax, _, rows in _unit_panels(sheet, study.grid, plan.join(table.filter(like="_usd")), "USD"):
            above = below = np.zeros(len(hours))
            for label, usd, colour in (
                ("Sales", rows.sales_usd.to_numpy(), ORANGE),
                ("Purchases", -rows.purchases_usd.to_numpy(), PURPLE),
                ("Wear", -rows.degradation_usd.to_numpy(), GREY),
            ):
                base = np.where(usd > 0, above, below)  # at a negative price, buying earns
                sheet.key(steps.band(ax, hours, base, base + usd, colour), label)
                above, below = above + usd.clip(min=0), below + usd.clip(max=0)
            if len(hours) <= _MOST_HOURS_SUMMED:
                so_far = np.append(0, rows.profit_usd.cumsum())
                sheet.key(ax.plot(steps.edges(hours), so_far, color=INK)[0], "Profit so far")

    caption = f"Revenue is above zero and costs are below, at the {whose(study)} most favourable prices."
    alt = f"Each unit's sales, purchases and wear by hour, which add up to {number(table.profit_usd.sum())} USD."
    return Chart("earnings", "Sales, purchases and wear", caption, alt, draw)


def _unit_panels(
    sheet: "Sheet", grid: Grid, table: pd.DataFrame, ylabel: str
) -> Iterator[tuple[Any, list[str], pd.DataFrame]]:
    """A panel for each unit, with its rows by hour. If there are too many, those that sell least share the last."""
    named = series.largest(series.by_hour(table, "discharge_mw", "unit"), _MOST_PANELS)
    label = series.labeller(grid.storage, 30)
    groups = {label(unit): [unit] for unit in named}
    if others := [unit for unit in grid.storage.unit if unit not in named]:
        groups[f"{counted(len(others), 'other unit')}, together"] = others
    for place, (title, names) in enumerate(groups.items(), start=1):
        ax = sheet.panel(float(np.clip(3.6 / len(groups), 0.62, 2.0)), ylabel, title)
        yield ax, names, table[table.unit.isin(names)].groupby("hour").sum(numeric_only=True)
        steps.hour_axis(ax, grid.hours, labelled=place == len(groups) or place % 4 == 0)
        ax.set_xlabel("Hour" if place == len(groups) else "")
        _least_height(ax)


def whose(study: MarketStudy) -> str:
    return "owners' jointly" if study.has_rivals else "owner's"


def _runs(outcome: StorageOutcome) -> dict[str, tuple[Dispatch, pd.DataFrame | None, float | None]]:
    """The dispatch, schedule and profit under each way of running the storage that was solved."""
    main = "Rival owners" if outcome.study.has_rivals else "Strategic"
    runs = {main: (outcome.dispatch, outcome.schedule, outcome.result.objective)}
    for name, other in (("One owner", outcome.one_owner), ("Competitive", outcome.competitive)):
        if other:
            runs[name] = other.dispatch, other.schedule, other.profit
    runs["No storage"] = outcome.no_storage.dispatch, None, 0.0
    return {name: (dispatch, plan, profit) for name, (dispatch, plan, profit) in runs.items() if dispatch}


def regimes(outcome: StorageOutcome) -> pd.DataFrame:
    """The operator's cost, its saving and the storage's profit, under each of those ways."""
    rows = {name: (dispatch.operator_cost, profit) for name, (dispatch, _, profit) in _runs(outcome).items()}
    table = pd.DataFrame(rows, index=["cost", "profit"], dtype=float).T
    return table.assign(saving=table.cost["No storage"] - table.cost)


def comparison(outcome: StorageOutcome) -> Chart:
    table = regimes(outcome)

    def draw(sheet: "Sheet") -> None:
        for title, usd in (
            (f"{whose(outcome.study).capitalize()} profit", table.profit),
            ("Fall in the operator's cost", table.saving),
        ):
            ax = sheet.panel(0.42 * len(table), title=f"{title} (USD)")
            ax.barh(range(len(usd)), usd, height=0.65, color=[STYLES[name]["color"] for name in usd.index])
            low, high = min(0.0, usd.min()), max(1.0, usd.max())
            for row, value in enumerate(usd):
                ax.text(max(0.0, value) + 0.015 * (high - low), row, number(value, 0), va="center")
            sheet.name_rows(ax, usd.index.tolist())
            ax.set(xlim=(low, high + 0.25 * (high - low)), xticks=[], frame_on=False)
            ax.axvline(0, color=GREY, linewidth=0.8)

    caption = "Strategic storage is run for the owner's profit."
    if outcome.study.has_rivals:
        caption = "Rival owners each run their own units for profit." + " One owner runs all." * bool(outcome.one_owner)
    caption += " Competitive storage is run by the operator, for the least cost plus wear." * bool(outcome.competitive)
    alt = " ".join(
        f"{row.Index}: a profit of {number(row.profit)} USD at a cost of {number(row.cost)} USD."
        for row in table.itertuples()
    )
    return Chart("comparison", "Who gains", caption, alt, draw)


def price_impact(outcome: StorageOutcome) -> Chart:
    grid, runs = outcome.study.grid, _runs(outcome)
    means = {name: series.mean_price(dispatch, grid) for name, (dispatch, _, _) in runs.items()}

    def draw(sheet: "Sheet") -> None:
        ax = sheet.panel(1.35, "USD/MWh", "Mean price, weighted by demand")
        for name, price in means.items():
            sheet.key(steps.line(ax, grid.hours, price, **STYLES[name]), name)
        steps.hour_axis(ax, grid.hours, labelled=False)
        sheet.fit_prices(ax, np.array(list(means.values())))
        ax = sheet.panel(0.95, "MW", "All storage: sold less bought")
        for name, (_, plan, _) in runs.items():
            if plan is not None:
                steps.line(ax, grid.hours, series.net_output_mw(plan), **STYLES[name])
        steps.hour_axis(ax, grid.hours)
        _least_height(ax)

    strategic = f"the strategic ones are the {whose(outcome.study)} most favourable ones"
    caption = f"Where prices tie, {strategic}, and the others are one valid set."
    peaks = ", ".join(f"{number(price.max())} ({name.lower()})" for name, price in means.items())
    alt = f"The mean price and the storage's output by hour. In USD/MWh, the price peaks at {peaks}."
    return Chart("price_impact", "How the storage moves prices", caption, alt, draw)


def _least_height(ax: Any) -> None:
    """An idle unit's rounding errors must not fill its panel."""
    low, high = ax.get_ylim()
    if high - low < _LEAST_SPAN:
        ax.set_ylim(-1, 1)
