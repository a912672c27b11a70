"""Says why a problem that has been proved infeasible is so."""

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.program import Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.registry import choose


def why_infeasible(problem: Problem, deadline: Deadline) -> str | None:
    """A hint, or None if the time does not suffice to find one."""
    for index in problem.variables:
        if problem.columns[index].lower > problem.columns[index].upper:
            return f"The bounds of {problem.sources[index].name} leave it no value."
    leader = problem.leader
    if (family := problem.complementarity) is not None:
        return f"No point meets all constraints and complementarity conditions, such as {family.name}, together."
    if _infeasible(problem, problem.rows, deadline):
        for follower in problem.followers:
            if _infeasible(problem, list(follower.rows), deadline):
                return f"The constraints of {follower.block.name} cannot be met, whatever the leader decides."
        return "The constraints contradict each other, even if no follower optimises."
    uncoupled = problem.with_leader(Function(), lambda row: row.body.columns() <= leader.owned)
    state = solve_problem(uncoupled, SolveOptions(), deadline).state
    if not state.is_proved:
        return None
    if state.incumbent is None:
        if len(problem.followers) == 1:
            name = problem.followers[0].block.name
            return f"{name} has no optimum at any decision of the leader: it is infeasible or unbounded at each."
        return "At no decision of the leader do all followers have an optimum together."
    residual = ScaledResidual(problem, state.incumbent.point)
    broken = [
        source.name
        for row, source in zip(leader.rows, leader.row_sources, strict=True)
        if residual.violation(row) > tolerances.CERTIFICATE
    ]
    if not broken:
        return None
    names = ", ".join(broken[: settings.most_named]) + ", ..." * (len(broken) > settings.most_named)
    return (
        f"Whatever the leader decides, the follower's optimum violates a constraint of the leader's, such as {names}. "
        "A follower ignores the leader's constraints; if it should obey one, declare it in the follower."
    )


def _infeasible(problem: Problem, rows: list[Row], deadline: Deadline) -> bool:
    program, _ = balance(Program.assemble(problem.columns, rows, Function()))
    return choose(program, None).solve(program, Controls(deadline)).stop is Stop.INFEASIBLE
