"""Gurobi, an optional alternative to both HiGHS and SCIP. It is used only when named."""

import math
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function
from bilevel.algebra.program import Need, Program
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.parallel.solver_threads import run_cancellable
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop, reported_bound

# By Gurobi's status codes, which are fixed across its versions.
_STOPS = {
    2: Stop.OPTIMAL,
    3: Stop.INFEASIBLE,
    4: Stop.INFEASIBLE_OR_UNBOUNDED,
    5: Stop.UNBOUNDED,
    **dict.fromkeys((7, 8, 9, 10, 11, 15, 16, 17), Stop.LIMIT),
}
_SIZE_LIMIT = 10010


class Gurobi(Solver):
    name, title, package = "gurobi", "Gurobi", "gurobipy"
    takes = frozenset(Need)

    def unavailable(self) -> str | None:
        if missing := super().unavailable():
            return missing
        import gurobipy

        try:
            gurobipy.Env(params={"OutputFlag": 0}).dispose()
        except gurobipy.GurobiError as error:
            return f"not licensed ({error})"
        return None

    def _run(self, program: Program, controls: Controls) -> Outcome:
        import gurobipy

        try:
            with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
                columns = _prepare(model, program, controls)
                for name, value in self.options.items():
                    self._set(model, name, value)
                return _solve(model, columns, program, controls.deadline)
        except gurobipy.GurobiError as error:
            cause = "it is too large for the licence" if error.errno == _SIZE_LIMIT else f"error {error.errno}: {error}"
            raise BilevelError(
                f'Gurobi refused the model: {cause}. Use solver="highs" or solver="scip", which have no size limit.'
            ) from error

    def _set(self, model: Any, name: str, value: Any) -> None:
        import gurobipy

        known = {each.lower(): each for each in dir(gurobipy.GRB.Param) if not each.startswith("_")}
        if (spelt := name.lower().replace("_", "")) not in known:
            raise self.bad_option(name, list(known.values()))
        try:
            model.setParam(known[spelt], value)
        except (gurobipy.GurobiError, TypeError, ValueError) as error:
            raise self.bad_option(name, [name]) from error


def _prepare(model: Any, program: Program, controls: Controls) -> list[Any]:
    columns = _build(model, program)
    model.Params.FeasibilityTol = model.Params.OptimalityTol = tolerances.FEASIBILITY
    model.Params.IntFeasTol = tolerances.MIP_FEASIBILITY
    model.Params.MIPGap, model.Params.MIPGapAbs = controls.relative_gap, controls.absolute_gap
    model.Params.TimeLimit = controls.deadline.remaining
    bounds = np.abs(np.concatenate([program.lower, program.upper]))
    huge = (bounds[np.isfinite(bounds)] > tolerances.LARGEST_BIG_M).any()
    if huge or (len(program.sos1) + len(program.complements) and not program.is_linear):
        model.Params.Presolve = 0  # it has cut off optima in both cases
    if controls.start is not None:
        model.setAttr("Start", columns, controls.start.tolist())
    return columns


def _solve(model: Any, columns: list[Any], program: Program, deadline: Deadline) -> Outcome:
    if not run_cancellable(model.optimize, model.terminate, deadline, leave=False):
        return Outcome(Stop.LIMIT)
    stop = _STOPS.get(model.Status, Stop.FAILED)
    if stop not in (Stop.OPTIMAL, Stop.LIMIT):
        return Outcome(stop)
    point = np.array(model.getAttr("X", columns)) if model.SolCount else None
    if model.IsMIP or not program.is_linear:
        return Outcome(stop, point, reported_bound(getattr(model, "ObjBound", None)))
    return Outcome(stop, point, model.ObjVal if stop is Stop.OPTIMAL else -math.inf)


def _build(model: Any, program: Program) -> list[Any]:
    from gurobipy import GRB, LinExpr, nlfunc, quicksum

    kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
    columns = model.addMVar(program.width, program.lower, program.upper, program.cost, kinds).tolist()
    model.ObjCon = program.offset
    operations = {name: getattr(nlfunc, name) for name in ("exp", "log", "sin", "cos")}
    operations["abs"] = lambda argument: nlfunc.sqrt(nlfunc.square(argument))

    def stand_in(function: Function) -> Any:
        if function.degree() == 2:  # as it is, so that Gurobi sees whether it is convex
            return function.render(columns, operations, quicksum)
        variable = model.addVar(lb=-math.inf)
        model.addConstr(variable == function.render(columns, operations))
        return variable

    matrix = program.matrix
    for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body = LinExpr(matrix.data[entries].tolist(), [columns[j] for j in matrix.indices[entries]])
        if row in program.nonlinear_rows:
            body = body + stand_in(program.nonlinear_rows[row])
        sides = [(GRB.EQUAL, lower)] if lower == upper else [(GRB.GREATER_EQUAL, lower), (GRB.LESS_EQUAL, upper)]
        for sense, bound in sides:
            if math.isfinite(bound):
                (model.addLConstr if isinstance(body, LinExpr) else model.addQConstr)(body, sense, bound)
    for first, second in np.vstack([program.sos1, program.complements]).tolist():
        model.addSOS(GRB.SOS_TYPE1, [columns[first], columns[second]])
    for binary, at_one, at_zero in program.indicators.tolist():
        columns[binary].VType = GRB.BINARY
        model.addGenConstrIndicator(columns[binary], True, columns[at_one] <= 0)
        model.addGenConstrIndicator(columns[binary], False, columns[at_zero] <= 0)
    if program.nonlinear_cost.terms:
        model.addConstr(stand_in(program.nonlinear_cost) <= model.addVar(lb=-math.inf, obj=1.0))
    return list(columns)
