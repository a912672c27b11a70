"""`Decomposition`: a leader's decisions screened, evaluated and searched, with the followers solved side by side."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from pyomo.core.base.var import VarData

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.log import Log
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.evaluations import EvaluatedDecision, ExactOptions, gap_of
from bilevel.algorithms.methods.benders.method import METHOD, Benders, BendersSearch
from bilevel.algorithms.methods.benders.subproblems import ExactJob
from bilevel.algorithms.methods.benders.two_stage import require_two_stage
from bilevel.algorithms.notes import Note, Shown
from bilevel.algorithms.options import checked_gap
from bilevel.algorithms.search import judge_of
from bilevel.algorithms.state import SearchState
from bilevel.certificate.check import Certificate
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_count, check_options, check_progress, check_time_limit
from bilevel.modeling.follower import follower_of
from bilevel.modeling.reader import load, read
from bilevel.parallel.checkpoint import Checkpoint
from bilevel.parallel.interrupt import stopping_on_ctrl_c
from bilevel.result import Progress, Result, WorstCase
from bilevel.solvers.registry import named

Decision = Mapping[Any, float] | Iterable[tuple[Any, float]]
"""The leader's variables with their values: pairs, or a ComponentMap. Those left out are zero."""


@dataclass(frozen=True)
class FollowerResult:
    """In the follower's own sense, and None where there is none."""

    objective: float | None
    bound: float | None
    gap: float | None


class Evaluation:
    """One decision, with every follower solved at it. Figures are in the leader's own sense, or None."""

    def __init__(self, evaluated: EvaluatedDecision, columns: Mapping[int, int]) -> None:
        self._evaluated, self._columns, leader = evaluated, columns, evaluated.stages.problem.leader
        self.objective = leader.reported(evaluated.value)
        self.bound = leader.reported(evaluated.bound)
        """On this decision's objective, had the followers been solved without a gap."""
        self.infeasible = evaluated.bound == math.inf
        """Whether it is proved that a follower has no optimum here."""
        self.notes = tuple(evaluated.caveats())

    @property
    def certificate(self) -> Certificate:
        return self._evaluated.certificate

    def follower(self, block: Any) -> FollowerResult:
        """The objective, bound and gap of the follower of that block."""
        for scenario, result in self._evaluated.each:
            if scenario.level.block is block:
                sign = scenario.level.sign
                figures = sign * result.value, sign * result.bound, gap_of(scenario, result)
                return FollowerResult(*(figure + 0.0 if math.isfinite(figure) else None for figure in figures))
        raise BilevelError(f"{getattr(block, 'name', block)} is not an active follower of this model.")

    def value(self, variable: Any) -> float:
        """Of a variable of any level. Without an objective, only the leader's have one."""
        problem, column = self._evaluated.stages.problem, self._columns.get(id(variable))
        if column is None or column < problem.variables.start:
            if getattr(variable, "fixed", False):
                return float(variable.value)
            raise BilevelError(f"{getattr(variable, 'name', variable)} is not a variable that this model uses.")
        if column in problem.leader.owned:
            return self._evaluated.decision.item(problem.leader.columns.index(column))
        return self._solved().point.item(column)

    def dual(self, constraint: Any) -> float:
        """Of a follower's constraint, with its integers fixed. Its sign is that of `bilevel.dual`."""
        column = self._columns.get(id(constraint), -1)
        for scenario, result in self._solved().each:
            if column in scenario.level.duals:
                return scenario.level.sign * result.duals.item(column - scenario.level.duals.start) + 0.0
        raise BilevelError(f"{getattr(constraint, 'name', constraint)} is not an active constraint of a follower.")

    def load(self) -> None:
        """Give the model's variables this evaluation's values."""
        load(self._evaluated.stages.problem, self._solved().point)

    def _solved(self) -> EvaluatedDecision:
        if self.objective is None:
            raise BilevelError(f"This evaluation has no solution: {' '.join(self.notes)}")
        return self._evaluated


