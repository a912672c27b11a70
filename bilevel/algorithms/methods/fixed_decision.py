"""A leader whose decision is fixed, and who only chooses among the optimal duals of linear followers.

That is what a schedule earns at its best or worst prices. An LP's optimal duals are those that are complementary to any
one of its optimal solutions. So the followers are solved once, and one more LP over their duals gives the optimum.
"""

import numpy as np

from bilevel.algorithms.heuristics.dual_selection import with_best_duals
from bilevel.algorithms.heuristics.evaluation import responses_of
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind

NAME = "dual selection"


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    problem, leader = structure.problem, structure.problem.leader
    if any(problem.columns[j].lower != problem.columns[j].upper for j in leader.columns):
        return "the leader has a decision to take"
    if structure.kind is not Kind.LINEAR or any(f.mentioned - f.owned - leader.owned for f in problem.followers):
        return "the followers are not LPs that can be solved apart"
    chosen = leader.objective.columns() - leader.owned
    if not chosen or max(chosen) in problem.variables or any(row.body.columns() - leader.owned for row in leader.rows):
        return "the leader does not just choose among duals"
    return None


def run(search: Search, deadline: Deadline) -> None:
    """Whatever is not simply optimal is left to the methods that follow."""
    problem = search.structure.problem
    decision = np.zeros(len(problem.columns))
    decision[list(problem.leader.columns)] = [problem.columns[j].lower for j in problem.leader.columns]
    responded = search.shared(responses_of).of_followers(decision, deadline)
    best = None if responded is None else with_best_duals(problem, responded, deadline)
    if best is not None and search.submit(best, NAME):
        search.state.submit_bound(min(problem.leader.objective.value(best), search.state.objective), NAME)
