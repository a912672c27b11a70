"""Runs one or more genetic algorithms on a feeder model, and evaluates their plans in parallel."""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

import bilevel as bl
from bilevel.deadline import Deadline
from formulations.feeder.model import Model
from formulations.feeder.options import Effort
from formulations.feeder.plans import Reals
from formulations.search.effort import workers_for
from formulations.search.evolution import Evolution, Genes
from formulations.search.timer import Timer

Value = TypeVar("Value")
_SMALL = 2000  # plans, which take no longer than starting a process does
_UNRANKED = 1e30  # in place of the objectives of a plan without a power flow


@dataclass(frozen=True, eq=False)
class EvaluatedPlans:
    """The genes, objectives and constraint violations of some plans, with one row for each plan."""

    genes: Genes
    objectives: Reals
    """All objectives are signed so that they are minimised."""
    violations: Reals

    def __len__(self) -> int:
        return len(self.genes)

    def __getitem__(self, rows: object) -> "EvaluatedPlans":
        return EvaluatedPlans(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: "EvaluatedPlans") -> "EvaluatedPlans":
        return EvaluatedPlans(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def feasible(self) -> "EvaluatedPlans":
        return self[self.violations == 0]


Goal = tuple[Evolution, Callable[[Reals], Reals]]
"""A genetic algorithm, and the function that turns a plan's three objectives into what the algorithm minimises."""


class GeneticSearch:
    """Evaluates the generations of genetic algorithms, and records how many plans it has tried and why it stopped."""

    def __init__(self, model: Model, jobs: bl.Jobs, timer: Timer) -> None:
        self._model, self._jobs, self.timer = model, jobs, timer
        self.evaluated, self.interrupted, self.cut_short = 0, False, False
        self.nearest: EvaluatedPlans | None = None
        """The plan with the least constraint violation so far."""

    def generations(self, goals: Sequence[Goal], deadline: Deadline) -> Iterator[EvaluatedPlans]:
        """Yield each generation of all the goals together. The first is evaluated even if the deadline has passed."""
        while asked := [(goal, genes) for goal in goals if (genes := goal[0].ask()) is not None]:
            trials, first = self._evaluate(np.concatenate([genes for _, genes in asked])), 0
            yield trials
            for (evolution, merit), genes in asked:
                own, first = trials[first : first + len(genes)], first + len(genes)
                evolution.tell(np.nan_to_num(merit(own.objectives), nan=_UNRANKED), own.violations)
            goals = [goal for goal, _ in asked]
            if deadline.expired:
                self.cut_short = True
                return

    def notes(self) -> Iterator[str]:
        if self.interrupted or self.cut_short:
            yield "Interrupted." if self.interrupted else "The time limit cut the search short."
        if self._jobs.reused:
            yield "Some or all of the search was read from saved evaluations."

    def _evaluate(self, genes: Genes) -> EvaluatedPlans:
        """Evaluate plans in batches that do not depend on the number of workers, so neither do the saved results."""
        parts = np.array_split(genes, min(len(genes), 2 * math.ceil(len(genes) / (2 * self._model.day.plans_at_once))))
        about = f"feeder {self._model.name} {bl.__version__} {self._model.digest}".encode()
        keys = [hashlib.sha256(about + part.tobytes()).hexdigest() for part in parts]
        results = self._jobs.run(self._model.figures, dict(zip(keys, parts, strict=True)))
        trials = EvaluatedPlans(
            genes, *(np.concatenate([results[key][name] for key in keys]) for name in ("objectives", "violations"))
        )
        self.evaluated += len(genes)
        known = trials if self.nearest is None else self.nearest + trials
        self.nearest = known[[known.violations.argmin()]]
        return trials


@contextmanager
def genetic_search(model: Model, effort: Effort, timer: Timer, plans: int) -> Iterator[GeneticSearch]:
    """Set up a search of about `plans` evaluations. Ctrl-C ends it, and is raised only if nothing was evaluated."""
    with workers_for(effort, 2, plans <= _SMALL, _imported) as (executor, _):
        running = GeneticSearch(model, bl.Jobs(executor=executor, checkpoint=effort.checkpoint), timer)
        try:
            yield running
        except KeyboardInterrupt:
            if running.nearest is None:
                raise
            running.interrupted = True


def despite_ctrl_c(step: Callable[[], Value]) -> Value:
    """Run a short final step without which the search would be lost. Only a second Ctrl-C stops it."""
    try:
        return step()
    except KeyboardInterrupt:
        return step()


def _imported() -> None:
    """Do nothing. A worker that receives this function imports the study, and so is ready for its first job."""
