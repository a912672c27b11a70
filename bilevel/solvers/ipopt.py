"""Ipopt, a local solver for smooth programs, as it comes inside CasADi."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Need, Program
from bilevel.deadline import Deadline
from bilevel.solvers.casadi_functions import as_functions
from bilevel.solvers.interface import Controls, Outcome, Solver, Stop

_SETTINGS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or it reads any ipopt.opt in the working folder
    "tol": tolerances.LOCAL,
    "constr_viol_tol": tolerances.LOCAL,
    "compl_inf_tol": tolerances.LOCAL,
    "acceptable_tol": tolerances.MIP_FEASIBILITY,
    "acceptable_constr_viol_tol": tolerances.FEASIBILITY,
    "bound_relax_factor": tolerances.LOCAL / 10,
    "honor_original_bounds": "yes",
    "max_iter": 1000,
    "mu_strategy": "adaptive",
    "mumps_pivot_order": 2,  # minimum fill. METIS, the default, has corrupted memory
    "mumps_mem_percent": 100,  # Ipopt asks for more when it must, and the default is slow to clear
}
_WARM = {
    "warm_start_init_point": "yes",
    **{f"warm_start_{name}": tolerances.WARM_START_PUSH for name in ("bound_push", "bound_frac", "mult_bound_push")},
    **{f"warm_start_slack_{name}": tolerances.WARM_START_PUSH for name in ("bound_push", "bound_frac")},
}
_CLOSER = {"mu_strategy": "monotone", "acceptable_iter": 5, "max_iter": 30}
_CLOSER |= {"mu_init": tolerances.FINAL_BARRIER, "compl_inf_tol": tolerances.FINAL_COMPLEMENTARITY}
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")


class Compiled:
    """A program's functions and derivatives, which serve again while only its bounds change."""

    def __init__(self, program: Program) -> None:
        self._parts = program.matrix, program.cost, program.nonlinear_rows, program.nonlinear_cost
        self.derivatives = as_functions(program)
        self.nlp = self.derivatives.pop("nlp")
        functions = program.nonlinear_parts
        self.max_shift = np.full(program.width, tolerances.ACTIVE / 10)
        """How far each column may be moved onto a bound. A log or a root may have no slope there."""
        self.max_shift[list(program.nonlinear_cost.columns())] = tolerances.FEASIBILITY
        self.max_shift[[j for row in program.nonlinear_rows.values() for j in row.columns()]] = 10 * tolerances.LOCAL
        self.max_shift[[j for f in functions for atom in f.atoms() if atom.has_edge for j in atom.columns]] = 0.0

    def serves(self, program: Program) -> bool:
        parts = program.matrix, program.cost, program.nonlinear_rows, program.nonlinear_cost
        return all(mine is theirs for mine, theirs in zip(self._parts, parts, strict=True))


class InteriorPoint(Solver):
    """What both ways to reach Ipopt share."""

    takes = frozenset({Need.NONLINEAR})
    is_global = False

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(options)
        self._compiled: Compiled | None = None

    def _run(self, program: Program, controls: Controls) -> Outcome:
        if self._compiled is None or not self._compiled.serves(program):
            self._compiled = Compiled(program)
        equations = program.row_lower == program.row_upper
        if equations.sum() > (program.lower < program.upper).sum():  # Ipopt would refuse, even if they agree
            room = tolerances.LOCAL * equations
            program = replace(program, row_lower=program.row_lower - room, row_upper=program.row_upper + room)
        start = np.clip(
            np.zeros(program.width) if controls.start is None else controls.start, program.lower, program.upper
        )
        settings = {**_SETTINGS, **_hints(controls), **self.options}
        duals = controls.duals or (np.zeros(program.height), np.zeros(program.width))
        outcome = self._iterate(self._compiled, program, start, duals, settings, controls.deadline)
        if outcome.point is not None and not np.isfinite(outcome.point).all():
            return Outcome(Stop.FAILED, verdict=outcome.verdict)
        if outcome.stop is Stop.CONVERGED and controls.tolerance is None:
            assert outcome.point is not None and outcome.duals is not None
            on_a_path = controls.duals is not None and controls.barrier is None
            if not on_a_path and _lacks_strict_complementarity(outcome, program):
                settings |= _WARM | _CLOSER | self.options
                closer = self._iterate(
                    self._compiled, program, outcome.point, outcome.duals, settings, controls.deadline
                )
                outcome = closer if closer.stop is Stop.CONVERGED else outcome
            return _on_bounds(outcome, program, self._compiled)
        return (
            replace(outcome, stop=Stop.LIMIT) if outcome.stop is Stop.FAILED and controls.deadline.expired else outcome
        )

    @abstractmethod
    def _iterate(
        self,
        compiled: Compiled,
        program: Program,
        start: Vector,
        duals: tuple[Vector, Vector],
        settings: dict[str, Any],
        deadline: Deadline,
    ) -> Outcome: ...


