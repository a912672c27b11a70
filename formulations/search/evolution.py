"""Drives pymoo's genetic algorithms one generation at a time, so that the study evaluates, stops and reports."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Genes = NDArray[Any]
"""One row for each plan: bits, or numbers from 0 to 1."""


class Evolution:
    """A GA for one objective, and NSGA-II for several. All are minimised, and the best parents and offspring survive.

    `first` is the first generation, and `operators` are pymoo's. `repair` is applied to all offspring.
    """

    def __init__(
        self,
        first: Genes,
        generations: int,
        random: np.random.Generator,
        repair: Callable[[Genes], Genes],
        *,
        objectives: int = 1,
        constrained: bool = False,
        **operators: Any,
    ) -> None:
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.config import Config
        from pymoo.core.problem import Problem
        from pymoo.core.repair import Repair

        class Repaired(Repair):
            def _do(self, _problem: Any, genes: Genes, **_: Any) -> Genes:
                return repair(genes)

        Config.warnings["not_compiled"] = False  # or it prints
        self._search = (GA if objectives == 1 else NSGA2)(len(first), first, repair=Repaired(), **operators)
        kind = bool if first.dtype == bool else float
        problem = Problem(first.shape[1], objectives, n_ieq_constr=int(constrained), xl=0, xu=1, vtype=kind)
        self._search.setup(problem, termination=("n_gen", generations + 1), seed=int(random.integers(2**31)))
        self._offspring: Any = None

    def ask(self) -> Genes | None:
        """Return the next generation, or None after the last one or if no new plan can be bred."""
        self._offspring = self._search.ask() if self._search.has_next() else None
        return None if self._offspring is None else self._offspring.get("X")

    def tell(self, objectives: NDArray[np.float64], violations: NDArray[np.float64] | None = None) -> None:
        """Report finite objectives for the plans of the last `ask`. A feasible plan beats any infeasible one."""
        self._offspring.set("F", objectives.reshape(len(self._offspring), -1))
        if violations is not None:
            self._offspring.set("G", violations[:, None])
        self._search.tell(self._offspring)

    def population_objectives(self) -> NDArray[np.float64]:
        """Return the objectives of the current population."""
        return np.asarray(self._search.pop.get("F"))
