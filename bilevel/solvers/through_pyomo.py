"""Any other solver that Pyomo can run.

Pyomo does not say whether "optimal" is meant locally or globally. So bounds and verdicts of
infeasibility count only from solvers that are known to prove them; from the rest, only points do.
"""

import logging
import math
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from io import StringIO
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager
from pyomo.mpec import Complementarity, complements
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.direct_or_persistent_solver import DirectOrPersistentSolver

from bilevel.algebra.function import finite_or_none
from bilevel.algebra.program import Need, Program
from bilevel.algebra.to_pyomo import as_pyomo
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop, reported_bound

_PROVE_NONLINEAR = {"baron", "couenne", "gurobi", "maingo", "scip"}
_PROVE_LINEAR = {"cbc", "copt", "cplex", "glpk", "highs", "mosek", "xpress", *_PROVE_NONLINEAR}
_TIME_OPTIONS = {"copt": "TimeLimit", "cplex": "timelimit", "gurobi": "TimeLimit", "xpress": "timelimit"}
_TIME_OPTIONS |= {"mosek": "dparam.optimizer_max_time", "baron": "MaxTime"}
_GUROBI_INTERRUPTED = 11
_POLL_SECONDS, _GRACE_SECONDS = 0.05, 2.0
_Ending = pyo.TerminationCondition
_SOLVED = (_Ending.optimal, _Ending.locallyOptimal, _Ending.globallyOptimal)
_VERDICTS = {
    _Ending.infeasible: Stop.INFEASIBLE_OR_UNBOUNDED,  # some interfaces say "infeasible" for either
    _Ending.unbounded: Stop.UNBOUNDED,
    _Ending.infeasibleOrUnbounded: Stop.INFEASIBLE_OR_UNBOUNDED,
}


def pyomo_names() -> list[str]:
    return [name for name in pyo.SolverFactory if not name.startswith("_")]


def pyomo_knows(name: str) -> bool:
    """Pyomo takes a name that it has not registered for that of a program with AMPL's interface."""
    return name in pyo.SolverFactory or shutil.which(name) is not None


