"""The textbook MILP, with a guessed big-M. The guess may cut off the optimum, so only its point is used.

Each attempt gets twice the time of the last. The guess grows whenever HiGHS has finished within it.
"""

from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algorithms.heuristics.heuristic import Heuristic, linear_kkt
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.encodings.big_m import BIG_M
from bilevel.reformulations.single_level import Reformulation
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Stop


class _GuessedBigM:
    def __init__(self, search: Search) -> None:
        self._search, self._guess, self._seconds = search, settings.first_big_m, settings.big_m_first_seconds

    def step(self, deadline: Deadline) -> None:
        kkt = self._search.compact
        mpec, start = kkt.mpec, kkt.point
        program, pairs = mpec.program, mpec.pairs
        reach = self._guess + 2 * np.abs(np.zeros(program.width) if start is None else start)
        is_paired = np.isin(np.arange(program.width), [pairs.column, pairs.multiplier])
        reach = np.where(is_paired & (program.upper - program.lower > tolerances.LARGEST_BIG_M), reach, np.inf)
        centre = np.clip(0.0, program.lower, program.upper)
        lower, upper = np.maximum(program.lower, centre - reach), np.minimum(program.upper, centre + reach)
        within = replace(mpec, program=replace(program, lower=lower, upper=upper))
        builder = Reformulation([BIG_M] * (pairs.number.max(initial=0) + 1)).builder(within)[0]
        milp = builder.onto(within.program)
        if not set(milp.needs) <= Highs.takes:
            return
        controls = kkt.controls(deadline.part(at_most=self._seconds), None if start is None else builder.extend(start))
        outcome = Highs().solve(milp, controls)
        if outcome.stop is Stop.LIMIT:
            self._seconds *= 2
        else:
            self._guess = min(self._guess * settings.big_m_growth, tolerances.LARGEST_BIG_M / 2)
        if outcome.point is not None and program.objective(point := outcome.point[: program.width]) < kkt.cutoff:
            PieceSearch(kkt).submit_polished(point, GUESSED_BIG_M.name, deadline)


GUESSED_BIG_M = Heuristic(
    "a MILP with a guessed big-M",
    lambda search, deadline: search.shared(_GuessedBigM).step(deadline),
    linear_kkt,
    repeats=True,
    is_costly=True,
)
