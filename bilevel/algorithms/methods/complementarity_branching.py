"""Runs branch and bound on the KKT reformulation. The same tree serves first alone, and later beside other methods."""

from bilevel import tolerances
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
    search.shared(tree_of).run(deadline, search.options.most_nodes)


def run_opening(search: Search, deadline: Deadline) -> None:
    """Small problems end within these nodes, and large ones get a first incumbent."""
    kkt, tree = search.kkt, search.shared(tree_of)
    tree.run(search.deadline, 1)
    if len(kkt.mpec.pairs) <= settings.small_size:
        tree.run(deadline, settings.opening_nodes)
    elif kkt.best - kkt.bound < settings.opening_gap * abs(kkt.best):
        tree.run(deadline.part(at_most=settings.opening_time_factor * search.deadline.elapsed), settings.opening_nodes)
    search.relaxed = tree.lowest_point


def run_restart(search: Search, deadline: Deadline) -> None:
    """Start again on the compacted MPEC, and go on for as long as each doubling of the tree closes much of the gap.

    Where the relaxation violates many pairs, no tree will finish, and cuts and decomposition get the time.
    """
    point, pairs = search.relaxed, search.kkt.mpec.pairs
    search.compact = search.kkt.compacted(deadline.part(settings.compaction_share), search.shared(tree_of).start)
    search.forget(tree_of)
    if point is not None and (pairs.violations(point) > tolerances.ZERO).sum() > settings.restart_most_violated:
        return
    tree, deadline = search.shared(tree_of), deadline.part(settings.restart_share)
    tree.run(deadline, settings.stall_least_nodes)
    if not (search.compact.is_finished or tree.integers_matter or search.structure.fact(has_small_blocks)):
        tree.run(deadline, until=settings.early_stall)


def run_alone(search: Search, deadline: Deadline) -> None:
    """Other threads would slow the tree, as they share Python's lock. So they wait for as long as it gains."""
    if search.has_found_point:
        search.shared(tree_of).run(deadline, until=settings.late_stall)


def tree_of(search: Search) -> BranchAndBound:
    """For `search.shared`."""
    return BranchAndBound(search.compact, search.deadline)
