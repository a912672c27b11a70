"""A planning run's clock, and the record of how its costs and bound developed."""

import math
import time
from collections.abc import Callable

import pandas as pd

import bilevel as bl
from formulations.planning.plans import Plan, excess, investment_usd, label
from formulations.planning.study import PlanningStudy

_COLUMNS = ["seconds", "kind", "run", "iteration", "plan", "total_usd"]


class Journal:
    """Figures are at the study's own prices of storage."""

    def __init__(
        self, study: PlanningStudy, time_limit: float | None, progress: Callable[[bl.Progress], None] | None
    ) -> None:
        self._study, self._progress, self._began = study, progress, time.monotonic()
        self._limit = math.inf if time_limit is None else time_limit
        self._rows: list[tuple[float, str, int | None, int | None, str | None, float]] = []
        self._best: float | None = None
        self._bound: float | None = None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def expired(self) -> bool:
        return self.elapsed >= self._limit

    def seconds_left(self, share: float = 1.0) -> float | None:
        return None if self._limit == math.inf else share * max(0.0, self._limit - self.elapsed)

    def say(self, step: str) -> None:
        if self._progress:
            self._progress(bl.Progress(step, self._best, self._bound, self.elapsed))

    def evaluated(self, plan: Plan, operation_usd: float) -> None:
        if not excess(plan, self._study):
            total = operation_usd + investment_usd(plan, self._study)
            self._best = total if self._best is None else min(total, self._best)
            self._rows.append((self.elapsed, "evaluated", None, None, label(plan), total))

    def bounded(self, bound: float | None) -> None:
        if bound is not None and (self._bound is None or bound > self._bound):
            self._bound = bound
            self._rows.append((self.elapsed, "bound", None, None, None, bound))

    def searched(self, run: int, iteration: int, cost: float) -> None:
        if math.isfinite(cost):
            self._rows.append((self.elapsed, "search", run, iteration, None, cost))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=_COLUMNS).astype({"run": "Int64", "iteration": "Int64"})
