"""The fuzzy study: genetic searches for the extremes of three objectives, and then one for the best fuzzy score."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from formulations.feeder.fronts import non_dominated
from formulations.feeder.fuzzy.membership import memberships, score
from formulations.feeder.fuzzy.model import FuzzyModel
from formulations.feeder.fuzzy.single_days import on_single_days
from formulations.feeder.genetic_search import EvaluatedPlans, GeneticSearch, despite_ctrl_c, genetic_search
from formulations.feeder.options import Effort, checked_effort
from formulations.feeder.outcome import FeederOutcome, common_fields
from formulations.feeder.plan_files import PlanSource, read_plan
from formulations.feeder.plans import Reals
from formulations.feeder.scoring import ScoredPlan, score_genes, score_plan
from formulations.feeder.study import FeederStudy
from formulations.search.effort import require_kind, require_seed
from formulations.search.timer import Listener, Timer

_SEED_OF_EXTREMES = 0  # in every run, so that all scores of one study are on one scale
_SHARE_OF_EXTREMES = 0.5  # of a limited time
_POPULATION_SHARE = 1 / 3  # of each search for an extreme
_GENERATION_SHARE = 1 / 2
_FEWEST = 4
_MONTHS = 12
_BEYOND = 0.02  # of the range between the extremes


def plan_fuzzy(
    study: FeederStudy,
    effort: Effort | None = None,
    *,
    evaluate: PlanSource | None = None,
    seed: int = 0,
    progress: Listener | None = None,
) -> FeederOutcome:
    """Search for the plan with the best fuzzy score, or score the plan in the file or DataFrame `evaluate`.

    Either needs the extremes of the objectives, which are searched first. At the time limit, or on Ctrl-C, the best
    plan so far is returned.
    """
    require_kind("study", study, FeederStudy)
    effort = checked_effort(effort)
    require_seed(seed)
    timer, model = Timer(effort.time_limit, progress), FuzzyModel(study := study.checked())
    plan = None if evaluate is None else score_plan(model, read_plan(evaluate, model))
    search, searched = _FuzzySearch(model), None
    if plan is None or (model.encoding.length and None not in plan.objectives.values()):
        with genetic_search(
            model, effort, timer, 2 * model.settings.population * model.settings.generations
        ) as searched:
            search.find_extremes(searched, _SHARE_OF_EXTREMES if plan is None else 1.0)
            if plan is None and search.front:
                search.maximise_score(searched, np.random.default_rng(seed))
    if plan is None and search.front:
        best = search.front.genes[[search.scores(search.front.objectives).argmax()]]
        (plan,) = despite_ctrl_c(lambda: score_genes(model, best))
    notes, days = list(search.notes(searched, plan)), None
    if (months := study.history.month.nunique()) < _MONTHS:
        notes.append(
            f"The history has {months} of the {_MONTHS} months, and yearly figures count its mean day throughout."
        )
    if plan:
        hurried = bool(searched and searched.interrupted)
        days = on_single_days(model, study.history, plan.units, seed, timer, hurried)
        notes += ["The plan was not operated on the single synthetic days. Evaluate it to see them."] * (days is None)
    return FeederOutcome(
        **common_fields(study, model, [search.scored(plan)] if plan else [], searched, notes),
        seed=seed,
        effort=effort,
        given=evaluate is not None,
        seconds=timer.elapsed,
        extremes=search.extremes(),
        tradeoffs=search.tradeoffs(),
        days=days,
    )


class _FuzzySearch:
    """The two stages of the search. The state is consistent at all times, because Ctrl-C may come at any time."""

    def __init__(self, model: FuzzyModel) -> None:
        self._model, self._settled = model, False
        self._range = np.array([np.full(3, np.inf), np.full(3, -np.inf)])
        self.front: EvaluatedPlans | None = None
        """The non-dominated feasible plans found so far. The plan with the best score is among them."""

    def find_extremes(self, searched: GeneticSearch, share: float) -> None:
        settings, encoding = self._model.settings, self._model.encoding
        size = max(_FEWEST, int(_POPULATION_SHARE * settings.population))
        count, random = int(_GENERATION_SHARE * settings.generations), np.random.default_rng(_SEED_OF_EXTREMES)
        goals = [
            (encoding.evolution(encoding.sample(size, random), count, random, 1), partial(_alone, column, sense))
            for column in range(3)
            for sense in (1.0, -1.0)
        ]
        for number, trials in enumerate(searched.generations(goals, searched.timer.part(share))):
            if len(found := trials.feasible.objectives):
                best, worst = self._range
                self._range = np.array([np.minimum(best, found.min(axis=0)), np.maximum(worst, found.max(axis=0))])
            self._keep(trials)
            searched.timer.say(f"extremes of the objectives: generation {number} of {count}")
        self._settled = not searched.cut_short

    def maximise_score(self, searched: GeneticSearch, random: np.random.Generator) -> None:
        """Search for the best score, starting from the best plans of the first stage and as many random ones."""
        assert self.front is not None
        settings, encoding = self._model.settings, self._model.encoding
        known = self.front.genes[np.argsort(-self.scores(self.front.objectives))[: settings.population // 4]]
        first = np.concatenate([known, encoding.sample(settings.population - len(known), random)])
        goal = encoding.evolution(first, settings.generations, random, 1), lambda each: -self.scores(each)
        for number, trials in enumerate(searched.generations([goal], searched.timer)):
            self._keep(trials)
            best = self.scores(self.front.objectives).max()
            searched.timer.say(f"generation {number} of {settings.generations}: best score {best:.5f}")

    def scores(self, objectives: Reals) -> Reals:
        return score(objectives.T, *self._range[..., None])

    def scored(self, plan: ScoredPlan) -> ScoredPlan:
        if not self.front:
            return plan
        values = np.array(list(plan.objectives.values()), dtype=float)
        each = dict(zip(plan.objectives, memberships(values, *self._range).tolist(), strict=True))
        return replace(plan, score=float(self.scores(values[None])[0]), memberships=each)

    def extremes(self) -> dict[str, tuple[float, float]]:
        ranges = zip(self._model.senses, self._range.T.tolist(), strict=True)
        return {name: (best, worst) for name, (best, worst) in ranges if self.front}

    def tradeoffs(self) -> pd.DataFrame | None:
        if not self.front:
            return None
        table = pd.DataFrame(self.front.objectives, columns=list(self._model.senses))
        table["score"] = self.scores(self.front.objectives)
        return table.sort_values("score", ascending=False, ignore_index=True)

    def notes(self, searched: GeneticSearch | None, plan: ScoredPlan | None) -> Iterator[str]:
        if self.front and not self._settled:
            yield "The extremes were not searched to the end, so this score cannot be compared with another run's."
        if searched and not self.front:
            yield (
                "The search for the extremes found no feasible plan, so there is no score. Another seed would not "
                "change that, but a larger population or more generations may."
            )
        elif plan and plan.feasible and self.front:
            (best, worst), values = self._range, np.array(list(plan.objectives.values()), dtype=float)
            outside = np.abs(values - np.clip(values, best, worst))
            if (best == worst).all() or (outside > _BEYOND * (worst - best)).any():
                yield (
                    "The extremes found are too close together for this plan, so its score says little. "
                    "Raise the population or the generations."
                )

    def _keep(self, trials: EvaluatedPlans) -> None:
        self.front = non_dominated(self.front + trials.feasible if self.front else trials.feasible)


def _alone(column: int, sense: float, objectives: Reals) -> Reals:
    return sense * objectives[:, column]
