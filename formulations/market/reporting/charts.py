"""Which figures an outcome has."""

from collections.abc import Iterator

from formulations.market.clearing import Clearing
from formulations.market.reporting import market_charts, owner_charts, storage_charts, supply_charts
from formulations.market.strategy import StorageOutcome
from formulations.report.page import Chart

CLEARING_CHARTS = ("prices", "network", "voltages", "generation", "generators", "renewables")
STORAGE_CHARTS = ("owners", "comparison", "price_impact", "schedule", "earnings", *CLEARING_CHARTS)


def charts(outcome: StorageOutcome | Clearing) -> dict[str, Chart]:
    return {chart.name: chart for chart in _charts(outcome)}


def _charts(outcome: StorageOutcome | Clearing) -> Iterator[Chart]:
    grid, dispatch, schedule, storage_buses = outcome.study.grid, outcome.dispatch, None, []
    if dispatch is None:
        return
    if isinstance(outcome, StorageOutcome):
        schedule, storage_buses = outcome.schedule, sorted(set(grid.storage.bus.tolist()))
        if outcome.owners is not None:
            yield owner_charts.owners(outcome.owners)
        yield storage_charts.comparison(outcome)
        yield storage_charts.price_impact(outcome)
        yield storage_charts.schedule(grid, schedule)
        yield storage_charts.earnings(outcome.study, schedule)
    yield market_charts.prices(grid, dispatch, storage_buses)
    if len(grid.buses) > 1:
        yield market_charts.network(grid, dispatch, storage_buses)
    if dispatch.voltages is not None:
        yield market_charts.voltages(grid, dispatch.voltages)
    yield supply_charts.generation(grid, dispatch, schedule)
    yield supply_charts.generators(grid, dispatch)
    if len(grid.renewables):
        yield supply_charts.renewables(grid, dispatch)
