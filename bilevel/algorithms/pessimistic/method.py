"""The pessimistic optimum, by branch and bound over the leader's decisions.

A node's optimistic optimum bounds its pessimistic one, and the worst case at that decision is a solution. If the two
differ, the node is split along the critical region of the worst tie: inside it that tie counts, and outside it the
search goes on. The outside is an open set, so its optimum may only be approached.
"""

import heapq
import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Row
from bilevel.algorithms.analysis.conclusion import conclude
from bilevel.algorithms.analysis.worst_case import Ties, do_ties_matter, worst_case
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.log import Log
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.pessimistic.nodes import Node
from bilevel.algorithms.pessimistic.pieces import away_from_ties, best_on_piece
from bilevel.algorithms.pessimistic.regions import critical_region
from bilevel.algorithms.search import judge_of
from bilevel.algorithms.settings import settings
from bilevel.algorithms.state import SearchState
from bilevel.algorithms.structure import OutOfTime, derive_kkt
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.problem import Kind, Problem
from bilevel.parallel.executor import Workers
from bilevel.result import Result

_BRANCHING, _WORST, _NEAR = "branching on critical regions", "a worst case", "a step away from a tie"


def solve_pessimistic(
    problem: Problem, options: SolveOptions, deadline: Deadline, log: Log, workers: Workers
) -> tuple[Result, Vector | None]:
    """The result, and the solution at its worst ties."""
    _refuse_other_followers(problem)
    log.line("The optimistic optimum comes first, as it bounds the pessimistic one.")
    share = settings.optimistic_share if do_ties_matter(problem) else 1.0
    root = solve_problem(problem, replace(options, gap=options.gap / 2), deadline.part(share), log, True, workers)
    optimistic = conclude(root)
    if root.state.incumbent is None or not do_ties_matter(problem):
        return optimistic, root.state.incumbent.point if root.state.incumbent else None
    log.begin("searching for the pessimistic optimum", is_logged=True)
    tree = _Tree(problem, options.gap, deadline, log)
    with log.stage(_BRANCHING):
        tree.search(root.state, optimistic.method)
    result, best = tree.state.result(_WORST), tree.state.incumbent
    notes = () if tree.state.is_proved or root.state.is_proved else optimistic.notes
    result = replace(
        result,
        notes=tuple(dict.fromkeys(result.notes + notes)),
        assumptions=optimistic.assumptions,
        discretised=optimistic.discretised,
        _worst_case=partial(worst_case, problem, best.point, options) if best else None,
    )
    return result, best.point if best else None


def _refuse_other_followers(problem: Problem) -> None:
    if (family := problem.complementarity) is not None:
        raise BilevelError(
            f"{family.name} is a Complementarity, which does not say which of its variables the leader decides, so "
            "there is no pessimistic optimum. Write it as a Follower, or omit pessimistic."
        )
    for level, follower in zip(problem.followers, classify_followers(problem), strict=True):
        if follower.kind > Kind.QUADRATIC or not follower.convex:
            cause = {Kind.INTEGER: "an integer", Kind.NONLINEAR: "nonlinear"}.get(follower.kind, "not convex")
            raise BilevelError(
                f"{problem.classify(level)[1].name} is {cause}, and the pessimistic optimum needs linear or convex "
                "quadratic followers. Omit pessimistic; result.worst_case() then values that decision's worst ties."
            )


@dataclass(frozen=True)
class _Tie:
    """A response that is bad for the leader."""

    solution: Vector
    broken: Row | None = None
    """The leader's constraint that it violates. Without one, it is the worst for the objective."""


