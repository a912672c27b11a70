"""The leader's worst case among the followers' tied responses and duals, at one decision."""

import math
from dataclasses import replace

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column, Row
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.heuristics.dual_selection import at_worst_duals
from bilevel.algorithms.methods.benders.two_stage import TwoStage, as_two_stage
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.algorithms.state import SearchState
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.modeling.problem import Kind, Level, Problem
from bilevel.parallel.interrupt import stopping_on_ctrl_c
from bilevel.result import WorstCase


def worst_case(problem: Problem, solution: Vector, options: SolveOptions, time_limit: float | None) -> WorstCase:
    """Fix the leader's variables, and maximise its minimised objective over the followers' optimal responses."""
    if (family := problem.complementarity) is not None:
        raise BilevelError(
            f"{family.name} is a Complementarity, which does not say which of its variables the leader decides. "
            "For the worst case, fix those, turn the objective's sense, and solve again."
        )
    if isinstance(as_two_stage(problem), TwoStage):  # the leader pays the followers' costs, so ties do not matter
        return WorstCase(problem.leader.reported(problem.leader.objective.value(solution)), True, ())
    deadline = Deadline(time_limit)
    priced = min(problem.leader.objective.columns(), default=math.inf) < problem.variables.start
    nonlinear = max((problem.classify(follower)[0] for follower in problem.followers), default=None) is Kind.NONLINEAR
    if nonlinear and (problem.size > settings.small_size or (options.is_local and priced)):
        # A global search over such followers' responses is hopeless, or was not asked for. Only their duals vary.
        with stopping_on_ctrl_c(deadline):
            value = at_worst_duals(problem, solution, deadline)
        if value is not None:
            return WorstCase(problem.leader.sign * value + 0.0, False, ())
    held = _held(problem, solution)

    def maximise(function: Function) -> SearchState[Vector]:
        hostile = held.with_leader(-function, lambda _: False)
        return solve_problem(hostile, SolveOptions(gap=options.gap), deadline).state

    def can_break(row: Row) -> bool | None:
        for sign, bound in ((-1, row.lower), (1, row.upper)):
            if math.isfinite(bound) and not row.body.is_constant:
                state = maximise(row.body * sign)
                if state.incumbent is None:
                    return None
                point = state.incumbent.point
                if state.objective == -math.inf or ScaledResidual(held, point).violation(row) > tolerances.CERTIFICATE:
                    return True
                if not state.is_proved:
                    return None
        return False

    leader = held.leader
    with stopping_on_ctrl_c(deadline):
        state = maximise(leader.objective)
        breakable = [can_break(row) for row in leader.rows]
    breaks = tuple(source.name for source, can in zip(leader.row_sources, breakable, strict=True) if can)
    if state.incumbent is None:
        return WorstCase(None, False, breaks)
    worst = math.inf if state.objective == -math.inf else leader.objective.value(state.incumbent.point)
    return WorstCase(leader.sign * worst + 0.0, state.is_proved and None not in breakable, breaks)


def _held(problem: Problem, solution: Vector) -> Problem:
    """The problem with the leader's variables replaced by their values."""
    values = {column: solution.item(column) for column in problem.leader.columns}
    numbers = {column: Function.number(value) for column, value in values.items()}
    columns = [Column(values[j], values[j]) if j in values else column for j, column in enumerate(problem.columns)]

    def follower(level: Level) -> Level:
        level = level.substitute(numbers)
        # The solution may violate a constraint by rounding, which must not leave the follower without a choice.
        return replace(level, rows=tuple(row.met_at(row.body.value(solution)) for row in level.rows))

    followers = tuple(map(follower, problem.followers))
    return replace(problem, columns=tuple(columns), leader=problem.leader.substitute(numbers), followers=followers)
