"""One LP kept warm in HiGHS, for solving again with other costs or bounds."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.deadline import Deadline
from bilevel.solvers.highs import new_highs, run, stop_of
from bilevel.solvers.interface import Stop

_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies
_DEVEX = 1  # its cheap pricing: steepest edge spends longer on its weights than a warm solve takes


@dataclass(frozen=True)
class Vertex:
    stop: Stop
    point: Vector | None = None
    row_duals: Vector | None = None


class WarmLp:
    """A new cost keeps the basis feasible and takes the primal simplex; new bounds take the dual."""

    def __init__(self, program: Program, feasible_basis: Any = None) -> None:
        self._highs = new_highs(program)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._cost, self._bounds = program.cost.copy(), (program.lower, program.upper)
        self._primal_feasible = feasible_basis is not None
        if feasible_basis is not None:
            self._highs.setBasis(feasible_basis)

    @staticmethod
    def empty() -> "WarmLp":
        """An LP to add columns and rows to. They must be well scaled."""
        none = np.zeros(0)
        simplex = WarmLp(Program(none, none, none > 0, sparse.csr_array((0, 0)), none, none, none))
        simplex._highs.clearModel()
        simplex._highs.setOptionValue("presolve", "off")
        simplex._highs.setOptionValue("simplex_scale_strategy", 0)
        return simplex

    def add_columns(self, transposed: sparse.csr_array, cost: Vector, lower: Vector, upper: Vector) -> None:
        """Each row of `transposed` is a new column."""
        self._highs.addCols(len(cost), cost, lower, upper, *_packed(transposed))
        self._cost = np.append(self._cost, cost)

    def add_rows(self, matrix: sparse.csr_array, lower: Vector, upper: Vector) -> None:
        self._highs.addRows(len(lower), lower, upper, *_packed(matrix))
        self._primal_feasible = False

    def set_range(self, column: int, lower: float, upper: float) -> None:
        """Of one column that was added."""
        self._highs.changeColBounds(column, lower, upper)
        self._primal_feasible = False

    def set_bounds(self, lower: Vector, upper: Vector) -> bool:
        """Of all columns that the LP began with. HiGHS is told only of those that change. Says whether any did."""
        if len(changed := np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1]))):
            self._highs.changeColsBounds(len(changed), changed.astype(np.int32), lower[changed], upper[changed])
            self._bounds, self._primal_feasible = (lower.copy(), upper.copy()), False
        return bool(len(changed))

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        self._highs.changeRowBounds(row, lower, upper)
        self._primal_feasible = False

    def set_coefficients(self, rows: Indices, columns: Indices, values: Vector) -> None:
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._highs.changeCoeff(*entry)
            self._primal_feasible = False

    def drop_rows(self, rows: list[int]) -> None:
        """They are given in rising order, and those after them move up."""
        self._highs.deleteRows(len(rows), np.array(rows, dtype=np.int32))

    def begin_with_primal(self) -> None:
        """For the next solve."""
        self._primal_feasible = True

    def forget(self) -> None:
        """So that the next solve starts afresh."""
        self._highs.clearSolver()

    def save_basis(self) -> Any:
        """A token for `minimise` to start from."""
        return self._highs.getBasis()

    @property
    def shape(self) -> tuple[int, int]:
        return self._highs.getNumRow(), self._highs.getNumCol()

    def extended(self, basic: Indices, shape: tuple[int, int]) -> Any:
        """A token for what `basic` gave when the LP had that shape. Later rows are basic, and later columns not."""
        (height, width), (now_height, now_width) = shape, self.shape
        mask = np.arange(now_width + now_height) >= now_width + height
        mask[np.where(basic < width, basic, basic + now_width - width)] = True
        basis = self.basis_of(mask)
        basis.valid, basis.alien = True, False
        return basis

    def basis_of(self, basic: Mask) -> Any:
        """A token for `minimise` to start from, in which these columns, and then rows, are basic."""
        kinds = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], dtype=object)
        statuses, basis = kinds[basic.astype(np.intp)].tolist(), highspy.HighsBasis()
        basis.col_status, basis.row_status = statuses[: len(self._cost)], statuses[len(self._cost) :]
        return basis

    def basic(self) -> Indices:
        """The basic columns at the last optimum, with row i counted as the i-th column after the last."""
        if not self._highs.getNumNz():  # HiGHS would crash
            return len(self._cost) + np.arange(self._highs.getNumRow())
        basic = self._highs.getBasicVariables()[1].astype(np.intp)
        return np.where(basic >= 0, basic, len(self._cost) - 1 - basic)

    def ray(self) -> Vector | None:
        """After `Stop.INFEASIBLE`, multipliers of the rows that show it."""
        if not self._highs.getNumNz():  # HiGHS then sees it at a glance, and keeps no ray
            lp = self._highs.getLp()
            ray = (np.array(lp.row_lower_) > 0) * 1.0 - (np.array(lp.row_upper_) < 0)
            return ray if ray.any() else None
        _, found, ray = self._highs.getDualRay()
        return ray if found and ray.any() else None

    def give_up_above(self, objective: float) -> None:
        """Let the dual simplex stop with `Stop.CUTOFF` once it has shown that the optimum is above this."""
        self._highs.setOptionValue("objective_bound", objective)

    def minimise(self, cost: Vector, deadline: Deadline, start: Any = None, duals: bool = True) -> Vertex:
        if deadline.expired:
            return Vertex(Stop.LIMIT)
        highs = self._highs
        if len(changed := np.flatnonzero(cost != self._cost)):
            highs.changeColsCost(len(changed), changed.astype(np.int32), cost[changed])
            self._cost = cost.copy()
        if start is not None:
            highs.setBasis(start)
        presolved = not highs.getBasis().valid
        stop = self._run(_PRIMAL if self._primal_feasible else _DUAL, deadline)
        if stop in (Stop.FAILED, Stop.INFEASIBLE_OR_UNBOUNDED) or (presolved and stop is Stop.INFEASIBLE):
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            stop = self._run(_PRIMAL, deadline)
        self._primal_feasible = stop in (Stop.OPTIMAL, Stop.UNBOUNDED)
        if stop is not Stop.OPTIMAL:
            return Vertex(stop)
        solution = highs.getSolution()
        point = np.array(solution.col_value)[: len(cost)]
        return Vertex(stop, point, np.array(solution.row_dual) if duals else None)

    def _run(self, strategy: int, deadline: Deadline) -> Stop:
        self._highs.setOptionValue("simplex_strategy", strategy)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + deadline.remaining)
        run(self._highs, deadline)
        return stop_of(self._highs)


def _packed(matrix: sparse.csr_array) -> tuple[int, Any, Any, Vector]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
