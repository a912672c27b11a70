"""What a decision is worth to the leader: the followers' responses, with the ties and duals that it likes best.

The optimal solutions of an LP are the feasible points that are complementary to any one optimal dual, and the other way
round. So one response settles every pair and keeps every tie, and an LP over that face of the MPEC finds the best.
"""

from collections.abc import Iterable

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Mask, Program
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.heuristics.responses import Responses
from bilevel.algorithms.search import MpecState, Search
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Stop
from bilevel.solvers.parametric_lp import ParametricLp, is_bilinear
from bilevel.solvers.warm_lp import Vertex


def responses_of(search: Search) -> Responses:
    """For `search.shared`."""
    structure = search.structure
    return Responses(structure.problem if structure.is_convex else structure.with_same_responses)


class Evaluator:
    """It keeps warm LPs, so each thread needs its own. Points are over the scaled columns of `kkt.mpec`."""

    def __init__(self, search: Search, responses: Responses | None = None, also: Iterable[int] = ()) -> None:
        """`also` has further columns of the leader's that a decision is to fix."""
        presolved = search.structure.presolved_kkt
        self._mpec = mpec = presolved.form
        self.kkt = MpecState(search, mpec, postsolve=presolved.postsolve)
        """On the whole KKT reformulation, whose first columns are the problem's."""
        self.piece_search = PieceSearch(self.kkt)
        self._responses, problem, program = responses or responses_of(search), search.structure.problem, mpec.program
        seen = frozenset(also).union(*(each.mentioned - each.owned for each in problem.followers))
        self.linking = np.array(sorted(seen & problem.leader.owned), dtype=np.intp)
        self._held = np.isin(np.arange(program.width), list(seen.intersection(problem.variables)))
        self._lp = ParametricLp(program, self._held) if all(map(is_bilinear, program.nonlinear_parts)) else None
        sides = [
            (min(side.body.columns()) if side.row is None else each.level.duals[side.row], side.side == "upper")
            for each in mpec.conditions.followers
            for side in each.pairs
        ]
        self._places, self._is_upper = np.array(sides, dtype=np.intp).reshape(-1, 2)[mpec.pairs.number].T
        is_plain = bool(self._responses.stages) and seen <= problem.leader.owned
        self.is_exact = is_plain and self._lp is not None and self._lp.is_exact
        """Whether `evaluate` finds the very best point with that decision, and is right to say that there is none."""

    def evaluate(self, decision: Vector, deadline: Deadline) -> Vertex:
        """`decision` has the scaled values of `linking`. The leader's other integers are relaxed."""
        responded = self.respond(decision, deadline)
        return Vertex(responded) if isinstance(responded, Stop) else self.best_tie(responded, deadline)

    def respond(self, decision: Vector, deadline: Deadline) -> Vector | Stop:
        """A solution of the problem with some responses to the decision, or why there is none."""
        solution = np.zeros(len(self._mpec.conditions.problem.columns))
        solution[self.linking] = decision * self._mpec.scaling.columns[self.linking]
        for stage in self._responses.stages:
            if (stop := stage.solve(solution, deadline)) is not Stop.OPTIMAL:
                return Stop.INFEASIBLE if stop is Stop.UNBOUNDED else stop
        responded = solution if self._responses.stages else self._responses.of_followers(solution, deadline)
        return Stop.FAILED if responded is None else responded

    def try_decision(self, decision: Vector, source: str, deadline: Deadline) -> float:
        """Submit its best point, if that is better. Gives a bound on the objective at this decision, or else −∞."""
        vertex = self.evaluate(decision, deadline)
        if vertex.point is None:
            return np.inf if vertex.stop is Stop.INFEASIBLE and self.is_exact else -np.inf
        if (value := self._mpec.program.objective(vertex.point)) < self.kkt.best:
            self.kkt.submit_point(vertex.point, source)
        return value if self.is_exact else -np.inf

    def submit_best(self, solutions: Iterable[Vector], source: str, deadline: Deadline) -> None:
        """Let the followers respond to the decision in each solution of the problem, and submit the best outcome."""
        points = []
        for solution in solutions:
            if deadline.expired or (responded := self._responses.completed(solution, deadline)) is None:
                continue
            if (point := self.best_tie(responded, deadline).point) is not None:
                points.append(point)
            if not self.is_exact:
                self.kkt.search.submit(responded, source)
        for point in sorted(points, key=self._mpec.program.objective):
            if self.piece_search.submit_polished(point, source, deadline):
                return

    def best_tie(self, solution: Vector, deadline: Deadline) -> Vertex:
        """The leader's best point, from a solution of the problem in which the followers have responded."""
        mpec = self._mpec
        if self._lp is None:
            return Vertex(Stop.FAILED)
        if not self._responses.stages or not self._lp.is_exact:
            point = mpec.start_at(solution)
        else:
            point = np.append(solution, np.zeros(mpec.program.width - len(solution))) / mpec.scaling.columns
        return self._lp.minimise(point, deadline, self._face(solution, point))

    def _face(self, solution: Vector, point: Vector) -> Program:
        program, pairs = self._mpec.program, self._mpec.pairs
        if not self._responses.stages:
            return pairs.decide(program, pairs.binding(point))
        table: Mask = np.zeros((2, 2, len(solution)), dtype=bool)
        for stage in self._responses.stages:
            columns, is_positive = stage.positive_members(solution)
            table[:, :, columns] = is_positive
        has_slack, has_multiplier = table[:, self._is_upper, self._places]
        decided = has_slack | has_multiplier
        return pairs[decided].decide(program, has_multiplier[decided])


def evaluator_of(search: Search) -> Evaluator:
    """For `search.shared`: the one that the heuristics use."""
    return Evaluator(search, search.shared(responses_of))
