"""Chooses between interdiction cuts and the general branch and cut."""

import numpy as np

from bilevel import tolerances
from bilevel.algebra.intervals import lost_in_tolerance
from bilevel.algorithms.cuts.milp_follower import is_milp
from bilevel.algorithms.methods.integer.branch_and_cut import BranchAndCut
from bilevel.algorithms.methods.integer.high_point import HighPoint
from bilevel.algorithms.methods.integer.interdiction import InterdictionCuts, recognise
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.safeguards import has_huge_numbers
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    problem = structure.with_same_responses
    if len(problem.followers) != 1 or not is_milp(problem, problem.followers[0]):
        return "it needs a single linear follower with integers"
    if not problem.leader.objective.is_linear or not all(row.body.is_linear for row in problem.leader.rows):
        return "the leader has nonlinear terms"
    if any(j < problem.variables.start for level in problem.levels for j in level.mentioned):
        return "the model uses duals"
    relaxation = structure.fact(HighPoint)
    program, follower = relaxation.program, relaxation.follower
    linking, costs = follower.linking, np.abs(follower.program.cost)
    if not program.integer[linking].all():
        return "the follower depends on a continuous variable"
    lower, upper = relaxation.box
    if (upper[linking] > lower[linking] + settings.wide_integer_range).any():
        return "the follower depends on an integer with a wide range"
    is_short = len(follower.limits) <= settings.few_constraints and follower.program.integer.all()
    if is_short and not recognise(relaxation):
        return "the follower has so few constraints that improving directions give stronger cuts"
    loses_costs = lost_in_tolerance(program) or ((costs > 0) & (costs < tolerances.LOST_COST)).any()
    return "the model's numbers are too far apart" if has_huge_numbers(program) or loses_costs else None


def run(search: Search, deadline: Deadline) -> None:
    relaxation = search.structure.fact(HighPoint)
    if game := recognise(relaxation):
        search.log.line("The problem is an interdiction game.")
        InterdictionCuts(search, relaxation, game, deadline).run()
    else:
        BranchAndCut(search, relaxation, deadline).run()
