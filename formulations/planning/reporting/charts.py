"""Which figures an outcome has."""

from collections.abc import Iterator

from formulations.planning.planner import PlanningOutcome
from formulations.planning.reporting import day_charts, plan_charts
from formulations.report.page import Chart

CHARTS = ("network", "cost", "convergence", "sweep", "energy", "commitment", "demand", "scenarios")


def charts(outcome: PlanningOutcome) -> dict[str, Chart]:
    return {chart.name: chart for chart in _charts(outcome)}


def _charts(outcome: PlanningOutcome) -> Iterator[Chart]:
    study, case, operation = outcome.study, outcome.case, outcome.operation
    if operation is None:
        return
    if len(study.grid.buses) > 1:
        yield plan_charts.network(study, operation)
    if operation.plan and outcome.no_storage and not outcome.no_storage.notes:
        yield plan_charts.cost(study, operation, outcome.no_storage)
    if case.evaluate is None:
        yield plan_charts.convergence(outcome)
    if outcome.sweep is not None and len(outcome.sweep):
        yield plan_charts.sweep(outcome.sweep)
    if operation.plan:
        yield day_charts.energy(study, operation)
    yield day_charts.commitment(operation)
    if case.demand_response:
        yield day_charts.demand(operation)
    if case.scenarios:
        yield day_charts.scenarios(study, operation)
