"""The conditions in the table of methods. Each gives the reason why it does not hold, or None if it does."""

from collections.abc import Callable

from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.modeling.problem import Kind
from bilevel.solvers.highs import Highs
from bilevel.solvers.scip import Scip

Requirement = Callable[[Structure, SolveOptions], str | None]


def asked_for(*methods: str) -> Requirement:
    return lambda _, options: None if options.method in methods else f'method="{options.method}" was asked for'


def global_search(structure: Structure, options: SolveOptions) -> str | None:
    if options.is_local:
        return "the method or solver that was asked for is local"
    return "the model is large and not convex" if is_too_hard_to_bound(structure, options) else None


def is_too_hard_to_bound(structure: Structure, options: SolveOptions) -> bool:
    is_free = options.method == "auto" and not options.is_local and options.leaves_choice(Scip)
    is_nonconvex = structure.kind is not Kind.INTEGER and not structure.is_convex
    return is_free and is_nonconvex and structure.problem.size > settings.large_size


def whole_problem(structure: Structure, options: SolveOptions) -> str | None:
    return "this is only a part of an MPEC" if structure.is_part else None


def continuous_followers(structure: Structure, options: SolveOptions) -> str | None:
    return "a follower has integer variables" if structure.kind is Kind.INTEGER else None


def global_kkt(structure: Structure, options: SolveOptions) -> str | None:
    return global_search(structure, options) or continuous_followers(structure, options)


def linear_kkt(structure: Structure, options: SolveOptions) -> str | None:
    if reason := global_kkt(structure, options):
        return reason
    return None if structure.kkt.program.is_linear else "the KKT reformulation has nonlinear terms"


def not_just_a_mip(structure: Structure, options: SolveOptions) -> str | None:
    """Without pairs, a MIP solver's own cuts and heuristics do better than any method here."""
    is_mip = structure.kkt.program.integer.any() and not len(structure.kkt.pairs)
    return "no complementarity pair is left, and a MIP solver takes the rest" if is_mip else None


def on_highs(structure: Structure, options: SolveOptions) -> str | None:
    return None if options.leaves_choice(Highs) else "it runs on HiGHS, and another solver or solver_options were given"


def on_scip_tree(structure: Structure, options: SolveOptions) -> str | None:
    is_free = options.leaves_choice(Scip) or options.leaves_choice(Highs)
    return None if is_free else "it runs on SCIP and HiGHS, and another solver or solver_options were given"


def default_solver(structure: Structure, options: SolveOptions) -> str | None:
    """No solver is named, or only the one that would be chosen for the KKT reformulation anyway."""
    is_default = options.leaves_choice(Highs if structure.kkt.program.is_linear else Scip)
    return None if is_default else "another solver or solver_options were given"


def local_search(structure: Structure, options: SolveOptions) -> str | None:
    """A local method was asked for, or it is to find the first point of a nonlinear problem."""
    if reason := continuous_followers(structure, options):
        return reason
    if options.is_local or is_too_hard_to_bound(structure, options):
        return None
    if reason := asked_for("auto")(structure, options):
        return reason
    if structure.kind is Kind.LINEAR:
        return "all followers are linear"
    return "the KKT reformulation is linear" if structure.kkt.program.is_linear else not_just_a_mip(structure, options)


def may_not_finish(structure: Structure, options: SolveOptions) -> bool:
    """Whether `auto` gives a global solver a problem with nonlinear followers."""
    return options.method == "auto" and structure.kind is not Kind.LINEAR and not structure.kkt.program.is_linear
