"""The paper's seven cases: its figures, and ours as they gather in a result folder."""

import hashlib
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from formulations.planning.planner import PlanningOutcome
from formulations.planning.plans import label
from formulations.planning.study import PlanningStudy
from formulations.report.folder import last_run

SOURCE = "Javadi et al., Int. J. Electrical Power and Energy Systems 138, 107912, 2022"


class Published(NamedTuple):
    title: str
    plan: str
    investment_usd: float
    operation_usd: float


PUBLISHED = {
    1: Published("No storage", "none", 0.0, 149_318_309.0),
    2: Published("No storage, response", "none", 0.0, 145_991_824.9),
    3: Published("BPSO", "8:300,14:300,23:300", 4_573_098.25, 140_450_021.7),
    4: Published("BGA", "8:300,11:250,20:300", 4_344_961.83, 141_469_051.5),
    5: Published("BPSO, response", "14:250,15:300,23:250", 4_116_825.41, 136_657_987.4),
    6: Published("BGA, response", "10:200,14:250,15:250,20:250", 4_946_835.66, 135_295_523.6),
    7: Published("BGA, response, scenarios", "10:300,14:250,15:300,23:300", 5_869_327.92, 140_457_398.4),
}
"""The paper's results, from its Tables 2, 4, 5 and 8. Money is in USD a year."""

_COLUMNS = ["case", "plan", "investment_usd", "operation_usd", "total_usd", "gap", "scenarios", "seed", "runs", "plans"]


def digest(study: PlanningStudy) -> str:
    """Return a hash of all the data that determine a plan's cost."""
    tables = [getattr(study.grid, field.name) for field in fields(study.grid) if field.name != "origin"]
    settings = study.settings.model_dump_json(exclude={"name", "bga", "bpso"})
    text = "".join([settings, *(table.to_csv(index=False) for table in (*tables, study.candidates))])
    return hashlib.sha256(text.encode()).hexdigest()


def gathered(outcome: PlanningOutcome, folder: Path | None) -> pd.DataFrame:
    """This run, if it is a case that ran to its end, and the others that the folder holds for the same study."""
    rows: dict[int, dict[str, Any]] = {}
    earlier = last_run(folder) if folder else {}
    try:
        if earlier["study"]["digest"] == digest(outcome.study):
            rows = {row["case"]: {name: row[name] for name in _COLUMNS} for row in earlier["cases"]}
    except (KeyError, TypeError):
        pass  # another command's results, or none
    number, operation, case = outcome.case.paper_number, outcome.operation, outcome.case
    if number and operation and outcome.finished:
        money = outcome.investment, operation.cost_usd, outcome.result.objective
        values = number, label(operation.plan), *money, outcome.effort.gap, case.scenarios or 0, case.seed
        runs = 0 if case.evaluate is not None else getattr(outcome.study.settings, case.method).runs
        rows[number] = dict(zip(_COLUMNS, (*values, runs, len(outcome.plans)), strict=True))
    return pd.DataFrame([rows[number] for number in PUBLISHED if number in rows], columns=_COLUMNS)