def _hints(controls: Controls) -> dict[str, Any]:
    hints: dict[str, Any] = dict(_WARM) if controls.duals else {}
    if controls.barrier is not None:
        hints |= {"mu_strategy": "monotone", "mu_init": controls.barrier, "nlp_scaling_method": "none"}
    if controls.tolerance is not None:
        hints |= dict.fromkeys(("tol", "constr_viol_tol", "compl_inf_tol"), controls.tolerance)
    if controls.iterations is not None:
        hints["max_iter"] = controls.iterations
    return hints


def _lacks_strict_complementarity(outcome: Outcome, program: Program) -> bool:
    """Whether a column is off a bound that has a dual. Where both would be zero, each is the root of the barrier."""
    assert outcome.point is not None and outcome.duals is not None
    distance = np.abs(outcome.point - np.where(outcome.duals[1] > 0, program.lower, program.upper))
    return bool((np.minimum(distance, np.abs(outcome.duals[1])) > tolerances.ZERO).any())


def _on_bounds(outcome: Outcome, program: Program, compiled: Compiled) -> Outcome:
    """An interior point ends just short of the bounds that bind. This puts it on them, where no row minds.

    It also clears what the barrier leaves of the duals of rows that do not bind.
    """
    assert outcome.point is not None and outcome.duals is not None
    bound = np.where(outcome.duals[1] > 0, program.lower, program.upper)
    distance = np.abs(outcome.point - bound)
    binds = distance <= np.minimum(np.abs(outcome.duals[1]), compiled.max_shift)
    bodies, jacobian = compiled.derivatives["jac_g"](outcome.point, [])
    slopes, levels = jacobian.sparse().tocoo(), bodies.full().ravel()
    sizes, largest = np.abs(slopes.data), np.zeros(program.height)
    np.maximum.at(largest, slopes.row, sizes * np.abs(outcome.point[slopes.col]))
    allowed = np.maximum(tolerances.CERTIFICATE / 4 * largest, tolerances.FEASIBILITY)
    binds[slopes.col[sizes * np.where(binds, distance, 0.0)[slopes.col] > allowed[slopes.row]]] = False
    loose = np.minimum(levels - program.row_lower, program.row_upper - levels) > tolerances.ACTIVE
    row_duals = np.where(loose & (np.abs(outcome.duals[0]) <= 10 * tolerances.LOCAL), 0.0, outcome.duals[0])
    return replace(outcome, point=np.where(binds, bound, outcome.point), duals=(row_duals, outcome.duals[1]))


class Ipopt(InteriorPoint):
    name, title, package = "ipopt", "Ipopt", "casadi"

    def _iterate(
        self,
        compiled: Compiled,
        program: Program,
        start: Vector,
        duals: tuple[Vector, Vector],
        settings: dict[str, Any],
        deadline: Deadline,
    ) -> Outcome:
        import casadi

        watch = _watch_class()(deadline)
        quiet = dict.fromkeys(("print_time", "inputs_check", "show_eval_warnings", "calc_lam_p"), False)
        options = {**quiet, **compiled.derivatives, "no_nlp_grad": True, "iteration_callback": watch, "ipopt": settings}
        try:
            solver = casadi.nlpsol("ipopt", "ipopt", compiled.nlp, options)
        except RuntimeError as error:
            if not self.options:
                raise
            raise self.bad_options(str(error).splitlines()[-1].rpartition(": ")[2]) from error
        limits = {"lbx": program.lower, "ubx": program.upper, "lbg": program.row_lower, "ubg": program.row_upper}
        answer = solver(x0=start, lam_g0=-duals[0], lam_x0=-duals[1], **limits)
        point, rows, columns = (answer[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
        verdict = solver.stats()["return_status"]
        stop = Stop.CONVERGED if verdict in _CONVERGED else Stop.FAILED
        return Outcome(stop, point, duals=(-rows, -columns), verdict=verdict.replace("_", " ").lower())


@cache
def _watch_class() -> Any:
    import casadi

    class Watch(casadi.Callback):
        """Called at each iteration; stops Ipopt at the deadline."""

        def __init__(self, deadline: Deadline) -> None:
            super().__init__()
            self._deadline = deadline
            self.construct("watch", {})

        def get_n_in(self) -> int:
            return int(casadi.nlpsol_n_out())

        def get_sparsity_in(self, _: int) -> Any:
            return casadi.Sparsity(0, 0)

        def eval(self, _: Any) -> list[int]:
            return [int(self._deadline.expired)]

    return Watch