class ThroughPyomo(Solver):
    package = "pyomo"

    def __init__(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(options)
        self.name = self.title = name
        self._family = set(name.lower().split("_"))
        self.is_global = bool(self._family & _PROVE_LINEAR)
        self.takes = frozenset(Need) - {Need.INDICATOR}
        if self._family & {"glpk", "highs"}:
            self.takes = frozenset({Need.INTEGER})

    def unavailable(self) -> str | None:
        with LoggingIntercept(StringIO(), "pyomo", logging.WARNING):
            try:
                solver = pyo.SolverFactory(self.name)
                if not solver.available(exception_flag=False):
                    return "not installed, or not found by Pyomo"
                return None if solver.license_is_valid() else "not licensed"
            except Exception as error:  # each interface has its own
                return f"not usable by Pyomo ({error})"

    def _run(self, program: Program, controls: Controls) -> Outcome:
        model = _build(program, controls)
        with LoggingIntercept(StringIO(), "pyomo", logging.WARNING):
            try:
                results = self._results(model, controls.deadline)
                if found := len(results.solution) > 0 and results.solver.termination_condition not in _VERDICTS:
                    model.solutions.load_from(results)
            except Exception as error:  # each interface has its own
                if controls.deadline.expired:
                    return Outcome(Stop.LIMIT)
                needs = ", ".join(need.value for need in program.needs) or "linear constraints only"
                raise BilevelError(
                    f"{self.name} failed on this model, which has {needs}: {str(error).strip()[:300]}\n"
                    'Use solver="scip", which takes every encoding, or name none.'
                ) from error
        point = np.array([column.value or 0.0 for column in model.z.values()])[: program.width] if found else None
        ending = results.solver.termination_condition
        if controls.deadline.interrupted:  # the bound of a solver that was stopped from outside is not trusted
            return Outcome(Stop.LIMIT, point)
        if not self._family & (_PROVE_LINEAR if program.is_linear else _PROVE_NONLINEAR):
            return Outcome(Stop.CONVERGED if ending in _SOLVED and found else Stop.FAILED, point, verdict=str(ending))
        if ending in _VERDICTS:
            return Outcome(_VERDICTS[ending])
        stop = Stop.OPTIMAL if ending in _SOLVED else Stop.LIMIT if controls.deadline.expired or found else Stop.FAILED
        bound = -math.inf if stop is Stop.FAILED else reported_bound(results.problem[0].lower_bound)
        return Outcome(stop, point, bound + program.offset, verdict=str(ending))

    def _results(self, model: Any, deadline: Deadline) -> Any:
        """Pyomo has no way to stop a solver, so this reaches for the program or the library behind the interface."""
        solver = pyo.SolverFactory(self.name)
        limit = {"timelimit": max(1, math.ceil(deadline.remaining))} if math.isfinite(deadline.remaining) else {}
        if limit and (isinstance(solver, DirectOrPersistentSolver) or "baron" in self._family):  # which ignore that
            solver.options.update({_TIME_OPTIONS[each]: limit["timelimit"] for each in self._family & {*_TIME_OPTIONS}})
        if "cbc" in self._family and hasattr(model, "sets"):
            solver.options["preprocess"] = "off"  # CBC 2.10 aborts in its preprocessing of SOS1 constraints
        solver.options.update(self.options)
        if is_program := isinstance(solver, SystemCallSolver):
            solver._execute_command = partial(_execute, deadline=deadline)
        files = TempfileManager.push()
        try:
            with deadline.cancelling(partial(_cancel, solver)):
                results = solver.solve(model, load_solutions=False, **limit)
        finally:
            while TempfileManager.pop() is not files:  # a solve that fails leaves its own behind
                pass
        ending, library = results.solver.termination_condition, getattr(solver, "_solver_model", None)
        stopped = ending == _Ending.resourceInterrupt or getattr(library, "Status", None) == _GUROBI_INTERRUPTED
        if stopped and not is_program and self._family & {"scip", "gurobi"} and not deadline.expired:
            signal.raise_signal(signal.SIGINT)  # these two catch a Ctrl-C themselves, and keep it
        return results


def _execute(command: Any, deadline: Deadline) -> tuple[int, str]:
    """The exit code and output of a solver's program. If it overruns the deadline, it gets Ctrl-C, then a kill."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    script = command.get("script", "").encode()
    with subprocess.Popen(command.cmd, env=command.env, cwd=command.get("cwd"), **pipes) as process:
        try:
            for stage in range(3):
                if stage == 2 and sys.platform != "win32":
                    process.send_signal(signal.SIGINT)
                until = Deadline(_GRACE_SECONDS) if stage else deadline
                while not until.expired:
                    with suppress(subprocess.TimeoutExpired):
                        unsent, script = script, None
                        log = process.communicate(unsent, _POLL_SECONDS)[0]
                        return process.returncode, log.decode(errors="replace")
        finally:
            process.kill()
    return process.returncode, ""


def _cancel(solver: Any) -> None:
    if cancel := getattr(getattr(solver, "_solver_model", None), "cancelSolve", None):  # as HiGHS calls it
        cancel()


def _build(program: Program, controls: Controls) -> Any:
    """The objective lacks its offset. One idle column more keeps the model from being empty."""
    m = pyo.ConcreteModel()
    m.z = pyo.Var(range(program.width + 1), bounds=(0, 0))
    start = np.clip(np.zeros(program.width) if controls.start is None else controls.start, program.lower, program.upper)
    for j in range(program.width):
        m.z[j].bounds = finite_or_none(program.lower.item(j)), finite_or_none(program.upper.item(j))
        m.z[j].domain = pyo.Integers if program.integer[j] else pyo.Reals
        m.z[j].set_value(start.item(j), skip_validation=True)
    idle = m.z[program.width]
    m.objective = pyo.Objective(expr=as_pyomo(program.cost_function(), m.z) + idle)
    m.rows = pyo.ConstraintList()
    m.rows.add(idle == 0)
    for row in program.rows():
        body = idle if row.body.is_constant else as_pyomo(row.body, m.z)
        if row.lower == row.upper:
            m.rows.add(body == row.lower)
        elif not row.is_free:
            m.rows.add((finite_or_none(row.lower), body, finite_or_none(row.upper)))
    if sets := program.sos1.tolist():
        m.sets = pyo.SOSConstraint(range(len(sets)), rule=lambda _, k: [m.z[j] for j in sets[k]], sos=1)
    if pairs := program.complements.tolist():
        m.pairs = Complementarity(range(len(pairs)), rule=lambda _, k: complements(*(m.z[j] >= 0 for j in pairs[k])))
    return m
