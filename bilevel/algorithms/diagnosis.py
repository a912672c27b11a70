"""Says why a problem that has been proved infeasible is so."""

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.program import Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.choice import run
from bilevel.algorithms.planning import Plan
from bilevel.certificate import certify
from bilevel.clock import Clock
from bilevel.modeling.problem import Problem
from bilevel.modeling.yardstick import Yardstick
from bilevel.solvers.interface import Effort, Stop
from bilevel.solvers.registry import choose

_MOST_NAMED = 5


def why_infeasible(problem: Problem, clock: Clock) -> str | None:
    """A hint, or None if the time does not suffice to find one."""
    for index in problem.variables:
        if problem.columns[index].lower > problem.columns[index].upper:
            return f"The bounds of {problem.sources[index].name} leave it no value."
    leader = problem.leader
    if _infeasible(problem, problem.rows, clock):
        for follower in problem.followers:
            if _infeasible(problem, list(follower.rows), clock):
                return f"The constraints of {follower.block.name} cannot be met, whatever the leader decides."
        return "The constraints contradict each other, even if no follower optimises."
    uncoupled = problem.with_leader(Function(), lambda row: row.body.columns() <= leader.owned)
    search = run(uncoupled, Plan(), clock, lambda point: certify(uncoupled, point, in_model=False, clock=clock))
    if search is None or not search.proved:
        return None
    if search.incumbent is None:
        if len(problem.followers) == 1:
            name = problem.followers[0].block.name
            return f"{name} has no optimum at any decision of the leader: it is infeasible or unbounded at each."
        return "At no decision of the leader do all followers have an optimum together."
    yardstick = Yardstick(problem, search.incumbent.answer)
    broken = [
        source.name
        for row, source in zip(leader.rows, leader.row_sources, strict=True)
        if yardstick.violation(row) > tolerances.CERTIFICATE
    ]
    if not broken:
        return None
    names = ", ".join(broken[:_MOST_NAMED]) + ", ..." * (len(broken) > _MOST_NAMED)
    return (
        f"Whatever the leader decides, the follower's optimum breaks a row of the leader's, such as {names}. "
        "A follower ignores the leader's rows; if it should obey one, declare it in the follower."
    )


def _infeasible(problem: Problem, rows: list[Row], clock: Clock) -> bool:
    program, _ = balance(Program.assemble(problem.columns, rows, Function()))
    return choose(program, None).solve(program, Effort(clock)).stop is Stop.INFEASIBLE
