"""Selects plans from a Pareto front. All objectives are minimised."""

import numpy as np

from formulations.feeder.genetic_search import EvaluatedPlans
from formulations.feeder.plans import Reals


def non_dominated(trials: EvaluatedPlans) -> EvaluatedPlans:
    """Return the non-dominated plans. Of several with identical objectives, one is kept."""
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    if not len(trials):
        return trials
    distinct = trials[np.unique(trials.objectives, axis=0, return_index=True)[1]]
    return distinct[NonDominatedSorting().do(distinct.objectives, only_non_dominated_front=True)]


def compromise(objectives: Reals) -> int:
    """Return the row nearest to the ideal point, with each objective scaled to its range."""
    return int((_scaled(objectives) ** 2).sum(axis=1).argmin())


def spread(front: EvaluatedPlans, count: int) -> EvaluatedPlans:
    """Keep the best plan in each objective and the compromise, then repeatedly the plan farthest from those kept."""
    points, kept = _scaled(front.objectives), [*front.objectives.argmin(axis=0), compromise(front.objectives)]
    kept = list(dict.fromkeys(kept))
    distances = ((points[:, None] - points[kept]) ** 2).sum(axis=2).min(axis=1)
    while len(kept) < count and distances.max() > 0:
        kept.append(distances.argmax())
        distances = np.minimum(distances, ((points - points[kept[-1]]) ** 2).sum(axis=1))
    return front[kept]


def _scaled(objectives: Reals) -> Reals:
    spans = np.ptp(objectives, axis=0)
    return np.asarray((objectives - objectives.min(axis=0)) / np.where(spans > 0, spans, 1.0))