class _Tree:
    def __init__(self, problem: Problem, gap: float, deadline: Deadline, log: Log) -> None:
        self._problem, self._gap, self._deadline, self._log = problem, gap, deadline, log
        self.state = SearchState(judge_of(problem, deadline), gap, deadline, log)

    def search(self, root: SearchState[Vector], root_method: str) -> None:
        """Best bound first. `root` is the finished optimistic search."""
        state, order = self.state, count()
        state.submit_bound(root.bound, root_method)
        lowest_leaf, children = self._visit(Node(), root)
        if self._deadline.time_limit is None:
            self._deadline = self._deadline.part(at_most=settings.open_ended_seconds)
        queue: list[tuple[float, int, Node]] = []
        while True:
            for child in children:
                heapq.heappush(queue, (child.bound, next(order), child))
            state.submit_bound(min(lowest_leaf, queue[0][0] if queue else math.inf, state.objective), _BRANCHING)
            if state.is_closed or not queue or self._deadline.expired:
                break
            node = heapq.heappop(queue)[2]
            if node.outside:
                state.note(Note.NEAR_TIES_NOT_SEARCHED)
            relaxed = solve_problem(node.relaxation(self._problem), SolveOptions(gap=self._gap / 4), self._deadline)
            leaf, children = self._visit(node, relaxed.state)
            lowest_leaf = min(lowest_leaf, leaf)
        if self._deadline.expired:
            state.note(Note.TIME_LIMIT)
        elif root.is_proved:
            state.note(Note.TIES_LEFT_OPEN)
        if state.incumbent and state.incumbent.source == _NEAR:
            state.note(Note.NEAR_TIE)

    def _visit(self, node: Node, relaxed: SearchState[Vector]) -> tuple[float, list[Node]]:
        """The node's bound and no children, or else an infinite bound and its children."""
        self._log.count_nodes()
        problem, bound = self._problem, max(node.bound, relaxed.bound)
        if relaxed.incumbent is None:
            return bound, []
        if not node.holds(solution := relaxed.incumbent.point):
            return node.bound, []
        closure, limit = node.relaxation(problem, is_closure=True), solution
        try:
            if node.outside and math.isfinite(relaxed.objective):
                found = best_on_piece(derive_kkt(closure, self._deadline), solution, self._gap / 10, self._deadline)
                if found is None:
                    return node.bound, []
                limit, bound = found, max(node.bound, min(relaxed.bound, closure.leader.objective.value(found)))
            if bound >= self.state.cutoff or (tie := self._evaluate(solution, _WORST)) is None:
                return bound, []
            if not self._is_news(tie, node, relaxed.objective):
                self._approach(closure, limit, solution)
                return bound, []
            if not (node.rows or node.outside or node.objectives) and math.isfinite(relaxed.objective):
                inside = away_from_ties(derive_kkt(problem, self._deadline), solution, tie.solution, self._deadline)
                if inside is not None and not self._approach(problem, solution, inside):
                    self._evaluate(inside, _NEAR)
        except OutOfTime:
            return node.bound, []
        is_open = relaxed.is_proved and bound < self.state.objective - self.state.allowance
        if not is_open or (region := critical_region(problem, tie.solution)) is None:
            return bound, []
        return math.inf, list(replace(node, bound=bound).split(problem, region, tie.broken, tie.solution))

    def _is_news(self, tie: _Tie, node: Node, relaxed_objective: float) -> bool:
        """Whether the node's relaxation did not foresee a tie as bad as this."""
        worst = self._problem.leader.objective.value(tie.solution)
        known = max([relaxed_objective, *(each.value(tie.solution) for each in node.objectives)])
        return tie.broken is not None or worst - known > max(self._gap / 4, tolerances.ZERO) * max(1.0, abs(worst))

    def _approach(self, problem: Problem, limit: Vector, inside: Vector) -> bool:
        """Try the decision between these two that loses only a part of the gap. Says whether the gap is then closed."""
        best = problem.leader.objective.value(limit)
        loss, allowed = problem.leader.objective.value(inside) - best, settings.tie_gap_share * self._gap
        share = allowed * max(1.0, abs(best)) / loss if loss > 0 else 1.0
        if share < 1:
            self._evaluate(limit + share * (inside - limit), _NEAR)
        return self.state.is_closed

    def _evaluate(self, solution: Vector, source: str) -> _Tie | None:
        """Submit a decision at its worst ties, unless one violates a constraint. None if that is not settled."""
        leader, solution = self._problem.leader, solution[: len(self._problem.columns)]
        ties = Ties(self._problem, solution, self._gap / 10, self._deadline)
        for row in leader.rows:
            violating, is_settled = ties.violating(row)
            if violating is not None or not is_settled:
                return None if violating is None else _Tie(violating, row)
        worst = ties.maximise(leader.objective)
        if worst.objective == -math.inf:
            tie = ties.far_out(leader.objective, leader.objective.value(solution))
            return None if tie is None else _Tie(tie)
        if worst.incumbent is None or not worst.is_proved:
            return None
        self.state.submit_point(worst.incumbent.point, source)
        return _Tie(worst.incumbent.point)
