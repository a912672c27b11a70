"""The storage study: the owner's best day, or the game among several owners, and what to compare it with."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import pandas as pd

import bilevel as bl
from formulations.forking import can_copy, copies
from formulations.market import model
from formulations.market.budget import Budget
from formulations.market.clearing import Clearing, Dispatch, clear_checked, read_dispatch
from formulations.market.comparisons import Comparisons, Fields
from formulations.market.competition import Competitive
from formulations.market.firm import Firm
from formulations.market.owners import OneOwner, profits, read_owners, require_owners
from formulations.market.reclearing import Reclearing
from formulations.market.schedules import read_schedule
from formulations.market.solving import Unfinished, solve_options
from formulations.market.study import MarketStudy
from formulations.workers import worker
from networks import schema

_LEAST_CLEARINGS = {"dc": 5.0, "ac": 3.0}  # how long the search takes to its first point
_CLEARINGS_AFTER = {"dc": 5.5, "ac": 1.5}  # how long the comparisons that follow it take,
_CLEARINGS_SIDE_BY_SIDE = 3.0  # and those of a DC market if each has a process
_BUILDS_A_CLEARING = 8.0  # how long a DC clearing takes, beside building its model
_GAME_SHARE = 0.8  # of the search's time; the rest is for one owner's
_QUICK_SECONDS = 1.0  # for a clearing
_WORTH_A_PROCESS = 200  # buses × hours
_NO_SCHEDULE = (
    f"{schema.STORAGE.file}: no schedule takes the units from energy_initial_mwh to energy_final_mwh "
    "while the market clears. The network or the generators cannot supply or absorb that energy."
)


@dataclass(frozen=True, eq=False)
class StorageOutcome:
    """`result.objective` is the profit of all owners. A part that was not reached is None, and a note says why."""

    study: MarketStudy
    network: model.Network
    result: bl.Result
    no_storage: Clearing
    schedule: pd.DataFrame | None = None
    dispatch: Dispatch | None = None
    worst_case_profit: float | None = None
    firm: Firm | None = None
    competitive: Competitive | None = None
    recleared: Reclearing | None = None
    """With an AC network: the schedule in a market that is cleared again."""
    dc_schedule: Reclearing | None = None
    """With an AC network: the schedule that is best in the DC market, in the AC one."""
    dc_profit: float | None = None
    """What that schedule earns in the DC market."""
    notes: tuple[str, ...] = ()
    one_owner: OneOwner | None = None
    """With several owners: all their units in one hand."""
    _players: pd.DataFrame | None = None

    @property
    def owners(self) -> pd.DataFrame | None:
        """With several owners: each one's profit and regret, and what its units earn in the comparisons."""
        if (table := self._players) is None:
            return None
        for column, other in (("one_owner_profit_usd", self.one_owner), ("competitive_profit_usd", self.competitive)):
            table = table.assign(
                **{column: table.owner.map(profits(other.schedule, self.study)) if other else math.nan}
            )
        return table

    @property
    def firm_is_safer(self) -> bool:
        """Whether the firm schedule's guaranteed profit exceeds the worst-case profit of the optimal schedule."""
        return self.firm is not None and (self.worst_case_profit is None or self.firm.profit > self.worst_case_profit)


