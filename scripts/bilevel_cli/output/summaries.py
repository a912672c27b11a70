"""What a command prints for a person: the solution first, then what is proved, then the detail."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

import bilevel as bl
from bilevel_cli.output import layout
from bilevel_cli.output.pages import TIES
from formulations.market.clearing import Clearing, Dispatch
from formulations.market.strategy import StorageOutcome
from formulations.report.page import digits, number

_MOST_HOURS = 48
_MOST_UNITS = 4
_MOST_VALUES = 20
_REGRET = "Regret is what one could gain by moving alone."


def storage(name: str, outcome: StorageOutcome) -> RenderableType:
    result, firm, fresh, dc = outcome.result, outcome.firm, outcome.recleared, outcome.dc_schedule
    held = "schedule" if outcome.network == "dc" else "schedule and dispatch"
    lines = [
        ("Profit", result.objective, "at the owner's most favourable tied prices"),
        ("Bound", result.bound, "no schedule earns more" + ("" if result.gap is None else f" (gap {result.gap:.3%})")),
        ("Worst case", outcome.worst_case_profit, f"the same {held} at the least favourable prices"),
        ("Firm profit", firm and firm.profit, "sure at any prices" + ": bid firm_schedule.csv" * outcome.firm_is_safer),
        ("Re-cleared", fresh and fresh.profit, "the same schedule at the prices that a new clearing picks"),
        ("DC schedule", dc and dc.profit, "what the DC market's best schedule earns in this one"),
    ]
    if outcome.study.has_rivals:
        lines = [
            ("Profit", result.objective, "of all owners, at their jointly most favourable tied prices"),
            *lines[2:3],
            ("Firm profit", firm and firm.profit, "sure in total at any prices, if all bid firm_schedule.csv"),
            *lines[4:],
        ]
    parts = [*layout.heading(name, result), layout.figures(lines)]
    if outcome.owners is not None:
        parts.append(_owners(outcome.owners))
    if outcome.schedule is not None and outcome.dispatch:
        parts += [_schedule(outcome.schedule), _comparison(outcome, outcome.dispatch)]
    return layout.spaced(parts, [*result.notes, *outcome.notes, *_lost_load(outcome.dispatch)])


def clearing(name: str, outcome: Clearing) -> RenderableType:
    parts, dispatch = layout.heading(name, outcome.result), outcome.dispatch
    if dispatch:
        served = dispatch.generation[dispatch.generation.kind != "lost load"].groupby("hour").output_mw.sum()
        prices = dispatch.prices.groupby("hour").price_usd_per_mwh.agg(["min", "max"])
        table = layout.empty_table("Hour", "Generation\nMW", "Lowest price\nUSD/MWh", "Highest price\nUSD/MWh")
        for hour, (lowest, highest) in prices.head(_MOST_HOURS).iterrows():
            table.add_row(str(hour), number(served[hour], 1), number(lowest), number(highest))
        table.caption = "Where prices tie, these are one valid set."
        if len(prices) > _MOST_HOURS:
            table.caption += " The rest is in prices.csv."
        parts += [layout.figures([("Operator's cost", dispatch.operator_cost, "without storage")]), table]
    return layout.spaced(parts, [*outcome.result.notes, *_lost_load(dispatch)])


def solution(name: str, result: bl.Result, values: pd.DataFrame | None) -> RenderableType:
    figures = Table.grid(padding=(0, 2))
    for label, figure in (("Total" if result.players else "Objective", result.objective), ("Bound", result.bound)):
        if figure is not None:
            figures.add_row(label, Text(digits(figure), "bold"))
    if result.gap is not None:
        figures.add_row("Largest regret" if result.players else "Gap", f"{result.gap:.3%}")
    figures.add_row("Method", result.method)
    if point := result.stationarity:
        figures.add_row("Stationarity", str(point))
    parts = [*layout.heading(name, result), figures, _players(result)]
    if values is not None:
        table = layout.empty_table("Variable", "Level", "Value")
        table.columns[0].justify = table.columns[1].justify = "left"
        for variable, level, value in values.head(_MOST_VALUES).itertuples(index=False):
            table.add_row(variable, level, "not used" if pd.isna(value) else digits(value))
        if len(values) > _MOST_VALUES:
            table.caption = f"All {len(values):,} are in values.csv."
        parts.append(table)
    notes = [*(f"Assumed: {assumption}" for assumption in result.assumptions), *result.notes]
    return layout.spaced(parts, notes + [TIES] * (result.objective is not None and not result.players))


def comparison(name: str, routes: str) -> RenderableType:
    # The table comes laid out, and folding its lines would break its columns.
    return layout.spaced([Text(name, "bold"), Text(routes, no_wrap=True, overflow="ignore")], [])


def gallery(examples: Iterable[bl.Example]) -> RenderableType:
    table = layout.empty_table("Name", "Optimum", "Pessimistic", "Problem")
    table.columns[0].justify = table.columns[3].justify = "left"
    for example in examples:
        pessimistic = "" if example.pessimistic_optimum is None else digits(example.pessimistic_optimum)
        table.add_row(example.name, digits(example.optimum), pessimistic, example.title)
    return layout.spaced(
        [table], ["Give a name to bilevel solve, explain or compare, or to bilevel gallery for its source."]
    )


def solvers(known: Iterable[Any]) -> RenderableType:
    table = Table("Solver", "Package version", "State", "Handles", box=box.SIMPLE_HEAD, show_edge=False)
    for solver in known:
        table.add_row(solver.name, solver.version or "", solver.unavailable or "ready", ", ".join(solver.handles))
    return layout.spaced(
        [table], ["HiGHS, SCIP and Ipopt are chosen automatically. Any other is used only when named."]
    )


def _players(result: bl.Result) -> Table:
    table = layout.empty_table("Player", "Objective", "Regret, at most", "Gain found")
    table.columns[0].justify = "left"
    for name, player in result.players.items():
        small = ("unknown" if each is None else f"{each:,.6g}" for each in (player.regret, player.gain))
        table.add_row(name, digits(player.objective), *small)
    table.caption = _REGRET
    return table


def _owners(owners: pd.DataFrame) -> Table:
    headings = "Profit", "Regret, at most", "Gain found", "Under one owner", "Competitive"
    table = layout.empty_table("Owner", *(f"{heading}\nUSD" for heading in headings))
    table.columns[0].justify = "left"
    for owner, *figures in owners.itertuples(index=False):
        table.add_row(owner, *("unknown" if pd.isna(usd) else number(usd) for usd in figures))
    table.caption = _REGRET
    return table


def _schedule(schedule: pd.DataFrame) -> Table:
    units, hours = schedule.unit.unique().tolist(), schedule.hour.unique().tolist()
    shown = units[:_MOST_UNITS]
    table = layout.empty_table("Hour", *(heading for unit in shown for heading in (f"{unit}\nMW", "price")))
    rows = schedule.set_index(["unit", "hour"])
    for hour in hours[:_MOST_HOURS]:
        cells = []
        for unit in shown:
            row = rows.loc[unit, hour]
            output = round(row.discharge_mw - row.charge_mw, 1)
            cells += [f"{output:+.1f}" if output else ".", number(row.price_usd_per_mwh)]
        table.add_row(str(hour), *cells)
    table.caption = "+ sells, - buys; prices in USD/MWh."
    if len(units) > _MOST_UNITS or len(hours) > _MOST_HOURS:
        table.caption += " The rest is in schedule.csv."
    return table


def _comparison(outcome: StorageOutcome, dispatch: Dispatch) -> Table:
    rivals = outcome.study.has_rivals
    table = layout.empty_table(
        "Storage", "Operator's cost, USD", "Total profit, USD" if rivals else "Owner's profit, USD"
    )
    table.columns[0].justify = "left"
    table.add_row(
        "rival owners" if rivals else "strategic", number(dispatch.operator_cost), number(outcome.result.objective)
    )
    if one := outcome.one_owner:
        table.add_row("one owner", number(one.operator_cost), number(one.profit))
    if competitive := outcome.competitive:
        table.add_row("competitive", number(competitive.operator_cost), number(competitive.profit))
        table.caption = "Competitive prices may tie; its profit is at one set."
    if alone := outcome.no_storage.dispatch:
        table.add_row("none", number(alone.operator_cost), "")
    return table


def _lost_load(dispatch: Dispatch | None) -> list[str]:
    if dispatch is None or round(dispatch.lost_load_mwh, 2) == 0:
        return []
    return [f"{dispatch.lost_load_mwh:,.2f} MWh of demand is not served; its price is in the operator's cost."]
