"""Points from which local methods begin. Each is a solution of the problem, with the followers' duals."""

from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algorithms.settings import settings
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.reformulations.centralised import with_duals
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop
from bilevel.solvers.ipopt import Ipopt


def has_decision(problem: Problem) -> bool:
    """Whether the model held a value for some variable of the leader's."""
    return not np.isnan(problem.start[list(problem.leader.columns)]).all()


def as_given(problem: Problem, deadline: Deadline) -> Vector:
    """The leader's values in the model, and the followers' responses to them."""
    point = filled(problem)
    responded = with_responses(problem, point, deadline, globally=False)
    return point if responded is None else responded


def solve_centralised(joint: Mpec, solver: Solver, deadline: Deadline) -> Outcome:
    """Solve a centralised problem, from the values in its model."""
    controls = Controls(deadline, start=filled(joint.conditions.problem) / joint.scaling.columns)
    found = solver.solve(joint.program, controls)
    if found.stop is Stop.FAILED:
        return solver.solve(joint.program, replace(controls, barrier=settings.retry_barrier))
    return found


def centralised_optimum(joint: Mpec, deadline: Deadline, solver: Solver | None = None) -> Vector | None:
    """The optimum of a centralised problem, if one is found."""
    found = solve_centralised(joint, solver or Ipopt(), deadline)
    if found.stop is not Stop.CONVERGED or found.point is None or found.duals is None:
        return None
    return with_duals(joint, found.point, found.duals[0])


def whole(problem: Problem, solution: Vector) -> Vector:
    """The solution with its integers rounded."""
    return np.where([column.integer for column in problem.columns], np.round(solution), solution)


def filled(problem: Problem) -> Vector:
    """The model's values. Where there is none: mid-range, or near zero if that is far off."""
    lower, upper = np.array([(column.lower, column.upper) for column in problem.columns]).reshape(-1, 2).T
    nearest = np.clip(0.0, lower, upper)
    reach = np.where(upper - lower < settings.informative_range, settings.informative_range, 2.0)
    guess = (np.maximum(lower, nearest - reach) + np.minimum(upper, nearest + reach)) / 2
    return np.clip(np.where(np.isnan(problem.start), guess, problem.start), lower, upper)
