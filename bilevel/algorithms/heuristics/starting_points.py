"""Points from which the local route begins. Each is a point of the problem, with the followers' duals."""

from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.reformulations.centralised import with_duals
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop
from bilevel.solvers.ipopt import Ipopt

_BARRIER = 1e2  # a second try keeps well inside the bounds at first
_NARROW = 1e4  # a wider range is likelier a safeguard than a hint at the size


def has_decision(problem: Problem) -> bool:
    """Whether the model held a value for some variable of the leader's."""
    return not np.isnan(problem.start[list(problem.leader.columns)]).all()


def as_given(problem: Problem, deadline: Deadline) -> Vector:
    """The leader's values in the model, and the followers' responses to them."""
    point = filled(problem)
    responded = with_responses(problem, point, deadline, globally=False)
    return point if responded is None else responded


def cooperate(joint: Mpec, solver: Solver, deadline: Deadline) -> Outcome:
    """Solve a problem's cooperation, from the values in its model."""
    controls = Controls(deadline, start=filled(joint.conditions.problem) / joint.scaling.columns)
    found = solver.solve(joint.program, controls)
    return solver.solve(joint.program, replace(controls, barrier=_BARRIER)) if found.stop is Stop.FAILED else found


def cooperative(joint: Mpec, deadline: Deadline, solver: Solver | None = None) -> Vector | None:
    """The optimum of a problem's cooperation, if one is found."""
    found = cooperate(joint, solver or Ipopt(), deadline)
    if found.stop is not Stop.CONVERGED or found.point is None or found.duals is None:
        return None
    return with_duals(joint, found.point, found.duals[0])


def filled(problem: Problem) -> Vector:
    """The model's values. Where there is none: mid-range, or near zero if that is far off."""
    lower, upper = np.array([(column.lower, column.upper) for column in problem.columns]).reshape(-1, 2).T
    nearest = np.clip(0.0, lower, upper)
    reach = np.where(upper - lower < _NARROW, _NARROW, 2.0)
    guess = (np.maximum(lower, nearest - reach) + np.minimum(upper, nearest + reach)) / 2
    return np.clip(np.where(np.isnan(problem.start), guess, problem.start), lower, upper)
