"""Numerical safeguards: guards against the cases in which MILP and global solvers are known to be wrong."""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Atom, Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.notes import Note
from bilevel.algorithms.settings import settings
from bilevel.algorithms.state import SearchState
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.domain_checks import domain_risk
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop
from bilevel.solvers.warm_lp import WarmLp


def objective_floors(program: Program, incumbent: float, deadline: Deadline) -> list[float]:
    """Ever lower values at which to flatten the objective; just −∞ if the relaxation is bounded anyway.

    Given an unbounded relaxation, SCIP and Gurobi have both called an unbounded problem optimal.
    """
    relaxation = program.linear_relaxation()
    bounded = Stop.OPTIMAL, Stop.INFEASIBLE
    if not program.nonlinear_cost.terms and WarmLp(relaxation).minimise(relaxation.cost, deadline).stop in bounded:
        return [-math.inf]
    sizes = [1.0, program.offset, *program.cost, *program.nonlinear_cost.terms.values()]
    size = max(map(abs, [*sizes, incumbent if math.isfinite(incumbent) else 0.0]))
    return [-size * depth for depth in settings.objective_floor_depths]


def flattened(program: Program, floor: float) -> Program:
    """The program that minimises max(objective, floor), which is a new last column if there is a floor."""
    if floor == -math.inf:
        return program
    flat = program.with_columns(np.array([floor]), np.array([np.inf]))
    flat = flat.with_rows(np.append(program.cost, -1.0)[None, :], -np.inf, -program.offset)
    if program.nonlinear_cost.terms:
        flat = replace(flat, nonlinear_rows={**flat.nonlinear_rows, flat.height - 1: program.nonlinear_cost})
    return flat.with_cost(np.append(0 * program.cost, 1.0))


def solve_above(floor: float, solver: Solver, program: Program, controls: Controls) -> Outcome:
    """Minimise max(objective, floor). That cuts off no point, and a bound above the floor holds without it."""
    if floor == -math.inf:
        return solver.prove(program, controls)
    if controls.start is not None:
        controls = replace(controls, start=np.append(controls.start, max(floor, program.objective(controls.start))))
    outcome = solver.prove(flattened(program, floor), controls)
    if outcome.stop is Stop.INFEASIBLE and program.nonlinear_cost.terms:  # the objective's row cannot be the cause
        outcome = solver.prove(program.with_cost(0 * program.cost), Controls(controls.deadline))
        return outcome if outcome.stop is Stop.INFEASIBLE else Outcome(Stop.FAILED, outcome.point)
    return outcome if outcome.point is None else replace(outcome, point=outcome.point[:-1])


def has_huge_numbers(program: Program) -> bool:
    return program.has_big_m or program.forced_size > tolerances.LARGEST_FORCED


def reason_to_distrust(
    mpec: Mpec, outcome: Outcome, floor: float, deadline: Deadline, with_cuts: Program | None = None
) -> str | None:
    """Why a solver's outcome is no proof, if it is none: the rest of a sentence about that solver."""
    program, pairs = with_cuts or mpec.program, mpec.pairs
    if outcome.stop is Stop.FAILED:
        return "met numerical trouble" + f" ({outcome.verdict})" * bool(outcome.verdict)
    if outcome.stop is Stop.CONVERGED:
        return "is not known to solve such a model globally"
    if outcome.stop is Stop.UNBOUNDED or (outcome.stop is Stop.OPTIMAL and outcome.bound <= floor / 2):
        return "finds that the problem appears to be unbounded"
    if program.has_big_m:
        return "cannot be trusted with so large a coefficient on an integer (bound the constraint's other variables)"
    if mpec.program.forced_size > tolerances.LARGEST_FORCED:
        return "cannot be trusted where one cost or quantity is so much larger than the others (lower any huge penalty)"
    if program.is_linear:
        return None
    if outcome.point is not None:
        if np.abs(outcome.point).max(initial=0.0) > tolerances.LARGEST_NONLINEAR:
            return "stopped at values too large for it"
        functions = program.nonlinear_parts
        if any(_at_pole(atom, outcome.point) for function in functions for atom in function.atoms()):
            return "stopped where a logarithm or a division is undefined (keep its argument from zero with bounds)"
    if outcome.bound == -math.inf:
        return None
    switches = zip(pairs.column.tolist(), pairs.bound.tolist(), pairs.multiplier.tolist(), strict=True)
    return domain_risk(program, outcome.bound, deadline, switches)


def note_limit(state: SearchState[Vector], solver: Solver, controls: Controls) -> None:
    """Say why a solver stopped at a limit: the time, which solvers keep only roughly, or else one of its options."""
    if (
        controls.deadline.remaining
        <= settings.early_stop_share * controls.deadline.elapsed + settings.early_stop_seconds
    ):
        state.note(Note.TIME_LIMIT)
    else:
        state.note(Note.SOLVER_LIMIT, solver=solver.title)


def _at_pole(atom: Atom, point: Vector) -> bool:
    """Global solvers keep a small distance from poles, and call the best point at that distance optimal."""
    try:
        return atom.has_pole and abs(atom.argument.value(point)) < tolerances.CERTIFICATE
    except (ArithmeticError, ValueError):
        return True
