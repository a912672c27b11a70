"""One follower's own problem at a point, solved afresh beside the answer that the point reports for it.

A linear follower is an LP. A convex one lies above its tangent LP, so that LP settles most answers
too, and Ipopt the rest. Any other goes to SCIP if it is small, and is otherwise checked only locally.
One with integers is a MILP for HiGHS or a MINLP for SCIP, and has no duals.
"""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.convexity import Curvature
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Program, Row
from bilevel.algebra.scaling import balance
from bilevel.certificate.lower_level_minlp import LARGEST_GLOBAL, Searched, search_globally
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.classification import bends_down, not_convex
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.exact_milp import solve_exactly
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Outcome, Stop
from bilevel.solvers.ipopt import Ipopt

_NUDGE = 1e-3  # a local solver begins this far from the answer, so that it does not rest on a saddle
_LOW_BARRIER = 1e-7  # and this keeps it from being pushed away from a bound
_FEW_ITERATIONS = 100
_SLIGHT_GAIN = 1e-3
_LAST_SECONDS = 5.0  # what an integer follower gets even when the time is up
_NO_INTERIOR = {"bound_relax_factor": 0.0, "constr_viol_tol": 1e-15, "acceptable_iter": 60}


def with_responses(problem: Problem, point: Vector, deadline: Deadline, globally: bool = True) -> Vector | None:
    """The point after each follower in turn has solved its problem there; None if one cannot."""
    point = point.copy()
    for level in problem.followers:
        try:
            best = LowerLevelProblem(problem, level, point, deadline).best(globally)
        except (ArithmeticError, ValueError):
            return None
        if best is None:
            return None
        point[list(level.columns)], point[level.duals] = best
    return point


