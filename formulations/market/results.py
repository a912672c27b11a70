"""An outcome's tables, figures and result folder, from Python."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import bilevel as bl
from formulations.market import records
from formulations.market.clearing import Clearing
from formulations.market.reporting import charts, pages
from formulations.market.strategy import StorageOutcome
from formulations.report.folder import Record
from formulations.report.publishing import publish

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tables(outcome: StorageOutcome | Clearing) -> dict[str, pd.DataFrame]:
    """Return copies of the result folder's tables, by name. There are none without a solution."""
    return {name: table.copy() for name, table in _record(outcome).tables.items()}


def figures(outcome: StorageOutcome | Clearing) -> dict[str, "Figure"]:
    """Return the report's figures, by name. Each call draws new ones, and there are none without a solution."""
    from formulations.report.sheet import render

    _require_outcome(outcome)
    return {name: render(chart.draw) for name, chart in charts.charts(outcome).items()}


def save(outcome: StorageOutcome | Clearing, folder: str | Path) -> Path:
    """Write the result folder that the command writes, and give the path of its `report.html`.

    An earlier run's files are replaced, and no others. An outcome without a solution replaces nothing.
    """
    record = _record(outcome)
    run = {
        "command": "storage" if isinstance(outcome, StorageOutcome) else "clear",
        **records.about(outcome.study, None, {"network": outcome.network}),
        "seconds": outcome.result.seconds,
    }
    return publish(record, run, lambda: pages.page(outcome), Path(folder), outcome.result.objective is not None)


def _record(outcome: StorageOutcome | Clearing) -> Record:
    _require_outcome(outcome)
    return records.storage_record(outcome) if isinstance(outcome, StorageOutcome) else records.clearing_record(outcome)


def _require_outcome(outcome: object) -> None:
    if not isinstance(outcome, StorageOutcome | Clearing):
        raise bl.BilevelError(
            f"outcome is a {type(outcome).__name__}, but must be what solve_storage or clear returns."
        )
