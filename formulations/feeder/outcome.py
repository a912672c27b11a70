"""What a run of either feeder study returns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

import bilevel as bl
from formulations.feeder.genetic_search import GeneticSearch
from formulations.feeder.model import Model
from formulations.feeder.options import Effort
from formulations.feeder.plans import Plan
from formulations.feeder.scoring import ScoredPlan, score_genes, score_plan
from formulations.feeder.study import HOURS_A_DAY, FeederStudy
from formulations.report.page import counted


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederOutcome:
    study: FeederStudy
    search: Literal["pareto", "fuzzy"]
    seed: int
    effort: Effort
    given: bool
    """Whether a plan was given to evaluate."""
    plans: list[ScoredPlan]
    """The front, the fuzzy choice, or the given plan. A search returns only feasible ones, and so perhaps none."""
    no_plan: ScoredPlan
    """The base case: the feeder without any new unit."""
    nearest: ScoredPlan | None = None
    """If the search found no feasible plan, this is the plan with the least violation."""
    evaluated: int = 0
    """How many plans the searches tried."""
    seconds: float = 0.0
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    extremes: dict[str, tuple[float, float]] = field(default_factory=dict)
    """In the fuzzy study, the best and the worst value found for each objective alone."""
    tradeoffs: pd.DataFrame | None = None
    """In the fuzzy study, the objectives and the score of each non-dominated plan."""
    days: pd.DataFrame | None = None
    """In the fuzzy study, the plan's results on each synthetic day."""

    @property
    def chosen(self) -> ScoredPlan | None:
        """The compromise of a front, or else the one plan."""
        return next((plan for plan in self.plans if "compromise" in plan.marks), next(iter(self.plans), None))

    @property
    def status(self) -> bl.Status:
        """The status is never "optimal", because a genetic search proves nothing. Only a given plan is "infeasible"."""
        if self.chosen is None:
            return bl.Status.UNKNOWN
        return bl.Status.FEASIBLE if self.chosen.feasible else bl.Status.INFEASIBLE


def common_fields(
    study: FeederStudy, model: Model, plans: list[ScoredPlan], searched: GeneticSearch | None, notes: Iterable[str] = ()
) -> dict[str, Any]:
    """Return the fields of an outcome that the two studies have in common."""
    nearest = None
    if not plans and searched and searched.nearest:
        (nearest,) = score_genes(model, searched.nearest.genes)
    return {
        "study": study,
        "search": model.name,
        "plans": plans,
        "no_plan": score_plan(model, Plan([])),
        "nearest": nearest,
        "evaluated": searched.evaluated if searched else 0,
        "interrupted": bool(searched and searched.interrupted),
        "notes": (*(searched.notes() if searched else ()), *notes, *_about_the_day(model)),
    }


def _about_the_day(model: Model) -> Iterator[str]:
    if (count := len(model.day.hours)) != HOURS_A_DAY:
        yield f"The day has {counted(count, 'hour')}, not {HOURS_A_DAY}. Yearly figures count it as one whole day."