class LowerLevelProblem:
    """Everything but the follower's own variables is held at the point."""

    def __init__(self, problem: Problem, level: Level, point: Vector, deadline: Deadline) -> None:
        self.level, self._problem, self._point, self._deadline = level, problem, point, deadline
        self.checked_globally = True
        places = {column: place for place, column in enumerate(level.columns)}
        held = {j: Function.number(point.item(j)) for j in level.mentioned - level.owned}
        atoms: dict[Atom, Atom] = {}

        def own(function: Function) -> Function:
            return function.substitute(held).renumbered(places, atoms)

        columns = [problem.columns[j] for j in level.columns]
        rows = tuple(Row(own(row.body), row.lower, row.upper) for row in level.rows)
        self._own = replace(level, objective=own(level.objective), rows=rows)
        self._program = replace(Program.assemble(columns, rows, self._own.objective), offset=0.0)
        self._answer = point[list(level.columns)]
        self._residual = ScaledResidual(problem, point)

    def regret(self, hasty: bool = False) -> float:
        """What the follower gains by solving its problem afresh, relative to its objective's terms.

        A `hasty` check gives up on a local solve that does not soon converge.
        """
        if self._program.integer.any():
            return self._integer_regret()
        if self._program.is_linear:
            return self._linear_regret()
        if self._is_convex:
            self.checked_globally = self._least_cost > sys.float_info.min  # or a slope has underflowed to zero
            by_tangent = self._linear_regret() if self._has_duals else math.inf
            return by_tangent if by_tangent <= tolerances.CERTIFICATE else self._local_regret(hasty)
        searched = self._searched_globally()
        if searched.gain > tolerances.CERTIFICATE and not self._is_bought_by_tolerance(searched):
            return searched.gain
        if searched.most_gain <= tolerances.CERTIFICATE:
            return searched.most_gain
        self.checked_globally = self.level.asserted_convex and not bends_down(self._own, self._curvature)
        return self._local_regret(hasty)

    def best(self, globally: bool = True) -> tuple[Vector, Vector] | None:
        """The follower's variables and duals at its optimum, if one is found. An integer follower's duals are NaN."""
        if self._program.integer.any():
            point = self._integer_optimum()
            return None if point is None else (point, np.full(len(self.level.rows), math.nan))
        start = None
        if globally and not self._program.is_linear and not self._is_convex:
            start = self._searched_globally().point
        found = (
            self._solved_locally(self._program, self._answer) if start is None else self._mended(self._program, start)
        )
        if found.point is not None and found.duals is not None:
            return found.point, self.level.sign * found.duals[0]
        return None if start is None else (start, np.zeros(len(self.level.rows)))

    def dual_errors(self) -> Iterator[tuple[float, Any]]:
        """Duals are optimal if only binding rows have one, and no variable would gain by moving."""
        if not self._has_duals:
            return
        lp, level = self._tangent, self.level
        if lp is None and not level.rows:
            return
        if lp is None:
            yield math.inf, level.block
            return
        duals = level.sign * self._point[level.duals]
        for place in np.flatnonzero(duals):
            row, multiplier = level.rows[place], duals[place]
            activity, bound = row.body.value(self._point), row.lower if multiplier > 0 else row.upper
            reach = abs(activity - bound) if math.isfinite(bound) else self._residual.scale(row.body)
            loose = self._residual.distance(row, activity, bound) > tolerances.CERTIFICATE
            # Where multipliers cease to exist, a huge one can turn the rounding of a curved row into a gain.
            if loose or place in self._program.nonlinear_rows:
                yield abs(multiplier) * reach / self._objective_scale, level.row_sources[place]
            if loose:
                duals[place] = 0.0
        reduced = lp.cost - lp.matrix.T @ duals
        scales = np.maximum(self._cost_scales + abs(lp.matrix.T) @ np.abs(duals), self._least_cost)
        room = np.where(reduced > 0, self._answer - lp.lower, lp.upper - self._answer)
        free_to_move = room > tolerances.CERTIFICATE * np.maximum(1.0, np.abs(self._answer))
        for place in np.flatnonzero(free_to_move & (reduced != 0)):
            yield abs(reduced[place]) / scales[place], self._problem.sources[level.columns[place]]

    @cached_property
    def _has_duals(self) -> bool:
        return not self._program.integer.any() and not np.isnan(self._point[self.level.duals]).any()

    @cached_property
    def _tangent(self) -> Program | None:
        """None where a function has no slope."""
        try:
            return self._program.tangent(self._answer)
        except (ArithmeticError, ValueError):
            return None

    @cached_property
    def _cost_scales(self) -> Vector:
        if self.level.objective.is_linear:
            return np.abs(self._program.cost)
        slopes, scales = self.level.objective.gradient(self.level.owned), np.zeros(len(self._answer))
        for place, column in enumerate(self.level.columns):
            try:
                scales[place] = self._residual.cost_scale(slopes.get(column, Function()), self.level.owned)
            except (ArithmeticError, ValueError):
                continue  # no slope here, and so no scale
        return scales

    @cached_property
    def _least_cost(self) -> float:
        costs = self._cost_scales[self._cost_scales > 0]
        return float(costs.min()) if len(costs) else 1.0

    @cached_property
    def _objective_scale(self) -> float:
        scale = max(self._least_cost, float(self._cost_scales @ np.abs(self._answer)))
        objective = self._own.objective - self._own.objective.constant
        if any(objective.atoms()):  # then slope × variable may be far more than any term, as in (y − 1000)⁴
            with suppress(ArithmeticError, ValueError):
                terms = sum(map(abs, objective.term_values(self._answer)))
                return min(scale, max(terms, objective.least_scale(self._answer)))
        return scale

    @cached_property
    def _curvature(self) -> Curvature:
        lower, upper = implied_bounds(self._widened(self._program))
        return Curvature(range(len(lower)), lower, np.maximum(lower, upper))

    @cached_property
    def _is_convex(self) -> bool:
        return not_convex(self._own, self._curvature) is None

    def _widened(self, program: Program) -> Program:
        """The answer may break a row by rounding (checked elsewhere), which must not leave the follower no choice."""
        try:
            activity = program.activity(self._answer)
        except (ArithmeticError, ValueError):
            return program
        return replace(
            program,
            lower=np.minimum(program.lower, self._answer),
            upper=np.maximum(program.upper, self._answer),
            row_lower=np.minimum(program.row_lower, activity),
            row_upper=np.maximum(program.row_upper, activity),
        )

    def _linear_regret(self) -> float:
        if self._tangent is None:
            return math.inf
        lp = self._widened(self._tangent)
        # A cost that is the remainder of a cancellation must not make the LP unbounded.
        remainder = np.abs(lp.cost) <= tolerances.CERTIFICATE * self._cost_scales
        open_ended = np.isinf(np.where(lp.cost > 0, lp.lower, lp.upper))
        for cost in (lp.cost, np.where(remainder & open_ended, 0.0, lp.cost)):
            scaled, scaling = balance(lp.with_cost(cost))
            fresh = Highs().solve(scaled, Controls(Deadline()))
            if fresh.stop is Stop.OPTIMAL:
                return float(cost @ self._answer - fresh.bound * scaling.objective) / self._objective_scale
        return math.inf

    @property
    def _patient_deadline(self) -> Deadline:
        return self._deadline if self._deadline.remaining > _LAST_SECONDS else Deadline(_LAST_SECONDS)

    def _integer_regret(self) -> float:
        """By the solver's bound, so a search that does not finish confirms nothing."""
        program = self._widened(self._program)
        if program.is_linear:
            remainder = np.abs(program.cost) <= tolerances.CERTIFICATE * self._cost_scales
            open_ended = np.isinf(np.where(program.cost > 0, program.lower, program.upper))
            fresh = solve_exactly(program, self._patient_deadline)
            if fresh.stop is Stop.UNBOUNDED:  # as for an LP, the remainder of a cancellation may be to blame
                program = program.with_cost(np.where(remainder & open_ended, 0.0, program.cost))
                fresh = solve_exactly(program, self._patient_deadline)
            regret = (program.objective(self._answer) - fresh.bound) / self._objective_scale
            return math.inf if fresh.stop is Stop.INFEASIBLE else regret
        searched = self._searched_with_integers(program)
        if searched.gain > tolerances.CERTIFICATE and not self._is_bought_by_tolerance(searched):
            return searched.gain
        self.checked_globally = searched.most_gain < math.inf
        return min(searched.gain, tolerances.CERTIFICATE) if searched.finished else searched.most_gain

    def _integer_optimum(self) -> Vector | None:
        near = max(map(self._residual.violation, self.level.rows), default=0.0) <= tolerances.CERTIFICATE
        for program in (self._program, self._widened(self._program))[: 1 + near]:
            if program.is_linear:
                point = solve_exactly(program, self._patient_deadline).point
            elif (point := self._searched_with_integers(program).point) is not None:
                point = point if (mended := self._mended(program, point).point) is None else mended
            if point is not None:
                return point
        return None

    def _searched_with_integers(self, program: Program) -> Searched:
        return search_globally(
            program, self._answer, self._objective_scale, self._patient_deadline, self.level.searches, self._is_convex
        )

    def _local_regret(self, hasty: bool) -> float:
        """Or, if that is more, what the answer gains by breaking curved rows within their tolerance."""
        program, fresh = self._program, Outcome(Stop.FAILED)
        if hasty or len(program.nonlinear_rows) > LARGEST_GLOBAL:  # widened equations are inequalities, and slower
            fresh = self._solved_locally(program, self._answer, _FEW_ITERATIONS)
        if fresh.point is None and not hasty:
            fresh = self._solved_locally(self._widened(program), self._answer)
        if fresh.point is None or fresh.duals is None:
            return math.inf
        curved = list(program.nonlinear_rows)
        activity = program.activity(self._answer)
        broken = np.abs(activity - np.clip(activity, program.row_lower, program.row_upper))
        regret = program.objective(self._answer) - program.objective(fresh.point)
        return max(regret, float(np.abs(fresh.duals[0][curved]) @ broken[curved])) / self._objective_scale

    def _mended(self, program: Program, start: Vector) -> Outcome:
        """SCIP's optimum to Ipopt's precision. Without a point if Ipopt leaves for a poorer local optimum."""
        # SCIP gains a little by its tolerance, and much more where the rows leave no interior.
        share = _SLIGHT_GAIN if program.nonlinear_rows else tolerances.CERTIFICATE
        worst = program.objective(start) + share * self._objective_scale
        for staying in (False, True):
            found = self._solved_locally(program, start, staying=staying)
            if found.point is None or program.objective(found.point) <= worst:
                return found
        return Outcome(Stop.FAILED)

    def _solved_locally(
        self, program: Program, start: Vector, iterations: int | None = None, staying: bool = False
    ) -> Outcome:
        """In the user's units, with any integers held; without a point unless Ipopt converged."""
        if program.integer.any():
            return self._with_integers_held(program, start, staying)
        scaled, scaling = balance(program)
        start = start / scaling.columns
        if not staying:
            start = start + _NUDGE * (1 + np.abs(start)) * np.random.default_rng(0).uniform(0.5, 1.0, len(start))
        controls = Controls(Deadline(), start=start, iterations=iterations, barrier=_LOW_BARRIER if staying else None)
        for options in (_NO_INTERIOR, None) if 0 < len(program.nonlinear_rows) <= LARGEST_GLOBAL else (None,):
            found = Ipopt(options).solve(scaled, controls)
            if found.stop is Stop.CONVERGED and found.point is not None and found.duals is not None:
                rows, columns = (found.duals[k] * scaling.objective for k in (0, 1))
                duals = rows / scaling.rows, columns / scaling.columns
                return replace(found, point=found.point * scaling.columns, duals=duals)
        return Outcome(Stop.FAILED)

    def _with_integers_held(self, program: Program, start: Vector, staying: bool) -> Outcome:
        integers = np.flatnonzero(program.integer)
        values = {j: Function.number(start.item(j)) for j in integers.tolist()}
        rest = program.rewritten(lambda function: function.substitute(values)).holding(integers, start[integers])
        if program.integer.all() or any(atom.name == "abs" for f in rest.nonlinear_parts for atom in f.atoms()):
            return Outcome(Stop.FAILED)
        found = self._solved_locally(replace(rest, integer=np.zeros_like(rest.integer)), start, staying=staying)
        return found if found.point is None else replace(found, point=np.where(program.integer, start, found.point))

    def _is_bought_by_tolerance(self, searched: Searched) -> bool:
        """Whether a slight gain of SCIP's comes from breaking rows, and is gone once Ipopt has mended them."""
        program = self._program
        if searched.point is None or searched.gain > _SLIGHT_GAIN or not program.nonlinear_rows:
            return False
        if (mended := self._solved_locally(program, searched.point).point) is None:
            return False
        value = program.objective(self._answer)
        share = tolerances.CERTIFICATE / searched.gain
        return value - program.objective(mended) <= share * (value - program.objective(searched.point))

    def _searched_globally(self) -> Searched:
        return search_globally(
            self._widened(self._program), self._answer, self._objective_scale, self._deadline, self.level.searches
        )
