"""A feeder study's outcome as the content of its result folder."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from formulations.feeder.fuzzy.synthetic import synthetic_days
from formulations.feeder.outcome import FeederOutcome
from formulations.feeder.plan_files import plan_table
from formulations.feeder.scoring import ScoredPlan
from formulations.feeder.violations import in_words
from formulations.report.folder import Record

NEAREST = "nearest-plan"
_TABLES = (
    "plans",
    "units",
    "schedule",
    "hours",
    "voltages",
    "breaches",
    "tradeoffs",
    "days",
    "synthetic-days",
    NEAREST,
)
_METHODS = {"pareto": "NSGA-II", "fuzzy": "genetic algorithm"}
_VOLTAGE_DECIMALS = 9


def plan_file(number: int) -> str:
    """Return the name of a plan's file, without its suffix. Plans are numbered from 1."""
    return f"plans/plan-{number:03}"


def table_names(most_plans: int) -> list[str]:
    return [*_TABLES, *map(plan_file, range(1, most_plans + 1))]


def about(outcome: FeederOutcome, source: str | None, evaluate: str | None) -> dict[str, Any]:
    """What was run, and how. `source` and `evaluate` are the study and the plan that the command was given."""
    study, effort = outcome.study, outcome.effort
    described = {"source": source, "name": study.name, **study.settings.model_dump(include={"network", outcome.search})}
    settings = {"evaluate": evaluate, "seed": outcome.seed, **asdict(effort)}
    settings["checkpoint"] = effort.checkpoint and str(effort.checkpoint)
    return {"study": {**described, "warnings": list(study.warnings)}, "settings": settings}


def record(outcome: FeederOutcome) -> Record:
    numbered = dict(enumerate(outcome.plans, start=1))
    figures = {
        "status": str(outcome.status),
        "method": "evaluation" if outcome.given else _METHODS[outcome.search],
        "notes": list(outcome.notes),
        "evaluated": outcome.evaluated,
        "plans": [{"plan": n, "file": f"{plan_file(n)}.csv", **_described(plan)} for n, plan in numbered.items()],
        "no_plan": _described(outcome.no_plan),
        "nearest": outcome.nearest and _described(outcome.nearest),
    }
    if outcome.search == "fuzzy":
        figures["extremes"] = {name: {"best": best, "worst": worst} for name, (best, worst) in outcome.extremes.items()}
        figures["synthetic_days"] = None if outcome.days is None else summary_of_days(outcome.days)
    tables = {plan_file(number): plan_table(plan.units, plan.schedule) for number, plan in numbered.items()}
    if nearest := outcome.nearest:
        tables = {NEAREST: plan_table(nearest.units, nearest.schedule), "breaches": nearest.breaches}
    elif numbered:
        tables = _of_all_plans(outcome, numbered) | tables
    return Record(figures, tables)


def overview(outcome: FeederOutcome) -> pd.DataFrame:
    rows = [
        {"plan": number, "feasible": plan.feasible, **plan.objectives, **plan.costs}
        | ({"marks": " ".join(plan.marks)} if outcome.search == "pareto" else {"score": plan.score})
        for number, plan in enumerate(outcome.plans, start=1)
    ]
    return pd.DataFrame(rows)


def summary_of_days(days: pd.DataFrame) -> dict[str, Any]:
    """Means and extremes are over the days that have a power flow."""
    figures = days.drop(columns=["day", "month", "breaks"]).agg(["min", "mean", "max"]).to_dict()
    return {"count": len(days), "breaking_a_limit": int((days.breaks != "").sum()), **figures}


def _of_all_plans(outcome: FeederOutcome, numbered: dict[int, ScoredPlan]) -> dict[str, pd.DataFrame]:
    """Return the tables that cover all plans. Plan 0 is the feeder without any new unit."""

    def stacked(frames: dict[int, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, names=["plan"]).reset_index(level=0).reset_index(drop=True)

    with_none = {0: outcome.no_plan, **numbered}
    tables = {"plans": overview(outcome)}
    for name, plans in (("units", numbered), ("schedule", numbered), ("hours", with_none), ("breaches", numbered)):
        tables[name] = stacked({number: getattr(plan, name) for number, plan in plans.items()})
    voltages = pd.concat({number: plan.voltages for number, plan in with_none.items()}, names=["plan"])
    tables["voltages"] = voltages.round(_VOLTAGE_DECIMALS).add_prefix("bus_").rename_axis(columns=None).reset_index()
    if outcome.tradeoffs is not None:
        tables["tradeoffs"] = outcome.tradeoffs
    if outcome.days is not None:
        tables |= {"days": outcome.days, "synthetic-days": synthetic_days(outcome.study.history, outcome.seed).table()}
    return {name: table for name, table in tables.items() if len(table)}


def _described(plan: ScoredPlan) -> dict[str, Any]:
    return {
        "units": _rows(plan.units),
        "objectives": plan.objectives,
        "feasible": plan.feasible,
        **{name: getattr(plan, name) for name in ("marks", "costs", "memberships") if getattr(plan, name)},
        **({} if plan.score is None else {"score": plan.score}),
        "breaches": list(in_words(plan.breaches)),
        "schedule": _rows(plan.schedule),
    }


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(table.to_dict("records"))
