"""Runs value-function cuts, for followers that no optimality conditions describe: integer and nonconvex ones.

Whatever conditions are necessary make the search's relaxation, and the cuts do the rest.
"""

import math
from concurrent.futures import ThreadPoolExecutor

from bilevel.algebra.program import Need
from bilevel.algorithms.cuts.epsilon_optimality import settle_margins
from bilevel.algorithms.cuts.improving_directions import is_plain
from bilevel.algorithms.cuts.separator import Separator, is_finite
from bilevel.algorithms.cuts.unbounded_rays import is_unbounded
from bilevel.algorithms.methods.value_function.branch_and_cut import BranchAndCut
from bilevel.algorithms.methods.value_function.constraint_generation import Master
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.safeguards import objective_floors
from bilevel.algorithms.state import Search
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.modeling.problem import Kind, Level
from bilevel.solvers.highs import Highs

GLOBAL_SECONDS = 60.0  # what `auto` gives a search that may never finish, if there is no time limit
STOPPED = f"The global search was stopped after {GLOBAL_SECONDS:.0f} s. Give a longer time_limit."
_HEAD_START = 100_000  # nodes × columns that the tree gets to itself


def search_with_cuts(search: Search, plan: SolveOptions, deadline: Deadline) -> None:
    problem, program = search.stated, search.mpec.program
    hard = [level for level, fact in zip(problem.followers, search.classes, strict=True) if fact.needs_cuts]
    linear = program.is_linear and all(map(is_plain, hard))
    if not linear and not _takes_nonlinear(search, plan):
        return
    capped = math.isinf(deadline.remaining) and not is_finite(problem, hard)
    own = deadline.part(at_most=GLOBAL_SECONDS if capped else math.inf)
    separators = [Separator(search, hard, own)]
    for floor in objective_floors(program, search.best, own):
        if linear and isinstance(plan.solver, Highs | None) and not plan.solver_has_options:
            _race(search, hard, separators, plan, floor, own)
        else:
            Master(search, separators[0], plan.solver, own).run(floor)
        if search.incumbent is None or search.best > floor / 2:
            break
        if is_unbounded(problem, search.incumbent.answer, own):
            search.prove_ray()
            return
    else:
        search.notes.append("Ever better points were found, as if the problem were unbounded. Bound its variables.")
    search.out_of_time |= own.expired
    if capped and search.out_of_time and not deadline.expired:
        search.out_of_time = False
        search.notes.append(STOPPED)
    search.notes += [note for separator in separators for note in separator.notes]
    settle_margins(search, [cut for separator in separators for cut in separator.cuts], deadline)


def _takes_nonlinear(search: Search, plan: SolveOptions) -> bool:
    """Whether the plan allows nonlinear cuts. If not, and there is no other way to a point, that is refused."""
    if plan.method != "branching" and (plan.solver is None or Need.NONLINEAR in plan.solver.takes):
        return True
    who = "Branching runs on HiGHS, which" if plan.solver is None else plan.solver.title
    names = ", ".join(fact.name for fact in search.classes if fact.needs_cuts)
    reason = (
        f"{who} cannot take nonlinear terms, and this model has some, or else the value-function cuts of {names} do. "
        'Use method="auto", with solver="scip" or solver="gurobi", or with none.'
    )
    if any(fact.kind is Kind.INTEGER for fact in search.classes):
        raise BilevelError(reason)
    search.notes.append(reason)
    return False


def _race(
    search: Search, hard: list[Level], separators: list[Separator], plan: SolveOptions, floor: float, deadline: Deadline
) -> None:
    """Branch and cut. If that is not soon done, a second thread generates constraints for a MILP solver beside it.

    The tree is the quicker where many cuts are needed, and the solver where the relaxation itself is hard.
    """
    tree = BranchAndCut(search, separators[0], floor, deadline)
    tree.run(_HEAD_START / max(search.mpec.program.width, 50) if plan.method == "auto" else math.inf)
    if tree.is_done:
        return
    aside = deadline.part()
    separators.append(separator := Separator(search, hard, aside))

    def generate() -> None:
        Master(search, separator, plan.solver, aside, beside_tree=True).run(floor)

    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(generate)
        try:
            tree.run()
        finally:
            aside.stop()
    second.result()
