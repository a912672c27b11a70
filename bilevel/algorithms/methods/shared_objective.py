"""A leader that wants just what its followers want, as when a market is only to be cleared.

The problem is then their cooperation, a single-level one, and needs no optimality conditions. Ipopt
solves it. If it is convex, it lies above its tangent LP at that point, which gives the proof. A large
linear one is that LP itself.
"""

from itertools import permutations

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import interval_relaxation
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.state import Search
from bilevel.certificate.lower_level import with_responses
from bilevel.modeling.classification import is_jointly_convex
from bilevel.modeling.problem import Problem
from bilevel.reformulations.centralised import with_duals
from bilevel.reformulations.mpec import Mpec
from bilevel.result import Stationarity
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Solver, Stop
from bilevel.solvers.safe_bounds import SafeDualBound
from bilevel.solvers.warm_lp import WarmLp

_MOST_DESCENTS = 5


def is_aligned(problem: Problem) -> bool:
    """Whether the leader minimises the sum of the followers' objectives, and nothing else ties the levels."""
    followers, prices = problem.followers, range(problem.variables.start)
    theirs = frozenset(prices).union(*(follower.owned for follower in followers))
    return (
        bool(followers)
        and not problem.integers
        and not (problem.leader.objective - Function.sum(each.objective for each in followers)).terms
        and all(row.body.columns().isdisjoint(theirs) for row in problem.leader.rows)
        and all(follower.mentioned.isdisjoint(prices) for follower in followers)
        and all(one.mentioned.isdisjoint(other.owned) for one, other in permutations(followers, 2))
    )


def solve_aligned(search: Search, solver: Solver, proving: bool) -> None:
    """`search.mpec` is the cooperation."""
    joint, deadline = search.mpec, search.deadline
    method = search.hand_over(joint.program, solver, "the followers' own problem")
    search.begin(f"solving on {solver.title}")
    found = starting_points.cooperate(joint, solver, deadline)
    if found.stop is not Stop.CONVERGED or found.point is None or found.duals is None:
        if Highs().solve(interval_relaxation(joint.program), Controls(deadline)).stop is Stop.INFEASIBLE:
            search.prove(np.inf, "relaxation")
        elif not deadline.expired:
            search.notes.append(f"{solver.title} did not converge: {found.verdict}.")
        return
    search.begin("checking the answer")
    answer = with_duals(joint, found.point, found.duals[0])
    strong = Stationarity("strong", _biactive(joint, found.point, found.duals))
    search.offer_stationary(answer, lambda: strong, method)
    _descend(search, answer)
    if proving and search.incumbent and is_jointly_convex(joint.conditions.problem):
        try:
            lp = joint.program.tangent(found.point)
        except (ArithmeticError, ValueError):  # no slope there
            return
        if (duals := WarmLp(lp).minimise(lp.cost, deadline).row_duals) is not None:
            search.prove(lp.offset + SafeDualBound(lp).bound(lp.cost, duals), "convexity")


def solve_aligned_lp(search: Search) -> None:
    """The same where the cooperation is an LP. Whatever is not simply optimal is left to the full conditions."""
    lp = search.mpec.program
    method = search.hand_over(lp, Highs(), "the followers' own problem")
    search.begin("solving on HiGHS")
    vertex = WarmLp(lp).minimise(lp.cost, search.deadline)
    if vertex.point is not None and vertex.row_duals is not None:
        search.offer_answer(with_duals(search.mpec, vertex.point, vertex.row_duals))
        search.prove(lp.offset + SafeDualBound(lp).bound(lp.cost, vertex.row_duals), method)


def _descend(search: Search, answer: Vector) -> None:
    """While a follower that is solved afresh finds a better local optimum, go on from that one."""
    for _ in range(_MOST_DESCENTS):
        if search.incumbent or search.deadline.expired:
            return
        if (better := with_responses(search.mpec.conditions.problem, answer, search.deadline)) is None:
            return
        search.offer_answer(answer := better)


def _biactive(joint: Mpec, point: Vector, duals: tuple[Vector, Vector]) -> tuple[str, ...]:
    program, problem, names = joint.program, joint.conditions.problem, []
    rows = [source for follower in problem.followers for source in follower.row_sources]
    columns = {j: problem.sources[j] for follower in problem.followers for j in follower.columns}
    for sources, level, lower, upper, multipliers in (
        (dict(enumerate(rows)), program.activity(point), program.row_lower, program.row_upper, duals[0]),
        (columns, point, program.lower, program.upper, duals[1]),
    ):
        idle = (lower < upper) & (np.abs(multipliers) <= tolerances.ACTIVE)
        for side, slack in (("lower", level - lower), ("upper", upper - level)):
            places = np.flatnonzero(idle & (slack <= tolerances.ACTIVE)).tolist()
            names += [f"{sources[place].name}:{side}" for place in places if place in sources]
    return tuple(names)
