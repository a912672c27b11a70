"""A market study's outcome as the content of its result folder."""

from typing import Any

import pandas as pd

from formulations.market.clearing import Clearing, Dispatch
from formulations.market.reclearing import Reclearing
from formulations.market.schedules import earnings
from formulations.market.strategy import StorageOutcome
from formulations.market.study import MarketStudy
from formulations.report.folder import Record, proof

CLEARING_TABLES = ("prices", "generation", "flows", "voltages")
STORAGE_TABLES = (
    "schedule",
    "firm_schedule",
    "competitive_schedule",
    "one_owner_schedule",
    "owners",
    "recleared_schedule",
    "dc_schedule",
    "earnings",
    *CLEARING_TABLES,
)


def about(study: MarketStudy, source: str | None, settings: dict[str, Any]) -> dict[str, Any]:
    """What was run, and how. `source` is the folder or name that the command was given."""
    described = {"source": source, **study.settings.model_dump(), "name": study.name}
    return {"study": {**described, "warnings": study.grid.warnings()}, "settings": settings}


def storage_record(outcome: StorageOutcome) -> Record:
    result, firm, competitive, one = outcome.result, outcome.firm, outcome.competitive, outcome.one_owner
    figures = {
        **proof(result, outcome.notes),
        "profit": result.objective,
        "bound": result.bound,
        "gap": result.gap,
        "worst_case_profit": outcome.worst_case_profit,
        **_costs(outcome.dispatch),
        "schedule": _rows(outcome.schedule),
        "firm": firm and {"profit": firm.profit, "schedule": _rows(firm.schedule)},
        "competitive": competitive
        and {
            "profit": competitive.profit,
            "operator_cost": competitive.operator_cost,
            "degradation_cost": competitive.degradation_cost,
        },
        "owners": [_owner(row, outcome.study) for row in _rows(outcome.owners)],
        "one_owner": one
        and {
            "status": str(one.result.status),
            "profit": one.profit,
            "bound": one.result.bound,
            "operator_cost": one.operator_cost,
        },
        "recleared": outcome.recleared and _earned(outcome.recleared),
        "dc_schedule": outcome.dc_schedule and {**_earned(outcome.dc_schedule), "dc_profit": outcome.dc_profit},
        "no_storage": _costs(outcome.no_storage.dispatch),
    }
    schedules = {
        "schedule": outcome.schedule,
        "firm_schedule": firm and firm.schedule,
        "competitive_schedule": competitive and competitive.schedule,
        "one_owner_schedule": one and one.schedule,
        "owners": outcome.owners,
        "recleared_schedule": outcome.recleared and outcome.recleared.schedule,
        "dc_schedule": outcome.dc_schedule and outcome.dc_schedule.schedule,
        "earnings": None if outcome.schedule is None else earnings(outcome.schedule, outcome.study),
    }
    tables = {name: table for name, table in schedules.items() if table is not None}
    return Record(figures, tables | _tables(outcome.dispatch))


def clearing_record(clearing: Clearing) -> Record:
    dispatch = clearing.dispatch
    prices = _rows(dispatch.prices if dispatch else None)
    return Record({**proof(clearing.result), **_costs(dispatch), "prices": prices}, _tables(dispatch))


def _owner(row: dict[str, Any], study: MarketStudy) -> dict[str, Any]:
    units = study.grid.storage.unit[study.grid.storage.owner == row["owner"]].tolist()
    return {"owner": row["owner"], "units": units} | {name.removesuffix("_usd"): each for name, each in row.items()}


def _earned(reclearing: Reclearing) -> dict[str, Any]:
    return {"profit": reclearing.profit, "operator_cost": reclearing.operator_cost}


def _costs(dispatch: Dispatch | None) -> dict[str, Any]:
    return {"operator_cost": dispatch and dispatch.operator_cost, "lost_load_mwh": dispatch and dispatch.lost_load_mwh}


def _tables(dispatch: Dispatch | None) -> dict[str, pd.DataFrame]:
    return {name: table for name in CLEARING_TABLES if (table := getattr(dispatch, name, None)) is not None}


def _rows(table: pd.DataFrame | None) -> list[Any]:
    return [] if table is None else list(table.to_dict("records"))
