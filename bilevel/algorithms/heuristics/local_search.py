"""Iterated local search over the leader's decision (Lourenço, Martin and Stützle, 2003).

A move changes one or two linking variables by a random step: it flips a binary, and shifts any other by anything from
its whole range to a small part of it. If that violates a constraint on the decision alone, another variable of that
constraint makes up for it, which gives swaps under a budget. Moves that lose nothing are kept, so plateaus are crossed.
"""

import math
from collections import deque

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.heuristics.evaluation import evaluator_of
from bilevel.algorithms.heuristics.heuristic import Heuristic, turn
from bilevel.algorithms.heuristics.responses import linear_stages, linking_columns
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop


class LocalSearch:
    def __init__(self, search: Search) -> None:
        self._evaluator, self._random = search.shared(evaluator_of), np.random.default_rng(0)
        program, linking = self._evaluator.kkt.mpec.program, self._evaluator.linking
        self._lower, self._upper, self._integer = (
            program.lower[linking],
            program.upper[linking],
            program.integer[linking],
        )
        lp, is_other = program.linear_relaxation(), ~np.isin(np.arange(program.width), linking)
        own = np.flatnonzero(abs(lp.matrix) @ is_other == 0)
        self._rows, self._row_lower, self._row_upper = lp.matrix[own][:, linking], lp.row_lower[own], lp.row_upper[own]
        self._decision, self._value = np.clip(0.0, self._lower, self._upper), math.inf
        self._record, self._failures = math.inf, 0
        """The best value that it has seen, and the moves since the last gain."""
        self._values: dict[int, float] = {}
        self._tie_gains = deque([math.inf], settings.local_search_memory)

    def step(self, deadline: Deadline) -> None:
        """Move for a short while, and submit the best point."""
        kkt, timer, best = self._evaluator.kkt, turn(self._evaluator.kkt.search, deadline), None
        if kkt.best < self._record - kkt.allowance and (incumbent := kkt.point) is not None:
            self._decision, self._value, self._failures = incumbent[self._evaluator.linking], kkt.best, 0
        self._record = kkt.best
        while not timer.expired:
            if self._failures > settings.local_search_patience * len(self._decision):
                self._perturb()
            self._failures += 1
            if (decision := self._moved(self._decision)) is None:
                continue
            if (key := hash(decision.tobytes())) not in self._values:
                self._values[key], point = self._evaluated(decision, deadline)
                if point is not None and self._values[key] < self._record - tolerances.ZERO * max(
                    1.0, abs(self._values[key])
                ):
                    best, self._record = point, self._values[key]
            if (value := self._values[key]) < self._value - kkt.allowance:
                self._failures = 0
            if value <= self._value + tolerances.ZERO * max(1.0, abs(self._value)):
                self._decision, self._value = decision, value
        if best is not None:
            self._evaluator.piece_search.submit_polished(best, LOCAL_SEARCH.name, deadline)

    def _evaluated(self, decision: Vector, deadline: Deadline) -> tuple[float, Vector | None]:
        """Breaking ties costs most, so it is skipped where it has lately gained too little to save the move."""
        evaluator, mpec = self._evaluator, self._evaluator.kkt.mpec
        if isinstance(responded := evaluator.respond(decision, deadline), Stop):
            return math.inf, None
        estimate = evaluator.kkt.search.judge.objective(responded) / mpec.scaling.objective
        if estimate - max(self._tie_gains) > self._value + evaluator.kkt.allowance:
            return estimate, None
        if (point := evaluator.best_tie(responded, deadline).point) is None:
            return math.inf, None
        self._tie_gains.append(max(0.0, estimate - (value := mpec.program.objective(point))))
        return value, point

    def _perturb(self) -> None:
        """Leave a local optimum by some moves that are kept whatever they cost."""
        for _ in range(self._random.integers(len(self._decision)) + 2):
            if (decision := self._moved(self._decision, is_long=True)) is not None:
                self._decision = decision
        self._value, self._failures = math.inf, 0

    def _moved(self, decision: Vector, is_long: bool = False) -> Vector | None:
        random, decision = self._random, decision.copy()
        moved = random.integers(len(decision), size=random.integers(1, 3)).tolist()
        for j in moved:
            lower, upper, level = self._lower[j], self._upper[j], decision[j]
            reach = upper - lower if upper - lower < settings.informative_range else 2 * max(1.0, abs(level))
            direction = 1 if level <= lower else -1 if level >= upper else random.choice((-1, 1))
            length = reach * (random.random() if is_long else settings.local_search_least_step ** random.random())
            self._shift(decision, j, direction * length)
        for _ in range(settings.local_search_repairs):
            activity = self._rows @ decision
            excess = activity - np.clip(activity, self._row_lower, self._row_upper)
            if np.abs(excess).max(initial=0.0) <= tolerances.FEASIBILITY:
                return decision
            row = np.abs(excess).argmax()
            entries = slice(*self._rows.indptr[row : row + 2])
            columns, changes = self._rows.indices[entries], -excess[row] / self._rows.data[entries]
            has_room = np.where(changes > 0, self._upper[columns], self._lower[columns]) != decision[columns]
            if not len(able := np.flatnonzero(has_room & ~np.isin(columns, moved))):
                break
            place = random.choice(able)
            self._shift(decision, columns[place], changes[place])
            moved.append(columns[place])
        return None

    def _shift(self, decision: Vector, j: int, change: float) -> None:
        if self._integer[j]:
            change = math.copysign(math.ceil(abs(change) - tolerances.MIP_FEASIBILITY), change)
        decision[j] = min(max(decision[j] + change, self._lower[j]), self._upper[j])


def _why_not(search: Search) -> str | None:
    if not len(linking_columns(search.structure.problem)):
        return "no follower sees a variable of the leader's"
    return None if linear_stages(search.structure.problem) else "the followers are not LPs that respond in turn"


LOCAL_SEARCH = Heuristic(
    "local search", lambda search, deadline: search.shared(LocalSearch).step(deadline), _why_not, repeats=True
)
