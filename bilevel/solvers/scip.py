"""SCIP, for SOS1 and indicator constraints and for global nonlinear optimisation.

On small systems of nonlinear equations, SCIP 10 cuts off the optimum now and then, under every setting
that was tried. Which systems it gets wrong depends on the setting, so a proof takes two runs.
That holds for each round of value-function cuts, and for each check of a nonconvex follower. Its other
false verdicts (unbounded relaxations, poles, huge coefficients and limits) are met in `algorithms/safeguards.py`.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.completed_squares import with_completed_squares
from bilevel.algebra.function import Vector, finite_or_none
from bilevel.algebra.program import Need, Program
from bilevel.deadline import Deadline
from bilevel.parallel.solver_threads import run_cancellable
from bilevel.solvers.interface import LONG_LP_NONZEROS, Controls, Outcome, Solver, Stop, reported_bound
from bilevel.solvers.scip_errors import without_error_lines

_STOPS = {
    "optimal": Stop.OPTIMAL,
    "gaplimit": Stop.OPTIMAL,
    "infeasible": Stop.INFEASIBLE,
    "unbounded": Stop.UNBOUNDED,
    "inforunbd": Stop.INFEASIBLE_OR_UNBOUNDED,
    **dict.fromkeys(("userinterrupt", "timelimit", "nodelimit", "totalnodelimit", "stallnodelimit"), Stop.LIMIT),
    **dict.fromkeys(("memlimit", "sollimit", "bestsollimit", "primallimit", "duallimit"), Stop.LIMIT),
}
_SMALL = 300  # columns, up to which SCIP can afford to be careful
_LARGE = 1e4  # scaled. SCIP's tolerance is relative, and its presolving carries such a limit into other rows
_CAREFUL = {"presolving/donotaggr": True, "presolving/donotmultaggr": True, "nlhdlr/quadratic/enabled": False}
_SECOND_OPINION = {"presolving/maxrounds": 0, "nlhdlr/quadratic/enabled": True}
_SECOND_SECONDS, _SECOND_SHARE = 1.0, 2.0  # the second run gets this, or this many times what the first took


class Scip(Solver):
    name, title, package = "scip", "SCIP", "pyscipopt"
    takes = frozenset(Need)

    def prove(self, program: Program, controls: Controls) -> Outcome:
        """The first verdict, unless a second run with other settings finds a point that refutes it."""
        watch = Deadline()
        first = self.solve(program, controls)
        is_risky = _is_delicate(program) or program.forced_size > _LARGE
        if first.stop not in (Stop.OPTIMAL, Stop.INFEASIBLE) or not is_risky:
            return first
        deadline = controls.deadline.part(at_most=max(_SECOND_SECONDS, _SECOND_SHARE * watch.elapsed))
        second = Scip(_SECOND_OPINION | self.options).solve(program, replace(controls, deadline=deadline, start=None))
        if second.point is None or second.stop not in (Stop.OPTIMAL, Stop.LIMIT):
            return first
        value = program.objective(second.point)
        margin = max(controls.absolute_gap, max(controls.relative_gap, tolerances.CERTIFICATE) * abs(value))
        return second if value + margin < first.bound else first

    def _run(self, program: Program, controls: Controls) -> Outcome:
        model, columns = self.build(program, controls)
        return optimise(model, columns, controls.deadline, leave=program.matrix.nnz >= LONG_LP_NONZEROS)

    @without_error_lines()
    def build(self, program: Program, controls: Controls) -> tuple[Any, list[Any]]:
        """SCIP's model with all its settings, and the variable of each column. A caller may add plugins to it."""
        model, columns = _build(program)
        model.setParam("misc/catchctrlc", False)
        model.setParam("numerics/feastol", tolerances.MIP_FEASIBILITY)
        model.setParam("constraints/SOS1/maxtightenbds", 0)  # beside a penalty of 1e6, that cuts off the optimum
        if not program.is_linear:
            model.setParam("nlpi/ipopt/optfile", str(Path(__file__).with_name("scip_ipopt.opt")))
            # These would fix y at 0 to lower log(y), and then call the problem infeasible.
            model.setParam("misc/allowstrongdualreds", False)
            model.setParam("constraints/nonlinear/tightenlpfeastol", False)  # its LP solver cannot, and says so aloud
        if _is_delicate(program):
            model.setParam("misc/allowweakdualreds", False)
            model.setParams(_CAREFUL if program.width <= _SMALL else {})
        model.setParam("limits/gap", controls.relative_gap)
        model.setParam("limits/absgap", controls.absolute_gap)
        model.setParam("limits/time", min(controls.deadline.remaining, model.infinity()))
        model.hideOutput(not self.options.get("display/verblevel"))
        for name, value in self.options.items():
            try:
                model.setParam(name, value)
            except (KeyError, ValueError, TypeError) as error:
                raise self.bad_option(name, model.getParams()) from error
        if controls.start is not None and not len(program.indicators):  # each has a hidden variable, with no value
            start = model.createSol()
            values = [
                *controls.start.tolist(),
                program.objective(controls.start) - program.offset - program.cost @ controls.start,
            ]
            for column, value in zip(columns, values, strict=True):
                model.setSolVal(start, column, value)
            model.addSol(start)
        return model, columns[:-1]


