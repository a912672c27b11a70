"""A feeder outcome's tables, figures and result folder, from Python."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from formulations.feeder import records
from formulations.feeder.outcome import FeederOutcome
from formulations.feeder.reporting.charts import charts
from formulations.feeder.reporting.pages import page
from formulations.report.publishing import publish
from formulations.search.effort import require_kind

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tables(outcome: FeederOutcome) -> dict[str, pd.DataFrame]:
    """Return copies of the result folder's tables, by name."""
    require_kind("outcome", outcome, FeederOutcome)
    return {name: table.copy() for name, table in records.record(outcome).tables.items()}


def figures(outcome: FeederOutcome) -> dict[str, "Figure"]:
    """Return the report's figures, by name. Each call draws new ones."""
    from formulations.report.sheet import render

    require_kind("outcome", outcome, FeederOutcome)
    return {name: render(chart.draw) for name, chart in charts(outcome).items()}


def save(outcome: FeederOutcome, folder: str | Path) -> Path:
    """Write the result folder that the command writes, and give the path of its `report.html`."""
    require_kind("outcome", outcome, FeederOutcome)
    run = {"command": f"feeder {outcome.search}", **records.about(outcome, None, None), "seconds": outcome.seconds}
    return publish(records.record(outcome), run, lambda: page(outcome), Path(folder), bool(outcome.plans))
