"""Runs branch and bound on the KKT reformulation. The same tree serves first alone, and later beside other methods."""

from bilevel.algorithms.methods.disjunctive.hull import has_small_blocks
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.algorithms.tree.branch_and_bound import BranchAndBound
from bilevel.deadline import Deadline


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    """The tree is exact, so it also closes a gap that another solver's tolerances have left open."""
    if options.method != "branching" and (options.only_as_asked or options.solver_has_options):
        return "only the solver that was asked for is to run"
    return "the reformulation is restricted by a big-M or a grid" if structure.reformulation.restricted else None


def run(search: Search, deadline: Deadline) -> None:
    search.shared(_tree).run(deadline)


def run_opening(search: Search, deadline: Deadline) -> None:
    """Most problems end within these nodes, before a costlier method has started."""
    tree = search.shared(_tree)
    tree.run(deadline, settings.opening_nodes_with_integers)
    if search.kkt.is_finished or tree.integers_matter:
        return
    if not search.structure.is_part and search.structure.fact(has_small_blocks):
        tree.run(deadline, settings.opening_nodes_with_blocks)
        return
    tree.run(deadline, settings.opening_nodes)
    if tree.uses_sifting:
        tree.run(deadline, settings.opening_nodes_with_sifting)


def _tree(search: Search) -> BranchAndBound:
    return BranchAndBound(search.kkt, search.deadline)
