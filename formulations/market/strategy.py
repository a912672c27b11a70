"""The storage study: the owner's best day, and what to compare it with."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

import bilevel as bl
from formulations.market import model
from formulations.market.clearing import Clearing, Dispatch, clear, read_dispatch
from formulations.market.competition import Competitive, compete
from formulations.market.firm import LARGEST_LOSS, Firm, firm_schedule
from formulations.market.schedules import read_schedule
from formulations.market.study import MarketStudy
from networks import schema

_CLEARINGS_AFTER = 3.5  # worst case, firm schedule and competition each take about as long as one clearing


@dataclass(frozen=True, eq=False)
class StorageOutcome:
    """`result.objective` is the profit. A part that was not reached is None, and a note says why."""

    result: bl.Result
    no_storage: Clearing
    schedule: pd.DataFrame | None = None
    dispatch: Dispatch | None = None
    worst_case_profit: float | None = None
    firm: Firm | None = None
    competitive: Competitive | None = None
    notes: tuple[str, ...] = ()


def solve_storage(
    study: MarketStudy,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 1e-4,
    progress: Callable[[bl.Progress], None] | None = None,
) -> StorageOutcome:
    """Solve the study. `time_limit` covers all of it: time is set aside for the steps after the search."""
    _require_one_owner(study)
    began = time.perf_counter()

    def left(reserve: float = 0.0, at_least: float = 0.0) -> float | None:
        if time_limit is None:
            return None
        remaining = time_limit - (time.perf_counter() - began)
        return max(remaining - reserve, remaining / 2, at_least)

    def announce(step: str, result: bl.Result | None = None) -> None:
        if progress:
            figures = (result.objective, result.bound) if result else (None, None)
            progress(bl.Progress(step, *figures, time.perf_counter() - began))

    announce("clearing the market without storage")
    no_storage = clear(study, solver=solver, time_limit=time_limit)
    if no_storage.dispatch is None or no_storage.result.interrupted:
        unknown = replace(no_storage.result, status=bl.Status.UNKNOWN, objective=None, bound=None, gap=None)
        return StorageOutcome(replace(unknown, certificate=bl.Certificate()), no_storage)
    one_clearing = time.perf_counter() - began
    m = model.strategic(study)
    result = bl.solve(m, solver=solver, gap=gap, time_limit=left(_CLEARINGS_AFTER * one_clearing), progress=progress)
    if result.status == "infeasible":
        raise bl.BilevelError(
            f"{schema.STORAGE.file}: no schedule takes the units from energy_initial_mwh to energy_final_mwh "
            "while the market clears. The network or the generators cannot supply or absorb that energy."
        )
    if result.objective is None:
        notes = (
            "Some schedule leaves the operator no alternative, so its price has no limit. "
            "Set lost_load_usd_per_mwh in study.toml.",
        )
        return StorageOutcome(result, no_storage, notes=notes if result.status == "unbounded" else ())
    schedule = read_schedule(m.storage, m.market, study)
    outcome = StorageOutcome(result, no_storage, schedule, read_dispatch(m.market, study))
    try:
        announce("finding the worst prices", result)
        worst = result.worst_case(time_limit=left(at_least=2 * one_clearing))
        outcome = replace(outcome, worst_case_profit=worst.objective if worst.proved else None)
        announce("checking the firm schedule", result)
        firm = firm_schedule(
            study, schedule, result.objective, solver=solver, time_limit=left(at_least=2 * one_clearing)
        )
        outcome = replace(outcome, firm=firm)
        announce("scheduling the storage competitively", result)
        outcome = replace(
            outcome, competitive=compete(study, solver=solver, time_limit=left(at_least=2 * one_clearing))
        )
    except KeyboardInterrupt:
        return replace(outcome, notes=("Interrupted before every comparison was made.",))
    return _with_notes(outcome, stopped_short=left() == 0)


def _require_one_owner(study: MarketStudy) -> None:
    storage = study.grid.storage
    if storage.empty:
        raise bl.BilevelError(
            f"{schema.STORAGE.file}: is missing or has no rows, so there is no storage to schedule. "
            "Add a unit, or clear the market alone."
        )
    for row, owner in storage.owner[storage.owner != storage.owner.iloc[0]].items():
        cause = (
            f"owner is {owner!r}, but row {storage.index[0]} has {storage.owner.iloc[0]!r}. All units need one owner."
        )
        raise bl.BilevelError(schema.STORAGE.fault(row, cause))


def _with_notes(outcome: StorageOutcome, stopped_short: bool) -> StorageOutcome:
    notes = []
    if outcome.worst_case_profit == -math.inf:
        outcome = replace(outcome, worst_case_profit=None)
        notes.append("There is no worst case: at this schedule the market has no slack, and a price has no limit.")
    elif outcome.worst_case_profit is None:
        notes.append("The worst case was not proved before the run was stopped.")
    if outcome.firm is None:
        cause = "before the time ran out" if stopped_short else f"that is sure of {1 - LARGEST_LOSS:.0%} of the profit"
        notes.append(f"No firm schedule was found {cause}.")
    if outcome.competitive is None:
        notes.append("The competitive schedule was not proved before the run was stopped.")
    return replace(outcome, notes=tuple(notes))
