"""HiGHS, for LPs and MILPs."""

import math
import os
from collections import deque
from typing import Any

import highspy
import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Need, Program
from bilevel.deadline import Deadline
from bilevel.parallel.solver_threads import run_cancellable
from bilevel.solvers.interface import LONG_LP_NONZEROS, Controls, Outcome, Solver, Stop, reported_bound

_Status = highspy.HighsModelStatus
_STOPS = {
    _Status.kOptimal: Stop.OPTIMAL,
    _Status.kInfeasible: Stop.INFEASIBLE,
    _Status.kUnbounded: Stop.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: Stop.INFEASIBLE_OR_UNBOUNDED,
    _Status.kObjectiveBound: Stop.CUTOFF,
    _Status.kTimeLimit: Stop.LIMIT,
    _Status.kInterrupt: Stop.LIMIT,
    _Status.kSolutionLimit: Stop.LIMIT,
    _Status.kObjectiveTarget: Stop.LIMIT,
}
_FEASIBLE = 2  # HiGHS's code for the status of a solution
_REFUSED = {
    "objective_bound": "it would call a feasible model infeasible",
    "solve_relaxation": "it would ignore integrality and give no valid bound",
}

if hasattr(os, "register_at_fork"):
    # HiGHS's threads are not copied, and the copy would wait for them for ever. The next run starts new ones.
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))


def new_highs(program: Program) -> Any:
    """A silent HiGHS that holds the program. It gets one idle column more, as it will not solve none."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if (np.abs(program.matrix.data) <= tolerances.HIGHS_DROPS).any():
        # Only then: with this setting HiGHS can take seconds to confirm that an LP is infeasible.
        highs.setOptionValue("small_matrix_value", tolerances.HIGHS_KEEPS)
    highs.setOptionValue("primal_feasibility_tolerance", tolerances.FEASIBILITY)
    highs.setOptionValue("dual_feasibility_tolerance", tolerances.FEASIBILITY)
    if not program.width:
        program = program.with_columns(np.zeros(1), np.zeros(1))
    matrix = program.matrix.tocsc()
    highs.passModel(
        program.width,
        program.height,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integer.astype(np.int32),
    )
    return highs


def run(highs: Any, deadline: Deadline) -> None:
    """HiGHS reads its time limit as it goes, so Ctrl-C can end an LP without a callback at each iteration."""
    with deadline.cancelling(lambda: highs.setOptionValue("time_limit", 0.0)):
        _run_on_its_threads(highs)


def _run_on_its_threads(highs: Any) -> None:
    """HiGHS refuses to run if its option `threads` differs from the number that the calling thread has started."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
        highspy.Highs.resetGlobalScheduler(True)


def stop_of(highs: Any) -> Stop:
    return _STOPS.get(highs.getModelStatus(), Stop.FAILED)


class Highs(Solver):
    name, title, package = "highs", "HiGHS", "highspy"
    takes = frozenset({Need.INTEGER})

    def _run(self, program: Program, controls: Controls) -> Outcome:
        highs = new_highs(program)
        highs.setOptionValue("mip_rel_gap", controls.relative_gap)
        highs.setOptionValue("mip_abs_gap", controls.absolute_gap)
        highs.setOptionValue("mip_feasibility_tolerance", tolerances.MIP_FEASIBILITY)
        highs.setOptionValue("time_limit", controls.deadline.remaining)
        for name, value in self.options.items():
            if name in _REFUSED and value is not False:
                raise self.bad_options(f"with {name}, {_REFUSED[name]}")
            if not isinstance(value, str | int | float) or highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise self.bad_option(name, [each for each in dir(highs.getOptions()) if not each.startswith("_")])
        integer = bool(program.integer.any())
        if integer:
            highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(controls.deadline.expired))
        if integer and controls.start is not None:
            highs.setSolution(program.width, np.arange(program.width, dtype=np.int32), controls.start)
        if not integer:
            run(highs, controls.deadline)
        elif program.matrix.nnz < LONG_LP_NONZEROS:
            _run_on_its_threads(highs)
        else:
            best = deque[Vector | None]([None], maxlen=1)
            highs.cbMipImprovingSolution.subscribe(lambda event: best.append(np.array(event.data_out.mip_solution)))
            if not run_cancellable(lambda: _run_on_its_threads(highs), lambda: None, controls.deadline, leave=True):
                return Outcome(Stop.LIMIT, best[0])
        if stop_of(highs) not in (Stop.OPTIMAL, Stop.LIMIT):
            # Presolve has called feasible, unbounded programs infeasible, so such a verdict is given without it.
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            run(highs, controls.deadline)
        stop, info = stop_of(highs), highs.getInfo()
        found = info.primal_solution_status == _FEASIBLE or stop is Stop.OPTIMAL
        point = np.array(highs.getSolution().col_value)[: program.width] if found else None
        if integer and stop in (Stop.OPTIMAL, Stop.LIMIT):
            return Outcome(stop, point, reported_bound(info.mip_dual_bound))
        return Outcome(stop, point, info.objective_function_value if stop is Stop.OPTIMAL else -math.inf)
