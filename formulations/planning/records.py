"""A planning outcome as the content of its result folder."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from formulations.planning.cases import digest
from formulations.planning.operation import Operation
from formulations.planning.planner import PlanningOutcome
from formulations.planning.plans import investment_usd
from formulations.report.folder import Record, proof

_OF_AN_OPERATION = ("days", "schedule", "commitment", "demand", "prices", "branches")
TABLES = ("plan", "plans", "convergence", "sweep", "cases", *_OF_AN_OPERATION)


def about(outcome: PlanningOutcome, source: str | None) -> dict[str, Any]:
    """What was run, and how. `source` is the folder or name that the command was given."""
    study, case, effort = outcome.study, outcome.case, outcome.effort
    unused = {"bga", "bpso"} - {case.method}
    described = {"source": source, **study.settings.model_dump(exclude=unused), "name": study.name}
    plan = (
        case.evaluate
        if isinstance(case.evaluate, str | None)
        else {str(bus): float(mwh) for bus, mwh in case.evaluate.items()}
    )
    settings = {**asdict(case), "evaluate": plan, "sweep": list(map(float, case.sweep)), "case": case.paper_number}
    settings |= {**asdict(effort), "checkpoint": effort.checkpoint and str(effort.checkpoint)}
    return {"study": {**described, "digest": digest(study), "warnings": study.grid.warnings()}, "settings": settings}


def record(outcome: PlanningOutcome, cases: pd.DataFrame) -> Record:
    result, operation, alone = outcome.result, outcome.operation, outcome.no_storage
    figures = {
        **proof(result),
        "plan": [{"bus": bus, "size_mwh": size} for bus, size in (outcome.plan or {}).items()],
        "investment": outcome.investment,
        **_operating(operation),
        "total": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "no_storage": _operating(alone),
        "sweep": [] if outcome.sweep is None else outcome.sweep.to_dict("records"),
        "cases": cases.to_dict("records"),
        "solves": outcome.solves,
    }
    if operation is None:
        return Record(figures, {})
    tables = {"plan": units(outcome), "plans": outcome.plans, "convergence": outcome.convergence}
    tables |= {
        name: table for name, table in (("sweep", outcome.sweep), ("cases", cases)) if table is not None and len(table)
    }
    return Record(figures, tables | {name: getattr(operation, name) for name in _OF_AN_OPERATION})


def units(outcome: PlanningOutcome) -> pd.DataFrame:
    study = outcome.study
    rows = [
        (bus, mwh, study.settings.storage.power * mwh, study.prices_usd[mwh], investment_usd(((bus, mwh),), study))
        for bus, mwh in (outcome.plan or {}).items()
    ]
    return pd.DataFrame(rows, columns=["bus", "size_mwh", "power_mw", "price_usd", "investment_usd"])


def _operating(operation: Operation | None) -> dict[str, Any]:
    return {
        "operation": operation and operation.cost_usd,
        "days": operation.typical_days_usd if operation else {},
        "day_gaps": dict(zip(operation.days.day, operation.days.gap.tolist(), strict=True)) if operation else {},
        "storage_payment": operation and operation.yearly("storage_payment_usd"),
        "lost_load_mwh": operation and operation.yearly("lost_load_mwh"),
    }
