"""Says why a problem that has been proved infeasible is so."""

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.program import Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.auto import run
from bilevel.algorithms.options import SolveOptions
from bilevel.certificate.check import certify
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.registry import choose

_MOST_NAMED = 5


def why_infeasible(problem: Problem, deadline: Deadline) -> str | None:
    """A hint, or None if the time does not suffice to find one."""
    for index in problem.variables:
        if problem.columns[index].lower > problem.columns[index].upper:
            return f"The bounds of {problem.sources[index].name} leave it no value."
    leader = problem.leader
    if _infeasible(problem, problem.rows, deadline):
        for follower in problem.followers:
            if _infeasible(problem, list(follower.rows), deadline):
                return f"The constraints of {follower.block.name} cannot be met, whatever the leader decides."
        return "The constraints contradict each other, even if no follower optimises."
    uncoupled = problem.with_leader(Function(), lambda row: row.body.columns() <= leader.owned)
    search = run(
        uncoupled, SolveOptions(), deadline, lambda point: certify(uncoupled, point, in_model=False, deadline=deadline)
    )
    if search is None or not search.proved:
        return None
    if search.incumbent is None:
        if len(problem.followers) == 1:
            name = problem.followers[0].block.name
            return f"{name} has no optimum at any decision of the leader: it is infeasible or unbounded at each."
        return "At no decision of the leader do all followers have an optimum together."
    residual = ScaledResidual(problem, search.incumbent.answer)
    broken = [
        source.name
        for row, source in zip(leader.rows, leader.row_sources, strict=True)
        if residual.violation(row) > tolerances.CERTIFICATE
    ]
    if not broken:
        return None
    names = ", ".join(broken[:_MOST_NAMED]) + ", ..." * (len(broken) > _MOST_NAMED)
    return (
        f"Whatever the leader decides, the follower's optimum breaks a row of the leader's, such as {names}. "
        "A follower ignores the leader's rows; if it should obey one, declare it in the follower."
    )


def _infeasible(problem: Problem, rows: list[Row], deadline: Deadline) -> bool:
    program, _ = balance(Program.assemble(problem.columns, rows, Function()))
    return choose(program, None).solve(program, Controls(deadline)).stop is Stop.INFEASIBLE
