"""Runs value-function cuts, for followers that optimality conditions do not describe: integer and nonconvex ones.

The conditions that are necessary make the relaxation, and cuts remove the points that are not optimal for a follower.
"""

from dataclasses import replace

from bilevel.algebra.program import Need
from bilevel.algorithms.cuts.epsilon_optimality import settle_margins
from bilevel.algorithms.cuts.milp_follower import is_linear
from bilevel.algorithms.cuts.separator import Separator, is_finite
from bilevel.algorithms.cuts.unbounded_rays import is_unbounded
from bilevel.algorithms.methods.value_function.constraint_generation import ConstraintGeneration
from bilevel.algorithms.methods.value_function.single_tree import SingleTree
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.requirements import on_scip_tree
from bilevel.algorithms.safeguards import objective_floors
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure, derive_kkt
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.modeling.classification import smooth_columns
from bilevel.modeling.problem import Kind, Level
from bilevel.solvers.highs import Highs


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if structure.kind is Kind.INTEGER:
        return None
    if options.method != "auto":
        return f'method="{options.method}" was asked for'
    if not _hard_followers(structure):
        return "the KKT conditions describe every follower"
    if any(follower.convex and not follower.smooth for follower in structure.followers):
        return "cuts would converge too slowly on a convex follower that is not smooth"
    return "the model is too large" if structure.problem.size > settings.large_size else None


def may_not_finish(structure: Structure, options: SolveOptions) -> bool:
    is_nonlinear = structure.kind is not Kind.INTEGER and not structure.kkt.program.is_linear
    return is_nonlinear or not is_finite(structure.with_same_responses, _hard_followers(structure))


def run(search: Search, deadline: Deadline) -> None:
    structure, state, options = search.structure, search.state, search.options
    if state.is_out_of_time or (relaxation := _relaxation(search, deadline)) is None:
        return
    program, hard = relaxation.mpec.program, _hard_followers(structure)
    stays_linear = program.is_linear and all(map(is_linear, hard))
    if not stays_linear and not _takes_nonlinear_cuts(search):
        return
    separator = Separator(relaxation, hard, deadline)
    in_one_tree = stays_linear and on_scip_tree(structure, options) is None
    generation = (SingleTree if in_one_tree else ConstraintGeneration)(relaxation, separator, deadline)
    for floor in objective_floors(program, relaxation.best, deadline):
        generation.run(floor)
        if state.incumbent is None or relaxation.best > floor / 2:
            break
        if is_unbounded(structure.with_same_responses, state.incumbent.point, deadline):
            state.submit_unbounded(state.incumbent.point, "an unbounded ray")
            return
    else:
        state.note(Note.SEEMS_UNBOUNDED)
    settle_margins(relaxation, separator.cuts, deadline)


def _hard_followers(structure: Structure) -> list[Level]:
    levels = structure.with_same_responses.followers
    return [level for level, follower in zip(levels, structure.followers, strict=True) if follower.needs_cuts]


def _relaxation(search: Search, deadline: Deadline) -> MpecState | None:
    """Those of the followers' conditions that are sure to hold at an optimum. None if a dual in use lacks them."""
    structure, solver = search.structure, search.options.solver
    if structure.kind is not Kind.INTEGER and structure.is_smooth:
        return search.kkt
    problem = structure.problem
    takes_pairs = solver is None or Need.SOS1 in solver.takes or search.options.leaves_choice(Highs)
    used, parts = frozenset().union(*(level.mentioned for level in problem.levels)), []
    for level in problem.followers:
        columns = smooth_columns(problem, level)
        parts.append(replace(level, columns=columns if takes_pairs or columns == level.columns else ()))
        if columns == level.columns or used.isdisjoint(level.duals):
            continue
        if structure.kind is not Kind.INTEGER:
            return None
        raise BilevelError(
            f"The model uses duals of {level.block.name}, where a fractional power's base can reach zero, so they need "
            "not exist. Beside an integer follower, that is not supported. Keep the base above zero with bounds."
        )
    return MpecState(search, derive_kkt(problem, deadline, True, parts), is_relaxation=True)


def _takes_nonlinear_cuts(search: Search) -> bool:
    """Whether the options allow them. If not, and there is no other way to a point, that is refused."""
    solver, followers = search.options.solver, search.structure.followers
    if search.options.method != "branching" and (solver is None or Need.NONLINEAR in solver.takes):
        return True
    details = {
        "solver": "Branch and cut" if solver is None else solver.title,
        "names": ", ".join(follower.name for follower in followers if follower.needs_cuts),
    }
    if search.structure.kind is Kind.INTEGER:
        raise BilevelError(Note.NONLINEAR_CUTS.template.format(**details))
    search.state.note(Note.NONLINEAR_CUTS, **details)
    return False
