"""Chooses between interdiction cuts and the general branch and cut."""

import numpy as np

from bilevel import tolerances
from bilevel.algebra.intervals import lost_in_tolerance
from bilevel.algorithms.cuts.milp_follower import is_milp
from bilevel.algorithms.methods.integer.branch_and_cut import BranchAndCut
from bilevel.algorithms.methods.integer.high_point import HighPoint
from bilevel.algorithms.methods.integer.interdiction import InterdictionCuts, recognise
from bilevel.algorithms.options import SolveOptions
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
    relaxation = structure.fact(HighPoint)
    program, linking, costs = relaxation.program, relaxation.follower.linking, np.abs(relaxation.follower.program.cost)
    if not program.integer[linking].all():
        return "the follower depends on a continuous variable"
    lower, upper = relaxation.box
    if (upper[linking] > lower[linking] + settings.wide_integer_range).any():
        return "the follower depends on an integer with a wide range"
    loses_costs = lost_in_tolerance(program) or ((costs > 0) & (costs < tolerances.LOST_COST)).any()
    if program.has_big_m or program.forced_size > tolerances.LARGEST_FORCED or loses_costs:
        return "the model's numbers are too far apart"
    return None


def run(search: Search, deadline: Deadline) -> None:
    relaxation = search.structure.fact(HighPoint)
    if game := recognise(relaxation):
        search.log.line("The problem is an interdiction game.")
        InterdictionCuts(search, relaxation, game, deadline).run()
    else:
        BranchAndCut(search, relaxation, deadline).run()
