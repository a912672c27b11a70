"""The Pareto study: NSGA-II over wind, PV and batteries, for net present value, CO2 saved and losses saved."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.feeder.fronts import compromise, non_dominated, spread
from formulations.feeder.genetic_search import EvaluatedPlans, GeneticSearch, despite_ctrl_c, genetic_search
from formulations.feeder.options import Effort, checked_effort
from formulations.feeder.outcome import FeederOutcome, common_fields
from formulations.feeder.pareto.model import ParetoModel
from formulations.feeder.plan_files import PlanSource, read_plan
from formulations.feeder.scoring import ScoredPlan, score_genes, score_plan
from formulations.feeder.study import FeederStudy
from formulations.search.effort import require_kind, require_seed
from formulations.search.timer import Listener, Timer


def plan_pareto(
    study: FeederStudy,
    effort: Effort | None = None,
    *,
    evaluate: PlanSource | None = None,
    seed: int = 0,
    progress: Listener | None = None,
) -> FeederOutcome:
    """Search for the front, or score the plan in the file or DataFrame `evaluate`.

    At the time limit, or on Ctrl-C, the front found so far is returned.
    """
    require_kind("study", study, FeederStudy)
    effort = checked_effort(effort)
    require_seed(seed)
    timer, model = Timer(effort.time_limit, progress), ParetoModel(study := study.checked())
    if evaluate is not None:
        plans, searched = [score_plan(model, read_plan(evaluate, model))], None
    else:
        front = None
        with genetic_search(model, effort, timer, model.settings.population * model.settings.generations) as searched:
            for number, trials in enumerate(_generations(model, searched, np.random.default_rng(seed))):
                # The best of all the plans tried, some of which NSGA-II itself forgets.
                front = non_dominated(trials.feasible + front if front else trials.feasible)
                timer.say(f"generation {number} of {model.settings.generations}: {len(front):,} plans on the front")
        plans = despite_ctrl_c(partial(_marked, model, front)) if front else []
    shared = common_fields(study, model, plans, searched, _notes(plans))
    return FeederOutcome(**shared, seed=seed, effort=effort, given=evaluate is not None, seconds=timer.elapsed)


def _generations(model: ParetoModel, searched: GeneticSearch, random: np.random.Generator) -> Iterator[EvaluatedPlans]:
    settings, encoding = model.settings, model.encoding
    evolution = encoding.evolution(encoding.sample(settings.population, random), settings.generations, random, 3)
    return searched.generations([(evolution, np.asarray)], searched.timer)


def _notes(plans: list[ScoredPlan]) -> Iterator[str]:
    for number, plan in enumerate(plans, start=1):
        if plan.marks and (plan.objectives["loss_saved_kwh_per_year"] or 0) < 0:
            yield f"Plan {number} adds to the losses. Its other objectives count even the output that is so lost."


def _marked(model: ParetoModel, front: EvaluatedPlans) -> list[ScoredPlan]:
    """Select as many plans as the population has, mark the notable ones, and sort them by falling net present value."""
    kept = spread(front, model.settings.population)
    kept = kept[np.lexsort(kept.objectives.T[::-1])]
    best = dict(zip(model.senses, kept.objectives.argmin(axis=0), strict=True))
    best["compromise"] = compromise(kept.objectives)
    return [
        replace(plan, marks=tuple(name for name, row in best.items() if row == number))
        for number, plan in enumerate(score_genes(model, kept.genes))
    ]
