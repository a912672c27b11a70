"""The centralised problem: one planner chooses all variables to minimise the sum of the followers' objectives.

In a market, that is perfect competition. Each follower is at an optimum there, so its solution is a
start for local methods, and the solution itself where the leader wants what the followers want.
"""

from dataclasses import replace

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Column
from bilevel.modeling.problem import Problem
from bilevel.reformulations.kkt import Conditions
from bilevel.reformulations.mpec import Mpec


def centralised(problem: Problem) -> Mpec:
    """The problem has no pairs, and its duals are fixed at zero. The followers' constraints come first, in order."""
    zero_duals = dict.fromkeys(range(problem.variables.start), Function())
    followers = [follower.substitute(zero_duals) for follower in problem.followers]
    rows = [row for follower in followers for row in follower.rows]
    rows += [row for row in problem.leader.rows if row.body.columns().isdisjoint(zero_duals)]
    columns = [Column(0.0, 0.0) if j in zero_duals else Column(c.lower, c.upper) for j, c in enumerate(problem.columns)]
    joint = replace(problem.leader, objective=Function.sum(each.objective for each in followers), rows=tuple(rows))
    return Mpec.of(Conditions(problem, tuple(columns), joint, (), {}))


def with_duals(joint: Mpec, point: Vector, row_duals: Vector) -> Vector:
    """The problem's point for a scaled optimum of its centralised problem."""
    solution, duals = joint.to_problem(point), row_duals * joint.scaling.objective / joint.scaling.rows
    for follower in joint.conditions.problem.followers:
        solution[follower.duals] = follower.sign * duals[follower.duals]
    return solution
