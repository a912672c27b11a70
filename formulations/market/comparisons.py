"""The benchmarks for the owner's optimal schedule. Each comparison returns the fields of the outcome that it fills."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

import bilevel as bl
from formulations.market import model
from formulations.market.budget import Budget
from formulations.market.clearing import read_dispatch
from formulations.market.competition import compete
from formulations.market.firm import LARGEST_LOSS, firm_schedule
from formulations.market.owners import OneOwner
from formulations.market.reclearing import reclear
from formulations.market.schedules import read_schedule
from formulations.market.solving import Unfinished, solve_options
from formulations.market.study import MarketStudy

Fields = dict[str, Any]
_LEAST_DC_CLEARINGS = 1.3  # that a comparison takes
_DC_SHARE = 0.5  # of its comparison's time, for the search in the DC market


@dataclass(frozen=True)
class Comparisons:
    study: MarketStudy
    network: model.Network
    solver: str | None
    budget: Budget

    @property
    def _seconds(self) -> float:
        return self.budget.for_a_comparison(_LEAST_DC_CLEARINGS if self.network == "dc" else 0.0)

    @property
    def _options(self) -> dict[str, Any]:
        return {**solve_options(self.network, self.solver), "time_limit": self._seconds}

    def worst_case(self, result: bl.Result) -> Fields:
        worst = result.worst_case(time_limit=self._seconds)
        if worst.objective is None or (self.network == "dc" and not worst.proved):
            raise Unfinished("Its search was cut short.")
        if worst.objective == -math.inf:
            cause = "at this schedule the market has no slack, so a price is unbounded"
            return {"notes": (f"There is no worst case: {cause}.",)}
        return {"worst_case_profit": worst.objective}

    def firm(self, solved: Any, schedule: pd.DataFrame, profit: float) -> Fields:
        """The model that was solved is used up."""
        m = model.strategic(self.study) if self.study.has_rivals else solved
        if firm := firm_schedule(m, self.study, schedule, profit, **self._options):
            return {"firm": firm}
        return {"notes": (f"No firm schedule was found that is sure to come within {LARGEST_LOSS:.0%} of the profit.",)}

    def competitive(self) -> Fields:
        return {"competitive": compete(self.study, self.network, **self._options)}

    def one_owner(self, gap: float) -> Fields:
        m = model.strategic(self.study, self.network)
        result = bl.solve(m, **self._options, gap=gap)
        if result.interrupted:
            raise KeyboardInterrupt
        if result.objective is None:
            raise Unfinished(f"Its search ended as {result.status}.")
        schedule = read_schedule(m.storage, m.market, self.study)
        alone = OneOwner(result, schedule, read_dispatch(m.market, self.study, self.network))
        notes = ("The schedule of one owner is the best found in the time, and is not proved best.",)
        return {"one_owner": alone, "notes": notes * (result.status == "feasible")}

    def recleared(self, schedule: pd.DataFrame) -> Fields:
        return {"recleared": reclear(self.study, self.network, schedule, **self._options)}

    def dc_schedule(self) -> Fields:
        m = model.strategic(self.study, "dc")
        result = bl.solve(m, time_limit=_DC_SHARE * self.budget.for_a_comparison())
        if result.interrupted:
            raise KeyboardInterrupt
        if result.objective is None:
            raise Unfinished(f"The DC market's study ended as {result.status}.")
        earned = reclear(self.study, self.network, read_schedule(m.storage, m.market, self.study), **self._options)
        notes = ("The DC schedule is the best found in the time, and is not proved best.",)
        return {"dc_schedule": earned, "dc_profit": result.objective, "notes": notes * (result.status != "optimal")}