@without_error_lines()
def optimise(model: Any, columns: list[Any], deadline: Deadline, leave: bool = False) -> Outcome:
    """Run a model from `Scip.build`. With `leave`, Ctrl-C does not wait for the end of a long LP."""
    import pyscipopt

    def best_point() -> Vector | None:
        solution = model.getBestSol() if model.getNSols() else None
        return None if solution is None else np.array([model.getSolVal(solution, column) for column in columns])

    def cancel() -> None:
        if model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:  # in which SCIP refuses it, and prints an error
            with suppress(Exception):  # it has just entered that stage
                model.interruptSolve()

    best = deque[Vector | None]([None], maxlen=1)
    if leave:
        events = [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND]
        model.attachEventHandlerCallback(lambda *_: best.append(best_point()), events)
    try:
        if not run_cancellable(model.optimizeNogil, cancel, deadline, leave):
            return Outcome(Stop.LIMIT, best[0])
    except Exception as error:  # PySCIPOpt raises a plain Exception when SCIP gives up
        if not str(error).startswith("SCIP"):
            raise
        return Outcome(Stop.FAILED)
    outcome = Outcome(stop := _STOPS.get(model.getStatus(), Stop.FAILED))
    if stop in (Stop.OPTIMAL, Stop.LIMIT):
        outcome = Outcome(stop, best_point(), reported_bound(model.getDualbound()))
    if leave:
        model.freeTransform()  # the event handler would keep its memory until the next garbage collection
    return outcome


def _is_delicate(program: Program) -> bool:
    """Whether it has more that is nonlinear than one quadratic function, such as its objective."""
    functions = [each for each in program.nonlinear_parts if each.terms]
    return len(functions) > 1 or any(function.degree() > 2 for function in functions)


def _build(program: Program) -> tuple[Any, list[Any]]:
    """SCIP's model and its variables. The last stands for the objective's nonlinear part."""
    import pyscipopt as scip

    operations = {"exp": scip.exp, "log": scip.log, "sin": scip.sin, "cos": scip.cos, "abs": abs}
    operations["power"] = scip.scip.buildGenExprObj  # or it multiplies (x + y)³ out, which ruins its bounds
    model = scip.Model()
    model.hideOutput()
    if any(with_completed_squares(each) is not each for each in program.nonlinear_parts):
        rows = {row: with_completed_squares(each) for row, each in program.nonlinear_rows.items()}
        program = replace(program, nonlinear_rows=rows, nonlinear_cost=with_completed_squares(program.nonlinear_cost))
        model.setParam("expr/pow/expandmaxexponent", 1)
    data = program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), program.cost.tolist()
    columns = [
        model.addVar(lb=finite_or_none(lower), ub=finite_or_none(upper), vtype="I" if integer else "C", obj=cost)
        for lower, upper, integer, cost in zip(*data, strict=True)
    ]
    model.addObjoffset(program.offset)
    starts, indices, values = (
        part.tolist() for part in (program.matrix.indptr, program.matrix.indices, program.matrix.data)
    )
    for row, (lower, upper) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        body = scip.quicksum(values[k] * columns[indices[k]] for k in range(starts[row], starts[row + 1]))
        if row in program.nonlinear_rows:
            body = body + program.nonlinear_rows[row].render(columns, operations)
        if math.isfinite(lower) or math.isfinite(upper):
            model.addCons(scip.ExprCons(body, lhs=finite_or_none(lower), rhs=finite_or_none(upper)))
    for first, second in np.vstack([program.sos1, program.complements]).tolist():
        model.addConsSOS1([columns[first], columns[second]])
    for binary, at_one, at_zero in program.indicators.tolist():
        model.chgVarType(columns[binary], "B")
        model.addConsIndicator(columns[at_one] <= 0, columns[binary])
        model.addConsIndicator(columns[at_zero] <= 0, columns[binary], activeone=False)
    if not program.nonlinear_cost.terms:
        return model, [*columns, model.addVar(lb=0, ub=0)]
    remainder = model.addVar(lb=None, obj=1.0)
    model.addCons(program.nonlinear_cost.render(columns, operations) - remainder <= 0)
    return model, [*columns, remainder]
