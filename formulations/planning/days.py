"""The days that a plan is operated on: the study's typical days, or scenarios of their demand."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bilevel import BilevelError
from formulations.planning.study import PlanningStudy
from networks import Grid


@dataclass(frozen=True, eq=False)
class Day:
    name: str
    typical: str
    """The typical day of which this is a scenario, or the day's own name."""
    days_a_year: float
    grid: Grid
    demand_mw: dict[tuple[int, int], float]
    """The demand by bus and hour."""


def days_of(study: PlanningStudy, scenarios: int | None, seed: int) -> list[Day]:
    if scenarios is None:
        return typical_days(study)
    if scenarios > (samples := study.settings.uncertainty.samples):
        raise BilevelError(f"{scenarios} scenarios cannot be chosen from the {samples} of uncertainty.samples.")
    return scenario_days(study, scenarios, seed)


def typical_days(study: PlanningStudy) -> list[Day]:
    grid, factor = study.grid, study.settings.network.line_rating_factor
    grid = replace(grid, branches=grid.branches.assign(limit_mw=factor * grid.branches.limit_mw))
    grids = {name: grid.on(name) for name in study.settings.days}
    return [
        Day(name, name, weight, grids[name], grids[name].demand_mw()) for name, weight in study.settings.days.items()
    ]


def scenario_days(study: PlanningStudy, count: int, seed: int) -> list[Day]:
    """`count` scenarios of each typical day. Each hour's demand is drawn on its own, and scales all buses alike."""
    settings, days = study.settings.uncertainty, []
    for number, day in enumerate(typical_days(study)):
        mean = day.grid.profiles.demand.to_numpy()
        factors = np.random.default_rng([seed, number]).normal(1.0, settings.demand_std, (settings.samples, len(mean)))
        samples = mean * np.maximum(factors, 0.0)
        for rank, (sample, probability) in enumerate(fast_forward_selection(samples, count).items(), start=1):
            grid = replace(day.grid, profiles=day.grid.profiles.assign(demand=samples[sample]))
            days.append(Day(f"{day.name} {rank}", day.name, day.days_a_year * probability, grid, grid.demand_mw()))
    return days


def fast_forward_selection(samples: np.ndarray, count: int) -> dict[int, float]:
    """The rows to keep of equally likely samples, each with the probability of those nearest to it.

    Each step keeps the sample that most lowers the mean distance to a kept one (Heitsch and Römisch, 2003).
    Fewer are kept if the rest are copies of them.
    """
    distances = cdist(samples, samples)
    kept, nearest = list[int](), np.full(len(samples), np.inf)
    while len(kept) < count and nearest.any():
        kept.append(int(np.minimum(distances, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, distances[kept[-1]])
    shares = np.bincount(distances[kept].argmin(axis=0), minlength=len(kept)) / len(samples)
    return dict(zip(kept, shares.tolist(), strict=True))
