"""Which figures an outcome has."""

from collections.abc import Iterator

from formulations.feeder.outcome import FeederOutcome
from formulations.feeder.reporting import day_charts, plan_charts
from formulations.report.page import Chart

CHARTS = ("front", "feeder", "voltages", "import", "batteries", "days")


def charts(outcome: FeederOutcome) -> dict[str, Chart]:
    return {chart.name: chart for chart in _charts(outcome)}


def _charts(outcome: FeederOutcome) -> Iterator[Chart]:
    plan = outcome.chosen or outcome.nearest
    if plan is None or None in plan.objectives.values():
        return
    band = getattr(outcome.study.settings, outcome.search).voltage_band
    if outcome.tradeoffs is not None:
        yield plan_charts.tradeoffs(outcome.tradeoffs, plan, outcome.given)
    elif outcome.plans and not outcome.given:
        yield plan_charts.front(outcome.plans)
    yield plan_charts.feeder(outcome.study, plan)
    yield day_charts.voltages(outcome.no_plan, plan, band)
    yield day_charts.imports(outcome.no_plan, plan)
    if len(plan.schedule):
        yield day_charts.batteries(plan)
    if outcome.days is not None:
        yield day_charts.single_days(outcome.days, band)
