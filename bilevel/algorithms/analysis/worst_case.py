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
    if not do_ties_matter(problem):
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
    leader, ties = problem.leader, Ties(problem, solution, options.gap, deadline)
    with stopping_on_ctrl_c(deadline):
        state = ties.maximise(leader.objective)
        checks = [ties.violating(row) for row in leader.rows]
    breaks = tuple(source.name for source, (tie, _) in zip(leader.row_sources, checks, strict=True) if tie is not None)
    if state.incumbent is None:
        return WorstCase(None, False, breaks)
    worst = math.inf if state.objective == -math.inf else leader.objective.value(state.incumbent.point)
    return WorstCase(leader.sign * worst + 0.0, state.is_proved and all(settled for _, settled in checks), breaks)


def do_ties_matter(problem: Problem) -> bool:
    """They do not if the leader just pays the followers' costs."""
    return not isinstance(as_two_stage(problem), TwoStage)


class Ties:
    """The followers' optimal responses and duals at the leader's decision in a solution."""

    def __init__(self, problem: Problem, solution: Vector, gap: float, deadline: Deadline) -> None:
        self._gap, self._deadline = gap, deadline
        values = {column: solution.item(column) for column in problem.leader.columns}
        self._decision = {column: Function.number(value) for column, value in values.items()}
        columns = [Column(values[j], values[j]) if j in values else column for j, column in enumerate(problem.columns)]
        followers = tuple(self._at_decision(problem, level, solution) for level in problem.followers)
        self._held = replace(problem, columns=tuple(columns), followers=followers)

    def maximise(self, function: Function, up_to: float = math.inf) -> SearchState[Vector]:
        function, leader = function.substitute(self._decision), self._held.leader
        rows = (Row(function, -math.inf, up_to),) if up_to < math.inf else ()
        hostile = replace(leader, objective=-function, rows=rows, row_sources=(leader.objective_source,) * len(rows))
        return solve_problem(replace(self._held, leader=hostile), SolveOptions(gap=self._gap), self._deadline).state

    def far_out(self, function: Function, beyond: float) -> Vector | None:
        """A tie at which a function that has no maximum is far above a value."""
        best = self.maximise(function, beyond + settings.far_tie_factor * max(1.0, abs(beyond))).incumbent
        return best.point if best else None

    def violating(self, row: Row) -> tuple[Vector | None, bool]:
        """A tie that violates a constraint of the leader's, if one is found, and whether the question is settled."""
        row = replace(row, body=row.body.substitute(self._decision))
        for sign, bound in ((-1, row.lower), (1, row.upper)):
            if math.isfinite(bound) and not row.body.is_constant:
                state = self.maximise(row.body * sign)
                tie = state.incumbent.point if state.incumbent else None
                if state.objective == -math.inf:
                    tie = self.far_out(row.body * sign, sign * bound)
                if tie is not None and ScaledResidual(self._held, tie).violation(row) > tolerances.CERTIFICATE:
                    return tie, True
                if tie is None or not state.is_proved or state.objective == -math.inf:
                    return None, False
        return None, True

    def _at_decision(self, problem: Problem, follower: Level, solution: Vector) -> Level:
        """Rounding in the solution must neither leave the follower without a choice, nor break a tie."""
        level, residual, rows = follower.substitute(self._decision), ScaledResidual(problem, solution), []
        for row, stated in zip(level.rows, follower.rows, strict=True):
            value = row.body.value(solution)
            near = [b for b in (row.lower, row.upper) if residual.distance(stated, value, b) <= tolerances.FEASIBILITY]
            shift = value - near[0] if near else 0.0
            rows.append(Row(row.body, row.lower + shift, row.upper + shift).met_at(value))
        widths = {j: problem.columns[j].upper - problem.columns[j].lower for j in follower.mentioned}
        sizes = {
            j: Function.number(max(abs(solution.item(j)), min(1.0, widths[j]))) for j in widths.keys() & self._decision
        }
        polynomial = (term for term in follower.objective.terms.items() if all(type(f) is int for f in term[0]))
        gross = Function({key: abs(a) for key, a in polynomial}).substitute(sizes).terms
        costs = level.objective.terms.items()
        objective = Function({key: a for key, a in costs if abs(a) > tolerances.FEASIBILITY * gross.get(key, 0.0)})
        return replace(level, objective=objective, rows=tuple(rows))
