"""Runs evolutions side by side on a study's model, with their plans evaluated by the workers."""

import hashlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

import bilevel as bl
from formulations.feeder.model import Model
from formulations.feeder.plans import Reals
from formulations.search.effort import Effort, workers_for
from formulations.search.evolution import Evolution, Genes
from formulations.search.timer import Timer

Value = TypeVar("Value")
_SMALL = 2000  # plans, which take no longer than starting a process does
_UNRANKED = 1e30  # in place of the objectives of a plan without a power flow


@dataclass(frozen=True, eq=False)
class Trials:
    """Evaluated plans, one a row."""

    genes: Genes
    objectives: Reals
    """All are minimised."""
    violations: Reals

    def __len__(self) -> int:
        return len(self.genes)

    def __getitem__(self, rows: object) -> "Trials":
        return Trials(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: "Trials") -> "Trials":
        return Trials(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def feasible(self) -> "Trials":
        return self[self.violations == 0]


Goal = tuple[Evolution, Callable[[Reals], Reals]]
"""An evolution, and what it minimises, given the three objectives of its plans."""


class Campaign:
    def __init__(self, model: Model, jobs: bl.Jobs, timer: Timer) -> None:
        self._model, self._jobs, self.timer = model, jobs, timer
        self.evaluated, self.interrupted, self.cut_short = 0, False, False
        self.nearest: Trials | None = None
        """The plan that violates the limits least."""

    def generations(self, goals: Sequence[Goal], deadline: float) -> Iterator[Trials]:
        """Each generation of all the goals together. The first is evaluated even if the deadline has passed."""
        while asked := [(goal, genes) for goal in goals if (genes := goal[0].ask()) is not None]:
            trials, first = self._evaluate(np.concatenate([genes for _, genes in asked])), 0
            yield trials
            for (evolution, merit), genes in asked:
                own, first = trials[first : first + len(genes)], first + len(genes)
                evolution.tell(np.nan_to_num(merit(own.objectives), nan=_UNRANKED), own.violations)
            goals = [goal for goal, _ in asked]
            if time.monotonic() >= deadline:
                self.cut_short = True
                return

    def notes(self) -> Iterator[str]:
        if self.interrupted or self.cut_short:
            yield "Interrupted." if self.interrupted else "The time limit cut the search short."
        if self._jobs.reused:
            yield "Some or all of the search was read from saved evaluations."

    def _evaluate(self, genes: Genes) -> Trials:
        """The jobs are the same for any number of workers, and so are the answers and their keys."""
        parts = np.array_split(genes, min(len(genes), 2 * math.ceil(len(genes) / (2 * self._model.day.plans_at_once))))
        about = f"feeder {self._model.name} {bl.__version__} {self._model.digest}".encode()
        keys = [hashlib.sha256(about + part.tobytes()).hexdigest() for part in parts]
        answers = self._jobs.run(self._model.figures, dict(zip(keys, parts, strict=True)))
        trials = Trials(
            genes, *(np.concatenate([answers[key][name] for key in keys]) for name in ("objectives", "violations"))
        )
        self.evaluated += len(genes)
        known = trials if self.nearest is None else self.nearest + trials
        self.nearest = known[[known.violations.argmin()]]
        return trials


@contextmanager
def campaign(model: Model, effort: Effort, timer: Timer, plans: int) -> Iterator[Campaign]:
    """For a search of about that many plans. Ctrl-C ends the context, unless nothing has been evaluated yet."""
    with workers_for(effort, 2, plans <= _SMALL, _imported) as (executor, _):
        running = Campaign(model, bl.Jobs(executor=executor, checkpoint=effort.checkpoint), timer)
        try:
            yield running
        except KeyboardInterrupt:
            if running.nearest is None:
                raise
            running.interrupted = True


def despite_ctrl_c(step: Callable[[], Value]) -> Value:
    """For a short last step, without which the search would be lost. It takes a second Ctrl-C to stop it."""
    try:
        return step()
    except KeyboardInterrupt:
        return step()


def _imported() -> None:
    """A worker that is sent this imports the study."""
