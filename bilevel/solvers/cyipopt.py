"""The system's own Ipopt through cyipopt, with derivatives from CasADi. It is used only when named."""

from typing import Any

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Outcome, Stop
from bilevel.solvers.ipopt import Compiled, InteriorPoint

_CONVERGED = (0, 1, 6)  # Ipopt's codes for solved, acceptable, and a square system solved


class Cyipopt(InteriorPoint):
    name, title, package = "cyipopt", "cyipopt", "cyipopt"

    def _iterate(
        self,
        compiled: Compiled,
        program: Program,
        start: Vector,
        duals: tuple[Vector, Vector],
        settings: dict[str, Any],
        deadline: Deadline,
    ) -> Outcome:
        import cyipopt

        limits = program.lower, program.upper, program.row_lower, program.row_upper
        problem = cyipopt.Problem(program.width, program.height, _Callbacks(compiled, deadline), *limits)
        for name, value in {"check_derivatives_for_naninf": "yes", **settings}.items():
            try:
                problem.add_option(name, value)
            except TypeError as error:
                raise self.bad_options(f"it does not take {name}={value!r}") from error
        point, found = problem.solve(start, -duals[0], np.maximum(duals[1], 0.0), np.maximum(-duals[1], 0.0))
        stop = Stop.CONVERGED if found["status"] in _CONVERGED else Stop.FAILED
        verdict = found["status_msg"].decode().partition(".")[0].lower()
        return Outcome(stop, point, duals=(-found["mult_g"], found["mult_x_L"] - found["mult_x_U"]), verdict=verdict)


class _Callbacks:
    """Under the names that cyipopt calls."""

    def __init__(self, compiled: Compiled, deadline: Deadline) -> None:
        self._nlp, self._derivatives, self._deadline = compiled.nlp, compiled.derivatives, deadline

    def objective(self, point: Vector) -> float:
        return float(self._nlp(point, [])[0])

    def constraints(self, point: Vector) -> Any:
        return self._nlp(point, [])[1].full().ravel()

    def gradient(self, point: Vector) -> Any:
        return self._derivatives["grad_f"](point, [])[1].full().ravel()

    def jacobian(self, point: Vector) -> Any:
        return self._derivatives["jac_g"](point, [])[1].nonzeros()

    def jacobianstructure(self) -> Any:
        return tuple(np.array(each, dtype=int) for each in self._derivatives["jac_g"].sparsity_out(1).get_triplet())

    def hessian(self, point: Vector, duals: Vector, weight: float) -> Any:
        return self._derivatives["hess_lag"](point, [], weight, duals).nonzeros()

    def hessianstructure(self) -> Any:
        """CasADi's upper triangle, read as the lower."""
        rows, columns = self._derivatives["hess_lag"].sparsity_out(0).get_triplet()
        return np.array(columns, dtype=int), np.array(rows, dtype=int)

    def intermediate(self, *_: Any) -> bool:
        return not self._deadline.expired