class Decomposition:
    """A linear model whose leader's objective is its own cost plus positive multiples of its followers' objectives.

    The model is read once, now. Nothing is solved twice, and each call builds on the cuts and results of earlier ones.

    Args:
        model: A Pyomo model. Followers may have integers. None may use another's variables, and the leader's
            constraints may use only its own.
        follower_gap: The relative gap to which a follower with integers is solved.
        follower_time_limit: Seconds for one such solve, after which its best feasible solution counts.
        solver: For those solves: "highs", "scip", "gurobi", or any name that Pyomo knows.
        executor: Any `concurrent.futures.Executor`, such as a process pool or Dask's. By default, threads.
        workers: How many solves it runs at once. By default, the number of cores.
        checkpoint: A file in which each solve is saved as it ends, and from which an identical one is read.
    """

    def __init__(
        self,
        model: Any,
        *,
        follower_gap: float = tolerances.CERTIFICATE,
        follower_time_limit: float | None = None,
        solver: str | None = None,
        executor: Executor | None = None,
        workers: int | None = None,
        checkpoint: str | PathLike[str] | None = None,
        **unknown: Any,
    ) -> None:
        check_options(Decomposition.__init__, unknown)
        check_time_limit(follower_time_limit)
        check_count("workers", workers, least=1)
        seconds = None if follower_time_limit is None else float(follower_time_limit)
        exact_options = ExactOptions(checked_gap(follower_gap), seconds, None if solver is None else named(solver))
        self._problem = read(model)
        stages = require_two_stage(self._problem)
        dispatcher = Dispatcher(executor, workers, exact_options.solver, Checkpoint(checkpoint))
        self._benders = Benders(stages, dispatcher, exact_options)
        self._columns = {id(source): column for column, source in enumerate(self._problem.sources)}
        self._places = {id(self._problem.sources[j]): place for place, j in enumerate(self._problem.leader.columns)}

    @property
    def evaluations(self) -> list[Evaluation]:
        """All so far, by `evaluate` or `solve`, in order."""
        return [Evaluation(evaluated, self._columns) for evaluated in self._benders.evaluator.done]

    @property
    def solves(self) -> dict[str, int]:
        """How many followers were solved "exact" and "relaxed", and how many of each were "reused" from the file."""
        counts, dispatcher = dict[str, int](), self._benders.dispatcher
        for suffix, counter in (("", dispatcher.solved), ("_reused", dispatcher.reused)):
            counts |= {f"exact{suffix}": counter[ExactJob], f"relaxed{suffix}": counter.total() - counter[ExactJob]}
        return counts

    def screen(
        self, decisions: Iterable[Decision], *, cutoffs: Iterable[float] | None = None, time_limit: float | None = None
    ) -> list[float]:
        """Each decision's objective with the followers' integers relaxed; the worst infinity if one is infeasible.

        A decision that earlier cuts show not to beat its cutoff is not solved, and gets their weaker bound. So does one
        that the time does not reach.
        """
        vectors, sign = [self._vector(each) for each in decisions], self._problem.leader.sign
        limits = [math.inf] * len(vectors) if cutoffs is None else [sign * cutoff for cutoff in cutoffs]
        if len(limits) != len(vectors):
            raise BilevelError(f"There are {len(limits)} cutoffs for {len(vectors)} decisions. Give one for each.")
        cut_loop = self._benders.cut_loop
        with _interruptible(time_limit) as deadline:
            promising = [x for x, limit in zip(vectors, limits, strict=True) if cut_loop.master.estimate(x) < limit]
            cut_loop.screen(promising, deadline)
        return [sign * float(cut_loop.master.estimate(x)) for x in vectors]

    def evaluate(
        self,
        decisions: Iterable[Decision],
        *,
        time_limit: float | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> list[Evaluation]:
        """Solve every follower at each decision. The model is not changed."""
        check_progress(progress)
        vectors = [self._vector(each) for each in decisions]
        with _interruptible(time_limit) as deadline:

            def tick(done: int, total: int) -> None:
                if progress:
                    progress(Progress(f"{done} of {total} followers", None, None, deadline.elapsed))

            done = self._benders.evaluator.evaluate(vectors, deadline, tick)
        return [Evaluation(evaluated, self._columns) for evaluated in done]

    def solve(
        self,
        *,
        evaluations: int | None = None,
        time_limit: float | None = None,
        gap: float = 1e-4,
        progress: Callable[[Progress], None] | None = None,
    ) -> Result:
        """As `bilevel.solve`, but it stops after evaluating that many new decisions. With none, it only bounds."""
        check_count("evaluations", evaluations, least=0)
        check_time_limit(time_limit)
        check_progress(progress)
        deadline, log, gap = Deadline(time_limit), Log(progress), checked_gap(gap)
        state = SearchState(judge_of(self._problem, deadline), gap, deadline, log)
        with stopping_on_ctrl_c(deadline), log.stage(METHOD):
            BendersSearch(self._benders, state, log, deadline, gap).run(evaluations)
        if not (state.is_closed or state.is_out_of_time or state.notes(*Shown)):
            state.note(Note.ROUNDING)
        log.summarise(result := state.result(METHOD))
        if state.incumbent is None or result.objective is None:
            return result
        load(self._problem, state.incumbent.point)
        return replace(result, _worst_case=lambda _: WorstCase(result.objective, True, ()))

    def _vector(self, decision: Decision) -> Vector:
        leader, level = self._benders.stages.leader, self._problem.leader
        vector = np.zeros(leader.width)
        for variable, value in decision.items() if isinstance(decision, Mapping) else decision:
            if not isinstance(value, Real) or not math.isfinite(value):
                raise BilevelError(f"A decision gives {variable} the value {value!r}, which is not a finite number.")
            if id(variable) in self._places:
                vector[self._places[id(variable)]] = value
            elif not isinstance(variable, VarData) or variable.fixed or follower_of(variable) is not None:
                raise BilevelError(f"A decision names {variable}, which is not one free variable of the leader's.")
        slack = tolerances.CERTIFICATE * np.maximum(1.0, np.abs(vector))
        outside = np.maximum(leader.lower - vector, vector - leader.upper) > slack
        for place in np.flatnonzero(outside | (leader.integer & (vector != np.round(vector)))):
            name = self._problem.sources[level.columns[place]].name
            raise BilevelError(f"A decision has {name} = {vector[place]:g}, which is outside its domain or bounds.")
        activity = leader.activity(vector)
        slack = tolerances.CERTIFICATE * np.maximum(1.0, abs(leader.matrix) @ np.abs(vector))
        for row in np.flatnonzero(np.maximum(leader.row_lower - activity, activity - leader.row_upper) > slack):
            raise BilevelError(f"A decision violates the leader's constraint {level.row_sources[row].name}.")
        return vector + 0.0


@contextmanager
def _interruptible(time_limit: float | None) -> Iterator[Deadline]:
    """Ctrl-C is raised as usual, but only once the solvers have stopped and what they finished is kept."""
    check_time_limit(time_limit)
    with stopping_on_ctrl_c(Deadline(time_limit)) as deadline:
        yield deadline
    if deadline.interrupted:
        raise KeyboardInterrupt
