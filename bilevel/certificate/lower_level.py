"""Solves one follower's problem afresh at a point, to compare its optimum with the response in that point.

A linear follower is an LP, which need not be solved if weak duality already bounds its gain. A convex one lies above
its linearisation, so that LP confirms most responses too, and Ipopt the rest. Any other goes to SCIP if it is small,
and is otherwise checked only locally.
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
from bilevel.algebra.cones import cone_of
from bilevel.algebra.convexity import Curvature
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Program, Row
from bilevel.algebra.scaling import balance
from bilevel.certificate.apex import gap_at_apex, norms_at_apex
from bilevel.certificate.flat_optima import refined
from bilevel.certificate.lower_level_minlp import LARGEST_GLOBAL, GlobalOutcome, cache_of, search_globally
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.classification import bends_down, not_convex
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.exact_milp import solve_exactly
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Outcome, Stop
from bilevel.solvers.ipopt import Ipopt
from bilevel.solvers.safe_bounds import least

_FEW_ITERATIONS = 100
_LAST_SECONDS = 5.0  # what an integer follower gets even when the time is up
_NO_INTERIOR = {"bound_relax_factor": 0.0, "constr_viol_tol": tolerances.ROUNDING, "acceptable_iter": 60}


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
    return refined(problem, point)


class LowerLevelProblem:
    """A follower's problem, with every variable that the follower does not own fixed at its value in the point."""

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
        self._response = point[list(level.columns)]
        self._residual = ScaledResidual(problem, point)

    def optimality_gap(self, quick: bool = False) -> float:
        """What the follower gains by solving its problem afresh, relative to its objective's terms.

        A `quick` check gives up on a local solve that does not soon converge.
        """
        if self._program.integer.any():
            return self._integer_gap()
        if self._program.is_linear:
            return self._linear_gap()
        if (conic_gap := self._conic_gap) is not None:
            return conic_gap
        if self._is_convex:
            self.checked_globally = self._least_cost > sys.float_info.min  # or a slope has underflowed to zero
            linearised_gap = self._linear_gap() if self._has_duals else math.inf
            return linearised_gap if linearised_gap <= tolerances.CERTIFICATE else self._local_gap(quick)
        if (relaxed_gap := self._gap_without_nonconvex_rows()) <= tolerances.CERTIFICATE:
            return relaxed_gap
        searched = self._searched_globally()
        if searched.gain > tolerances.CERTIFICATE and not self._is_due_to_tolerance(searched):
            return searched.gain
        if searched.most_gain <= tolerances.CERTIFICATE:
            return searched.most_gain
        self.checked_globally = self.level.asserted_convex and not bends_down(self._own, self._curvature)
        return self._local_gap(quick)

    def best(self, globally: bool = True) -> tuple[Vector, Vector] | None:
        """The follower's variables and duals at its optimum, if one is found. An integer follower's duals are NaN."""
        if self.level.is_complementarity:
            duals = np.zeros(len(self.level.rows))
            for first, second in self.level.pairs:
                equation = self._own.rows[second]
                duals[first] = equation.body.constant - equation.lower + self._point[self.level.duals[first]]
            return self._response, duals
        if self._program.integer.any():
            point = self._integer_optimum()
            return None if point is None else (point, np.full(len(self.level.rows), math.nan))
        start = None
        if globally and not self._program.is_linear and not self._is_convex:
            start = self._searched_globally().point
        found = (
            self._solved_locally(self._program, self._response)
            if start is None
            else self._polished(self._program, start)
        )
        if found.point is not None and found.duals is not None:
            return found.point, self.level.sign * found.duals[0]
        return None if start is None else (start, np.zeros(len(self.level.rows)))

    def dual_errors(self) -> Iterator[tuple[float, Any]]:
        """Duals are optimal if only binding constraints have one, and no variable would gain by moving."""
        if not self._has_duals or self._conic_gap is not None:
            return
        lp, level = self._linearisation, self.level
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
            # Where multipliers cease to exist, a huge one can turn the rounding of a nonlinear constraint into a gain.
            if loose or place in self._program.nonlinear_rows:
                yield abs(multiplier) * reach / self._objective_scale, level.row_sources[place]
            if loose:
                duals[place] = 0.0
        reduced = lp.cost - lp.matrix.T @ duals
        scales = np.maximum(self._cost_scales + abs(lp.matrix.T) @ np.abs(duals), self._least_cost)
        room = np.where(reduced > 0, self._response - lp.lower, lp.upper - self._response)
        free_to_move = room > tolerances.CERTIFICATE * self._sizes
        for place in np.flatnonzero(free_to_move & (reduced != 0)):
            yield abs(reduced[place]) / scales[place], self._problem.sources[level.columns[place]]

    @cached_property
    def _conic_gap(self) -> float | None:
        """The gap of the response and its duals, if a convex follower has a squared cone or a norm near zero."""
        program, response, own = self._program, self._response, range(self._program.width)
        if program.is_linear or program.integer.any():
            return None
        box = implied_bounds(program.linear_relaxation())
        cones = {i: cone for i in program.nonlinear_rows if (cone := cone_of(self._own.rows[i], own, *box))}
        rows = tuple(cones[place].row if place in cones else row for place, row in enumerate(self._own.rows))
        if cones:
            program = Program.assemble(
                [self._problem.columns[j] for j in self.level.columns], rows, self._own.objective
            )
        norms = norms_at_apex(program, response)
        if not (cones or norms) or not_convex(replace(self._own, rows=rows), Curvature(own, *box)) is not None:
            return None
        duals = self.level.sign * self._point[self.level.duals]
        duals[list(cones)] *= [cone.dual_factor(response) for cone in cones.values()]
        # Near the apex, the tolerance on a square would let a point stray by the root of it.
        outside = [cone.row.body.value(response) / cone.row.body.scale(response) for cone in cones.values()]
        gap = gap_at_apex(self._widened(program), norms, response, duals)
        return max([gap, *outside]) if norms or gap <= tolerances.CERTIFICATE else None

    @cached_property
    def _has_duals(self) -> bool:
        return not self._program.integer.any() and not np.isnan(self._point[self.level.duals]).any()

    @cached_property
    def _linearisation(self) -> Program | None:
        """The linearisation at the response, or None where a function has no derivative."""
        try:
            return self._program.tangent(self._response)
        except (ArithmeticError, ValueError):
            return None

    @cached_property
    def _cost_scales(self) -> Vector:
        if self.level.objective.is_linear:
            return np.abs(self._program.cost)
        slopes, scales = self.level.objective.gradient(self.level.owned), np.zeros(len(self._response))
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
        scale = max(self._least_cost, float(self._cost_scales @ np.abs(self._response)))
        objective = self._own.objective - self._own.objective.constant
        if any(objective.atoms()):  # then slope × variable may be far more than any term, as in (y − 1000)⁴
            with suppress(ArithmeticError, ValueError):
                terms = sum(map(abs, objective.term_values(self._response)))
                return min(scale, max(terms, objective.least_scale(self._response)))
        return scale

    @cached_property
    def _curvature(self) -> Curvature:
        lower, upper = implied_bounds(self._widened(self._program))
        return Curvature(range(len(lower)), lower, np.maximum(lower, upper))

    @cached_property
    def _is_convex(self) -> bool:
        return not_convex(self._own, self._curvature) is None

    def _widened(self, program: Program) -> Program:
        """Relax the bounds to admit the response, whose rounding errors could otherwise make the program infeasible."""
        try:
            activity = program.activity(self._response)
        except (ArithmeticError, ValueError):
            return program
        return replace(
            program,
            lower=np.minimum(program.lower, self._response),
            upper=np.maximum(program.upper, self._response),
            row_lower=np.minimum(program.row_lower, activity),
            row_upper=np.maximum(program.row_upper, activity),
        )

    def _cost_without_rounding(self, program: Program) -> Vector:
        """A cost that is only the remainder of a cancellation is set to zero if it could make the LP unbounded."""
        remainder = np.abs(program.cost) <= tolerances.CERTIFICATE * self._cost_scales
        open_ended = np.isinf(np.where(program.cost > 0, program.lower, program.upper))
        return np.where(remainder & open_ended, 0.0, program.cost)

    def _linear_gap(self) -> float:
        if self._linearisation is None:
            return math.inf
        lp = self._widened(self._linearisation)
        if self._has_duals and (gap := self._duality_gap(lp) / self._objective_scale) <= tolerances.FEASIBILITY:
            return gap
        for cost in (lp.cost, self._cost_without_rounding(lp)):
            scaled, scaling = balance(lp.with_cost(cost))
            fresh = Highs().solve(scaled, Controls(Deadline()))
            if fresh.stop is Stop.OPTIMAL:
                return float(cost @ self._response - fresh.bound * scaling.objective) / self._objective_scale
        return math.inf

    def _gap_without_nonconvex_rows(self) -> float:
        """Dropping them only widens the follower's choice, and a convex objective then lies above its linearisation."""
        own, curvature = self._own, self._curvature
        if self._program.width > LARGEST_GLOBAL or not curvature.is_convex(own.objective):
            return math.inf
        alone = (replace(own, objective=Function(), rows=(row,), row_sources=(row,)) for row in own.rows)
        dropped = Row(Function(), -math.inf, math.inf)
        rows = tuple(
            dropped if not_convex(each, curvature) else row for each, row in zip(alone, self.level.rows, strict=True)
        )
        relaxed = LowerLevelProblem(self._problem, replace(self.level, rows=rows), self._point, self._deadline)
        return relaxed._linear_gap() if relaxed._least_cost > sys.float_info.min else math.inf

    def _duality_gap(self, lp: Program) -> float:
        """The most that any point of the LP gains over the response, by weak duality.

        Any multipliers give such a bound, so the point's own duals are not trusted here: wrong ones only make it large.
        """
        duals, activity = self.level.sign * self._point[self.level.duals], lp.matrix @ self._response
        duals[np.isinf(np.where(duals > 0, lp.row_lower, lp.row_upper))] = 0.0
        terms = np.abs(lp.cost) + abs(lp.matrix.T) @ np.abs(duals)
        negligible = tolerances.CERTIFICATE * np.maximum(self._cost_scales, self._least_cost)
        if (tolerances.CANCELLATION * terms > negligible).any():
            return math.inf  # the duals are so large that a cost could hide in their rounding
        rounding = np.minimum(tolerances.FEASIBILITY * terms, negligible)
        columns = least(lp.cost - lp.matrix.T @ duals, lp.lower - self._response, lp.upper - self._response, rounding)
        return -float(columns.sum() + least(duals, lp.row_lower - activity, lp.row_upper - activity, 0.0).sum())

    @property
    def _extended_deadline(self) -> Deadline:
        return self._deadline if self._deadline.remaining > _LAST_SECONDS else Deadline(_LAST_SECONDS)

    def _integer_gap(self) -> float:
        """The gap is measured to the solver's bound, so a search that does not finish confirms nothing."""
        program = self._widened(self._program)
        if program.is_linear:
            fresh = solve_exactly(program, self._extended_deadline)
            if fresh.stop is Stop.UNBOUNDED:  # as for an LP, the remainder of a cancellation may be to blame
                program = program.with_cost(self._cost_without_rounding(program))
                fresh = solve_exactly(program, self._extended_deadline)
            gap = (program.objective(self._response) - fresh.bound) / self._objective_scale
            return math.inf if fresh.stop is Stop.INFEASIBLE else max(gap, self._gain_at(fresh.point, program))
        searched = self._searched_with_integers(program)
        if searched.gain > tolerances.CERTIFICATE and not self._is_due_to_tolerance(searched):
            return searched.gain
        self.checked_globally = searched.most_gain < math.inf
        return min(searched.gain, tolerances.CERTIFICATE) if searched.finished else searched.most_gain

    def _gain_at(self, other: Vector | None, program: Program) -> float:
        """The gain at another point, relative to only those terms that differ there, wherever the origin is."""
        if other is None:
            return 0.0
        change = self._response - other
        sizes = np.where(program.integer, np.abs(change), self._sizes * (np.abs(change) > tolerances.NOISE))
        return float(program.cost @ change) / max(self._least_cost, float(self._cost_scales @ sizes))

    @cached_property
    def _sizes(self) -> Vector:
        """What each variable's tolerance is relative to: its value or, if that is less, the width of its bounds."""
        return np.maximum(1.0, np.minimum(np.abs(self._response), self._program.upper - self._program.lower))

    def _integer_optimum(self) -> Vector | None:
        near = max(map(self._residual.violation, self.level.rows), default=0.0) <= tolerances.CERTIFICATE
        for program in (self._program, self._widened(self._program))[: 1 + near]:
            if program.is_linear:
                point = solve_exactly(program, self._extended_deadline).point
            elif (point := self._searched_with_integers(program).point) is not None:
                point = point if (polished := self._polished(program, point).point) is None else polished
            if point is not None:
                return point
        return None

    def _searched_with_integers(self, program: Program) -> GlobalOutcome:
        deadline, cache = self._extended_deadline, cache_of(self.level)
        return search_globally(program, self._response, self._objective_scale, deadline, cache, self._is_convex)

    def _local_gap(self, quick: bool) -> float:
        """The gap to a local optimum or, if larger, what the response gains by violating nonlinear constraints."""
        program, fresh = self._program, Outcome(Stop.FAILED)
        if quick or len(program.nonlinear_rows) > LARGEST_GLOBAL:  # widened equations are inequalities, and slower
            fresh = self._solved_locally(program, self._response, _FEW_ITERATIONS)
        if fresh.point is None and not quick:
            fresh = self._solved_locally(self._widened(program), self._response)
        if fresh.point is None or fresh.duals is None:
            return math.inf
        nonlinear = list(program.nonlinear_rows)
        activity = program.activity(self._response)
        broken = np.abs(activity - np.clip(activity, program.row_lower, program.row_upper))
        gap = program.objective(self._response) - program.objective(fresh.point)
        return max(gap, float(np.abs(fresh.duals[0][nonlinear]) @ broken[nonlinear])) / self._objective_scale

    def _polished(self, program: Program, start: Vector) -> Outcome:
        """Polish SCIP's optimum with Ipopt. The outcome has no point if Ipopt moves to a worse local optimum."""
        # SCIP gains a little by its tolerance, and much more where the constraints leave no interior.
        share = tolerances.SLIGHT_GAIN if program.nonlinear_rows else tolerances.CERTIFICATE
        best, least_loss = Outcome(Stop.FAILED), share * self._objective_scale
        # Beside a large linear cost, a worse local optimum is within that share too.
        enough = min(least_loss, share * max(1.0, program.nonlinear_cost.gross(start)))
        for staying in (False, True):
            if (found := self._solved_locally(program, start, staying=staying)).point is None:
                break
            if (loss := program.objective(found.point) - program.objective(start)) <= least_loss:
                best, least_loss = found, loss
            if loss <= enough:
                break
        return best

    def _solved_locally(
        self, program: Program, start: Vector, iterations: int | None = None, staying: bool = False
    ) -> Outcome:
        """Solve with Ipopt, with any integers fixed. The point is in the user's units, and None unless it converged."""
        if program.integer.any():
            return self._with_integers_held(program, start, staying)
        scaled, scaling = balance(program)
        start = start / scaling.columns
        if not staying:
            distance = tolerances.START_PERTURBATION * (1 + np.abs(start))
            start = start + distance * np.random.default_rng(0).uniform(0.5, 1.0, len(start))
        barrier = tolerances.WARM_START_BARRIER if staying else None
        controls = Controls(Deadline(), start=start, iterations=iterations, barrier=barrier)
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

    def _is_due_to_tolerance(self, searched: GlobalOutcome) -> bool:
        """Whether a slight gain of SCIP's comes from violating constraints, and vanishes once Ipopt polishes it."""
        program = self._program
        if searched.point is None or searched.gain > tolerances.SLIGHT_GAIN or not program.nonlinear_rows:
            return False
        if (polished := self._solved_locally(program, searched.point).point) is None:
            return False
        value = program.objective(self._response)
        share = tolerances.CERTIFICATE / searched.gain
        return value - program.objective(polished) <= share * (value - program.objective(searched.point))

    def _searched_globally(self) -> GlobalOutcome:
        program = self._widened(self._program)
        return search_globally(program, self._response, self._objective_scale, self._deadline, cache_of(self.level))
