"""One LP kept warm in HiGHS, for solving again with other costs or bounds."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.clock import Clock
from bilevel.solvers.highs import new_highs, stop_of
from bilevel.solvers.interface import Stop

_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies
_DEVEX = 1  # its cheap pricing: steepest edge spends longer on its weights than a warm solve takes


@dataclass(frozen=True)
class Vertex:
    stop: Stop
    point: Vector | None = None
    row_duals: Vector | None = None


class Simplex:
    """A new cost keeps the basis feasible and takes the primal simplex; new bounds take the dual."""

    def __init__(self, program: Program) -> None:
        self._highs = new_highs(program)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._cost = program.cost.copy()
        self._primal_feasible = False

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        self._primal_feasible = False

    def add_row(self, columns: Indices, values: Vector, lower: float, upper: float) -> None:
        self._highs.addRow(lower, upper, len(columns), columns.astype(np.int32), values)
        self._primal_feasible = False

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        self._highs.changeRowBounds(row, lower, upper)
        self._primal_feasible = False

    def drop_rows(self, rows: list[int]) -> None:
        """They are given in rising order, and those after them move up."""
        self._highs.deleteRows(len(rows), np.array(rows, dtype=np.int32))

    def save_basis(self) -> Any:
        """A token for `minimise` to start from."""
        return self._highs.getBasis()

    def basis_of(self, basic: Mask) -> Any:
        """A token for `minimise` to start from, in which these columns, and then rows, are basic."""
        kinds = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], dtype=object)
        statuses, basis = kinds[basic.astype(np.intp)].tolist(), highspy.HighsBasis()
        basis.col_status, basis.row_status = statuses[: len(self._cost)], statuses[len(self._cost) :]
        return basis

    def basic(self) -> Indices:
        """The basic columns at the last optimum, with row i counted as the i-th column after the last."""
        basic = self._highs.getBasicVariables()[1].astype(np.intp)
        return np.where(basic >= 0, basic, len(self._cost) - 1 - basic)

    def give_up_above(self, objective: float) -> None:
        """Let the dual simplex stop with `Stop.CUTOFF` once it has shown that the optimum is above this."""
        self._highs.setOptionValue("objective_bound", objective)

    def minimise(self, cost: Vector, clock: Clock, start: Any = None, duals: bool = True) -> Vertex:
        if clock.expired:
            return Vertex(Stop.LIMIT)
        highs = self._highs
        if len(changed := np.flatnonzero(cost != self._cost)):
            highs.changeColsCost(len(changed), changed.astype(np.int32), cost[changed])
            self._cost = cost.copy()
        if start is not None:
            highs.setBasis(start)
        presolved = not highs.getBasis().valid
        stop = self._run(_PRIMAL if self._primal_feasible else _DUAL, clock)
        if stop in (Stop.FAILED, Stop.INFEASIBLE_OR_UNBOUNDED) or (presolved and stop is Stop.INFEASIBLE):
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            stop = self._run(_PRIMAL, clock)
        self._primal_feasible = stop in (Stop.OPTIMAL, Stop.UNBOUNDED)
        if stop is not Stop.OPTIMAL:
            return Vertex(stop)
        solution = highs.getSolution()
        point = np.array(solution.col_value)[: len(cost)]
        return Vertex(stop, point, np.array(solution.row_dual) if duals else None)

    def _run(self, strategy: int, clock: Clock) -> Stop:
        self._highs.setOptionValue("simplex_strategy", strategy)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + clock.remaining)
        self._highs.run()
        return stop_of(self._highs)
