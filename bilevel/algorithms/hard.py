"""Followers that no optimality conditions describe: integer ones, and nonconvex ones.

Whatever conditions are necessary make a relaxation, and value-function cuts do the rest.
"""

from bilevel.algorithms.master import Master
from bilevel.algorithms.planning import Plan
from bilevel.algorithms.rays import is_unbounded
from bilevel.algorithms.search import Search
from bilevel.algorithms.separation import Separator
from bilevel.algorithms.verdicts import floors
from bilevel.clock import Clock


def search_with_cuts(search: Search, plan: Plan, clock: Clock) -> None:
    problem = search.mpec.conditions.problem
    hard = [level for level, fact in zip(problem.followers, search.facts, strict=True) if fact.needs_cuts]
    separator = Separator(search, hard, clock)
    master = Master(search, separator, plan.solver, clock)
    for floor in floors(search.mpec.program, search.best, clock):
        while master.step(floor):
            pass
        if search.over or search.out_of_time or search.best > floor / 2:
            break
        if search.incumbent and is_unbounded(problem, search.incumbent.answer, clock):
            search.prove_ray()
            break