def solve_storage(
    study: MarketStudy,
    *,
    network: model.Network = "dc",
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 1e-4,
    progress: Callable[[bl.Progress], None] | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> StorageOutcome:
    """Solve the study. `time_limit` covers all of it: time is set aside for the steps after the search.

    Several owners play a game, for which `starts` and `seed` are as in `bilevel.solve`.
    """
    study = study.checked()
    require_owners(study)
    if starts is not None and not study.has_rivals:
        raise bl.BilevelError("starts belongs to a game, and this study's storage has one owner. Omit it.")
    options, budget = solve_options(network, solver), Budget(time_limit)

    def announce(step: str, result: bl.Result | None = None) -> None:
        if progress:
            figures = (result.objective, result.bound) if result else (None, None)
            progress(bl.Progress(step, *figures, budget.elapsed))

    large = len(study.grid.buses) * len(study.grid.hours) >= _WORTH_A_PROCESS
    large_ac = large and network == "ac"
    # A new process takes longer to start than a DC comparison takes. A copy does not, but other solvers may mind it.
    copying = large and network == "dc" and str(solver).lower() in ("none", "highs") and can_copy()
    after = _CLEARINGS_SIDE_BY_SIDE if copying else _CLEARINGS_AFTER[network]
    with copies() if copying else worker(worthwhile=large_ac) as start:
        clearing = partial(clear_checked, study, network, solver, time_limit)
        beside = copying or (large_ac and time_limit is None)  # an AC clearing's time cannot be estimated
        alone = cache(start(clearing) if beside else clearing)
        if not beside:
            announce("clearing the market without storage")
            if alone().dispatch is None or alone().result.interrupted:
                return _without_schedule(alone())
            budget = replace(budget, one_clearing=budget.elapsed)
        began, m = budget.elapsed, model.owned(study, network)
        if copying:
            budget = replace(budget, one_clearing=_BUILDS_A_CLEARING * (budget.elapsed - began))
        compare = Comparisons(study, network, solver, budget)
        # These need no schedule, so they can run beside the search.
        apart = {"DC schedule": start(compare.dc_schedule)} if network == "ac" and not study.has_rivals else {}
        apart["competitive schedule"] = start(compare.competitive)
        limit = budget.for_the_search(_LEAST_CLEARINGS[network], after)
        if study.has_rivals:
            apart["schedule of one owner"], limit = partial(compare.one_owner, gap), limit and _GAME_SHARE * limit
        watch = _minding(alone, _LEAST_CLEARINGS[network] * budget.one_clearing, progress) if copying else progress
        result = bl.solve(m, **options, gap=gap, time_limit=limit, progress=watch, starts=starts, seed=seed)
        if result.interrupted and result.objective is None and beside:  # the other process may still be clearing
            return _without_schedule(Clearing(study, network, result, None))
        if (no_storage := alone()).dispatch is None:
            return _without_schedule(no_storage)
        if result.status == "infeasible":
            raise bl.BilevelError(_NO_SCHEDULE)
        if result.objective is None:
            return StorageOutcome(study, network, result, no_storage)
        schedule = read_schedule(model.all_storage(m) if study.has_rivals else m.storage, m.market, study)
        steps: dict[str, Callable[[], Fields]] = {"worst case": partial(compare.worst_case, result)}
        if network == "ac":
            steps["fresh clearing"] = partial(compare.recleared, schedule)
        else:
            steps["firm schedule"] = start(partial(compare.firm, m, schedule, result.objective))
        outcome = StorageOutcome(study, network, result, no_storage, schedule, read_dispatch(m.market, study, network))
        if study.has_rivals:
            outcome = replace(outcome, _players=read_owners(m, result))
        slow = large_ac or study.has_rivals or budget.one_clearing > _QUICK_SECONDS
        if result.interrupted and slow:  # the comparisons would take seconds more
            return replace(outcome, notes=("Interrupted before the comparisons were made.",))
        return _completed(outcome, steps | apart, announce)


def _minding(
    clearing: Callable[[], Clearing], seconds: float, progress: Callable[[bl.Progress], None] | None
) -> Callable[[bl.Progress], None]:
    """`progress`, which after so many seconds also ends the search with the refusal of a market that cannot clear."""
    caller = threading.current_thread()

    def watch(state: bl.Progress) -> None:
        if state.seconds > seconds and threading.current_thread() is caller:
            clearing()
        if progress:
            progress(state)

    return watch


def _without_schedule(no_storage: Clearing) -> StorageOutcome:
    unknown = replace(no_storage.result, status=bl.Status.UNKNOWN, objective=None, bound=None, gap=None)
    unknown = replace(unknown, certificate=bl.Certificate())
    return StorageOutcome(no_storage.study, no_storage.network, unknown, no_storage)


def _completed(
    outcome: StorageOutcome, steps: dict[str, Callable[[], Fields]], announce: Callable[[str, bl.Result], None]
) -> StorageOutcome:
    for name, step in steps.items():
        try:
            announce(f"finding the {name}", outcome.result)
            fields = step()
        except Unfinished as reason:
            fields = {"notes": (f"The {name} was not found. {reason}",)}
        except KeyboardInterrupt:
            return replace(outcome, notes=(*outcome.notes, f"Interrupted before the {name} was found."))
        outcome = replace(outcome, notes=outcome.notes + fields.pop("notes", ()), **fields)
    return outcome
