"""The tables on the page of a market study."""

import pandas as pd

from formulations.market.clearing import Dispatch
from formulations.market.reporting import series, storage_charts
from formulations.market.schedules import earnings
from formulations.market.strategy import StorageOutcome
from formulations.market.study import MarketStudy
from formulations.report.page import Table, tabulate
from networks import Grid

_HEADINGS = {
    "unit": "Unit",
    "kind": "Kind",
    "bus": "Bus",
    "hour": "Hour",
    "charge_mw": "Charge (MW)",
    "discharge_mw": "Discharge (MW)",
    "energy_mwh": "Stored at the end (MWh)",
    "price_usd_per_mwh": "Price (USD/MWh)",
    "sales_usd": "Sales",
    "purchases_usd": "Purchases",
    "degradation_usd": "Wear",
    "profit_usd": "Profit",
}
_LONGEST_UNFOLDED = 12


def regimes(outcome: StorageOutcome) -> Table:
    table = storage_charts.regimes(outcome)[["cost", "profit"]].reset_index()
    note = "The operator's cost leaves out wear, and payments to the storage."
    note += " The competitive profit is at one valid set of prices; others may exist." * bool(outcome.competitive)
    note += " With an AC network, each row is a local solution." * (outcome.network == "ac")
    headings = ["Storage", "Operator's cost", f"{storage_charts.whose(outcome.study).capitalize()} profit"]
    return tabulate("Cost and profit (USD)", table.set_axis(headings, axis=1), note=note)


def owners(study: MarketStudy, table: pd.DataFrame) -> Table:
    columns = {
        "Owner": table.owner,
        "Units": table.owner.map(study.grid.storage.groupby("owner").unit.agg(", ".join)),
        "Profit": table.profit_usd,
        "Regret, at most": table.regret_usd,
        "Gain found": table.gain_usd,
        "Under one owner": table.one_owner_profit_usd,
        "Competitive": table.competitive_profit_usd,
    }
    note = (
        "Regret is the most that an owner could gain by changing its own schedule, with tied prices going its way. "
        "The gain is that of the best such change found. The last columns are what the same units earn otherwise."
    )
    shown = pd.DataFrame(columns).dropna(axis=1, how="all")
    return tabulate("Profit and regret (USD)", shown, note=note, file="owners.csv")


def units(study: MarketStudy, plan: pd.DataFrame) -> Table:
    table = earnings(plan, study).groupby("unit", sort=False).sum()
    table = table[["profit_usd", "sales_usd", "purchases_usd", "degradation_usd"]]
    if len(table) > 1:
        table = pd.concat([table, table.sum().to_frame("All units").T])
    return tabulate("Each unit's earnings (USD)", table.reset_index(names="unit").rename(columns=_HEADINGS))


def schedule(plan: pd.DataFrame) -> Table:
    return tabulate("The schedule, hour by hour", plan.rename(columns=_HEADINGS), file="schedule.csv", folded=True)


def congestion(grid: Grid, dispatch: Dispatch) -> Table:
    hours = series.congested(dispatch).groupby("branch").size().sort_values(ascending=False, kind="stable")
    table = grid.branches.loc[hours.index, ["from_bus", "to_bus", "limit_mw"]].assign(hours=hours).reset_index()
    limit = "Limit (MW)" if dispatch.voltages is None else "Limit (MW or MVA)"
    headings = ["Branch", "From bus", "To bus", limit, "Hours at the limit"]
    note = "A branch's number is its row in the study's table."
    folded = len(table) > _LONGEST_UNFOLDED
    return tabulate("Congested branches", table.set_axis(headings, axis=1), note=note, file="flows.csv", folded=folded)


def hours(grid: Grid, dispatch: Dispatch) -> Table:
    prices = series.prices(dispatch)
    columns = {
        "Demand (MW)": series.demand_mw(grid),
        "Lowest price": prices.min(axis=1),
        "Mean price": series.mean_price(dispatch, grid),
        "Highest price": prices.max(axis=1),
    }
    table, note = pd.DataFrame(columns).reset_index(names="Hour"), "In USD/MWh. The mean is weighted by demand."
    return tabulate("Prices, hour by hour", table, note=note, file="prices.csv", folded=True)


def generation(dispatch: Dispatch) -> Table:
    grouped = dispatch.generation.groupby(["unit", "kind", "bus"], sort=False).output_mw
    table = grouped.agg(["sum", "max"]).set_axis(["Energy (MWh)", "Peak (MW)"], axis=1).reset_index()
    table = table[(table.kind != "lost load") | (table["Peak (MW)"] >= series.NEGLIGIBLE_MW)]
    return tabulate("Energy by unit", table.rename(columns=_HEADINGS), file="generation.csv", folded=True)
