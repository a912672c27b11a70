"""A planning run's clock, and the record of how its costs and bound developed."""

import math

import pandas as pd

from formulations.planning.plans import Plan, excess, investment_usd, label
from formulations.planning.study import PlanningStudy
from formulations.search.timer import Listener, Timer

_COLUMNS = ["seconds", "kind", "run", "iteration", "plan", "total_usd"]


class Journal(Timer):
    """Figures are at the study's own prices of storage."""

    def __init__(self, study: PlanningStudy, time_limit: float | None, progress: Listener | None) -> None:
        super().__init__(time_limit, progress)
        self._study = study
        self._rows: list[tuple[float, str, int | None, int | None, str | None, float]] = []

    def evaluated(self, plan: Plan, operation_usd: float) -> None:
        if not excess(plan, self._study):
            total = operation_usd + investment_usd(plan, self._study)
            self.best = total if self.best is None else min(total, self.best)
            self._rows.append((self.elapsed, "evaluated", None, None, label(plan), total))

    def bounded(self, bound: float | None) -> None:
        if bound is not None and (self.bound is None or bound > self.bound):
            self.bound = bound
            self._rows.append((self.elapsed, "bound", None, None, None, bound))

    def searched(self, run: int, iteration: int, cost: float) -> None:
        if math.isfinite(cost):
            self._rows.append((self.elapsed, "search", run, iteration, None, cost))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=_COLUMNS).astype({"run": "Int64", "iteration": "Int64"})
