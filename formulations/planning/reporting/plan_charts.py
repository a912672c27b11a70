"""The figures of the plan: where it stands, what it saves, and how it was found."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations.planning.operation import Operation
from formulations.planning.planner import PlanningOutcome
from formulations.planning.plans import described, investment_usd
from formulations.planning.study import PlanningStudy
from formulations.report.network import Highlight, draw_network
from formulations.report.page import Chart, counted, magnitude, number
from formulations.report.palette import BLUE, GREEN, GREY, INK, ORANGE, RED

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_MOST_DAYS = 12


def money_unit(usd: Any) -> tuple[float, str]:
    """What to divide these sums by, and its name."""
    factor, word = magnitude(usd)
    return factor, f"{word}USD"


def network(study: PlanningStudy, operation: Operation) -> Chart:
    grid, built = study.grid, dict(operation.plan)
    weights = operation.prices.day.map(operation.days.set_index("day").days_a_year)
    by_bus = operation.prices.bus
    prices = (operation.prices.price_usd_per_mwh * weights).groupby(by_bus).sum() / weights.groupby(by_bus).sum()
    full = operation.branches.branch[operation.branches.full_hours_a_year > 0].tolist()

    def draw(sheet: "Sheet") -> None:
        draw_network(
            sheet,
            prices,
            grid.branches[grid.branches.in_service],
            scale="Mean price over the year (USD/MWh)",
            highlights=[Highlight("At its limit in some hours", full, RED)],
            marked=list(built),
            mark="New storage",
            tags={bus: f"{size:,g} MWh" for bus, size in built.items()},
        )

    alt = f"The network with {described(operation.plan)}. {counted(len(full), 'branch', 'branches')} reach a limit."
    caption = "Prices are those with the commitment held. The layout follows the connections, not the map."
    return Chart("network", "The plan on the network", caption, alt, draw)


def cost(study: PlanningStudy, operation: Operation, alone: Operation) -> Chart:
    days = (pd.Series(operation.typical_days_usd) - pd.Series(alone.typical_days_usd)) * pd.Series(study.settings.days)
    days = days[list(study.settings.days)] if len(days) <= _MOST_DAYS else pd.Series({"Operation": days.sum()})
    investment = investment_usd(operation.plan, study)
    names, changes = [*days.index, "Investment", "Total"], np.array([*days, investment, days.sum() + investment])
    unit, unit_name = money_unit(changes)

    def draw(sheet: "Sheet") -> None:
        ax, rows = sheet.panel(0.3 * len(names)), np.arange(len(names))
        sheet.key(ax.barh(rows[:-2], changes[:-2] / unit, color=GREEN), "Operation")
        sheet.key(ax.barh(rows[-2], changes[-2] / unit, color=ORANGE), "Investment")
        sheet.key(ax.barh(rows[-1], changes[-1] / unit, color=BLUE), "Both together")
        for row, change in zip(rows, changes / unit, strict=True):
            offset, side = (4, "left") if change < 0 else (-4, "right")
            text = f"{change:+z,.2f}".replace("-", "−")
            ax.annotate(text, (0, row), (offset, 0), textcoords="offset points", ha=side, va="center", size=8)
        reach = np.abs(changes).max() / unit or 1.0
        ax.set_xlim(min(-0.4 * reach, 1.05 * changes.min() / unit), max(0.4 * reach, 1.05 * changes.max() / unit))
        ax.axvline(0, color=INK, linewidth=0.8)
        sheet.name_rows(ax, names)
        ax.set_xlabel(f"Change of cost ({unit_name} a year)")

    alt = f"Operation changes by {number(days.sum(), 0)} USD a year, for an investment of {number(investment, 0)}."
    caption = "Each typical day counts for the days that it stands for. A bar to the left is a saving."
    return Chart("cost", "Cost against no storage", caption, alt, draw)


def convergence(outcome: PlanningOutcome) -> Chart:
    table, end = outcome.convergence, outcome.result.seconds
    exact, bounds, search = (table[table.kind == kind] for kind in ("evaluated", "bound", "search"))
    unit, unit_name = money_unit(table.total_usd)

    def draw(sheet: "Sheet") -> None:
        if len(search):
            how = "Exact costs" if outcome.effort.exact_search else "Costs with the commitment relaxed"
            ax = sheet.panel(1.6, unit_name, f"{how}, a year")
            for _, run in search.groupby("run"):
                (line,) = ax.plot(run.iteration.astype(int), run.total_usd / unit, color=GREY, drawstyle="steps-post")
                sheet.key(line, "Best of a run")
            ax.set_xlabel("Iteration")
            ax.locator_params(axis="x", integer=True)
        ax = sheet.panel(1.9, unit_name, "Exact costs, a year" if len(search) else "Total cost a year")
        sheet.key(ax.plot(exact.seconds, exact.total_usd / unit, "o", color=BLUE, markersize=4)[0], "A plan")
        for rows, values, colour, name in (
            (exact, exact.total_usd.cummin(), BLUE, "Best so far"),
            (bounds, bounds.total_usd, ORANGE, "Bound"),
        ):
            if len(rows):
                held = np.append(values, values.iloc[-1]) / unit
                sheet.key(ax.plot([*rows.seconds, end], held, color=colour, drawstyle="steps-post")[0], name)
        if len(bounds) and len(exact):  # the first bounds are far below the rest
            low, high = bounds.total_usd.max() / unit, exact.total_usd.max() / unit
            span = max(high - low, 1e-3 * abs(high), 1e-9)
            ax.set_ylim(low - 0.25 * span, high + 0.08 * span)
        ax.set(xlabel="Seconds", xlim=(0, 1.02 * end))

    proof = "No plan costs less than the bound." if len(bounds) else "This method gives no bound."
    alt = f"{counted(len(exact), 'plan')} were evaluated exactly in {number(end, 0)} seconds."
    return Chart("convergence", "Convergence", f"The first plan is no storage. {proof}", alt, draw)


def sweep(table: pd.DataFrame) -> Chart:
    change, (unit, unit_name) = table.price_change_percent, money_unit(table.total_usd)

    def draw(sheet: "Sheet") -> None:
        ax = sheet.panel(1.6, unit_name, "Total cost a year")
        sheet.key(ax.plot(change, table.total_usd / unit, "o-", color=BLUE)[0], "Best plan found")
        if table.bound_usd.notna().any():
            sheet.key(ax.plot(change, table.bound_usd / unit, "s--", color=ORANGE, markersize=4)[0], "Bound")
        ax = sheet.panel(1.1, "MWh", "Storage built")
        ax.plot(change, table.storage_mwh, "o-", color=BLUE)
        ax.set(xlabel="Change of the storage's prices (%)", ylim=(0, max(1.0, 1.15 * table.storage_mwh.max())))

    alt = f"The total cost and the storage built, at {counted(len(table), 'price level')}."
    return Chart("sweep", "Sensitivity to the price of storage", "The plan is searched at each point.", alt, draw)
