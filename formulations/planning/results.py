"""A planning outcome's tables, figures and result folder, from Python."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import bilevel as bl
from formulations.planning import cases, records
from formulations.planning.planner import PlanningOutcome
from formulations.planning.reporting.charts import charts
from formulations.planning.reporting.pages import page
from formulations.report.publishing import publish

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tables(outcome: PlanningOutcome) -> dict[str, pd.DataFrame]:
    """Return copies of the result folder's tables, by name. There are none without a plan."""
    record = records.record(outcome, cases.gathered(_checked(outcome), None))
    return {name: table.copy() for name, table in record.tables.items()}


def figures(outcome: PlanningOutcome) -> dict[str, "Figure"]:
    """Return the report's figures, by name. Each call draws new ones, and there are none without a plan."""
    from formulations.report.sheet import render

    return {name: render(chart.draw) for name, chart in charts(_checked(outcome)).items()}


def save(outcome: PlanningOutcome, folder: str | Path) -> Path:
    """Write the result folder that the command writes, and give the path of its `report.html`."""
    gathered = cases.gathered(_checked(outcome), Path(folder))
    run = {"command": "plan", **records.about(outcome, None), "seconds": outcome.result.seconds}
    has_solution = outcome.operation is not None
    return publish(records.record(outcome, gathered), run, lambda: page(outcome, gathered), Path(folder), has_solution)


def _checked(outcome: object) -> PlanningOutcome:
    if not isinstance(outcome, PlanningOutcome):
        raise bl.BilevelError(f"outcome is a {type(outcome).__name__}, but must be what plan_storage returns.")
    return outcome
