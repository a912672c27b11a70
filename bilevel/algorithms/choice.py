"""Which methods run on a problem, and in what order."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from bilevel.algebra.function import Vector
from bilevel.algorithms.branching import Branching
from bilevel.algorithms.encoded import find_incumbent, solve_encoded, with_proved_bounds
from bilevel.algorithms.independent import settle_independent_followers
from bilevel.algorithms.search import Report, Search
from bilevel.certificate import Certificate
from bilevel.clock import Clock
from bilevel.modeling.problem import Problem
from bilevel.reformulations import big_m
from bilevel.reformulations.conditions import derive
from bilevel.reformulations.loose_limits import bring_in
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.products import linearise
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver
from bilevel.solvers.registry import choose

METHODS = ("auto", "branching", "kkt")
ENCODINGS = ("sos1", "big-m")
_HEAD_START = 1000  # nodes that branching gets to itself,
_HEAD_START_WITH_INTEGERS = 50  # or fewer where integers are the difficulty, which is a MILP solver's trade


@dataclass(frozen=True)
class Plan:
    method: str = "auto"
    encoding: str | None = None
    solver: Solver | None = None
    gap: float = 1e-4


def run(
    problem: Problem,
    plan: Plan,
    clock: Clock,
    certify: Callable[[Vector], Certificate],
    report: Report = lambda *_: None,
) -> Search | None:
    """Search until the optimum is proved or the time is up. None if that is before the search can begin."""
    mpec = prepare(problem, clock)
    if mpec is None:
        return None
    if plan.method != "kkt":
        mpec = settle_independent_followers(mpec, clock)
    choose(mpec.program, Highs() if plan.method == "branching" else plan.solver)  # refuses before the work
    search = Search(mpec, clock, plan.gap, certify, report)
    if mpec.program.has_crossed_bounds:
        search.prove(math.inf, "crossed bounds")
    elif plan.method == "branching":
        Branching(search).run()
    elif plan.method == "auto" and mpec.program.is_linear and isinstance(plan.solver, Highs | None):
        _race(search, plan.solver)
    else:
        if plan.method == "kkt" and plan.encoding != "big-m":
            solve_encoded(search, mpec, False, plan.solver, clock)
        else:
            _big_m(search, plan.solver)
        if mpec.program.is_linear and not (search.proved or search.over or search.out_of_time):
            Branching(search).run()  # exact, so it settles what a solver's tolerances left open
    return search


def prepare(problem: Problem, clock: Clock) -> Mpec | None:
    conditions = None if clock.expired else derive(bring_in(problem))
    conditions = None if conditions is None or clock.expired else linearise(conditions, clock)
    return None if conditions is None or clock.expired else Mpec.of(conditions)


def _big_m(search: Search, solver: Solver | None) -> None:
    """A quick incumbent, then bounds proved against it, then a solver."""
    mpec = search.mpec
    if len(mpec.pairs):
        search.begin("finding a first point")
        find_incumbent(search, solver, search.clock)
        if search.over:
            return
        search.begin("proving bounds")
        mpec = with_proved_bounds(search, search.clock)
    solve_encoded(search, mpec, True, solver, search.clock)


def _race(search: Search, solver: Solver | None) -> None:
    """Branch. If that is not soon done, a second thread proves bounds and runs the MILP beside it."""
    tree = Branching(search)
    tree.run(_HEAD_START_WITH_INTEGERS)
    if not tree.integers_matter:
        tree.run(_HEAD_START)
    if search.over:
        return
    clock = search.clock.part()

    def milp() -> None:
        if search.incumbent is None:
            find_incumbent(search, solver, clock)
        mpec = with_proved_bounds(search, clock)
        if not clock.expired and (solver is None or big_m.applies(mpec.program, mpec.pairs).all()):
            solve_encoded(search, mpec, True, solver, clock)

    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(milp)
        try:
            tree.run()
            if not search.over:
                second.result()
        finally:
            clock.stop()
    second.result()
