"""Turns a nearly complementary point into an exact one, and improves it locally.

Deciding every pair leaves an ordinary program, all of whose points are bilevel feasible. At its
optimum, a pair with both members zero may be decided the other way at no loss; doing so wherever
the reduced cost promises a gain, until none does, is a local search over the pieces.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.algorithms.state import Search
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.block_lp import BlockLp, Start
from bilevel.solvers.gurobi import Gurobi
from bilevel.solvers.interface import Controls, Solver, Stop
from bilevel.solvers.ipopt import Ipopt
from bilevel.solvers.registry import choose
from bilevel.solvers.scip import Scip
from bilevel.solvers.warm_lp import WarmLp

_MOST_SWITCHES = 20
_DRIFT = 1e-3  # relative: a refined point that is worse by more has left for another local optimum
_PIECE_SECONDS = 5.0  # for a piece that is not an LP, where a good point is enough


class PieceSearch:
    def __init__(
        self, search: Search, solver: Solver | None = None, mpec: Mpec | None = None, start: Start | None = None
    ) -> None:
        # The user's options are for the main solve, and another Pyomo solver would be slow to call so often.
        self._search, self._solver = search, type(solver)() if isinstance(solver, Scip | Gurobi) else None
        self._program, self._pairs = (mpec or search.mpec).program, search.mpec.pairs
        self._relaxation = self._program.linear_relaxation()
        self._start = start

    @cached_property
    def _simplex(self) -> BlockLp:
        return BlockLp(self._relaxation, self._start)

    def polish(self, point: Vector, deadline: Deadline) -> Vector | None:
        """The best point found on the pieces around this one, unless they cannot beat the incumbent."""
        binding = self._pairs.binding(point)
        if self._program.is_linear:
            binding, relaxed = self._descend(binding, deadline)
            if relaxed is not None:
                if self._program.objective(relaxed) >= self._search.best:
                    return None
                rounded, stuck = round_freely(self._program, relaxed)
                if not len(stuck):
                    return rounded
        return self.solve_piece(binding, deadline.part(at_most=_PIECE_SECONDS))

    def vertex_of(self, binding: Mask, deadline: Deadline) -> Vector | None:
        """The best point of a linear piece, if the warm LP has one whose integers can simply be rounded."""
        relaxed = self._simplex.minimise(self._relaxation.cost, deadline, self._pairs.decide(self._relaxation, binding))
        if relaxed.point is None:
            return None
        rounded, stuck = round_freely(self._program, relaxed.point)
        return None if len(stuck) else rounded

    def solve_piece(
        self, binding: Mask, deadline: Deadline, near: Vector | None = None, held: Indices | None = None
    ) -> Vector | None:
        """The best point of one piece, with its integers. An unbounded linear piece proves the problem unbounded.

        `near` is almost that point, and the columns `held` keep their values there.
        """
        search, piece = self._search, self._pairs.decide(self._program, binding)
        if near is not None and held is not None:
            piece = piece.holding(held, near[held])
        if near is not None and not piece.is_linear and (better := refined(piece, near, deadline)) is not None:
            return better
        solver, controls = choose(piece, self._solver), Controls(deadline, search.aim / 10)
        outcome = solver.solve(piece, controls)
        if outcome.point is None:
            return None
        if outcome.stop is Stop.UNBOUNDED and piece.is_linear:
            # A solver's "infeasible or unbounded" is not enough: the simplex must find the ray.
            if WarmLp(piece.linear_relaxation()).minimise(piece.cost, deadline).stop is Stop.UNBOUNDED:
                search.prove_unbounded(outcome.point)
        elif piece.integer.any():
            # An integer that is whole only to a tolerance may hold a big-M of the user's ajar.
            whole = np.round(outcome.point)
            lower, upper = (np.where(piece.integer, whole, side) for side in (piece.lower, piece.upper))
            exact = replace(piece, lower=lower, upper=upper, integer=np.zeros_like(piece.integer))
            if (point := solver.solve(exact, controls).point) is not None:
                return point
        return outcome.point

    def _descend(self, binding: Mask, deadline: Deadline) -> tuple[Mask, Vector | None]:
        relaxation, pairs = self._relaxation, self._pairs
        best, best_binding, value = None, binding, np.inf
        for _ in range(_MOST_SWITCHES):
            vertex = self._simplex.minimise(relaxation.cost, deadline, pairs.decide(relaxation, binding))
            if vertex.point is None:
                break
            point = vertex.point
            if (reached := relaxation.objective(point)) < value - tolerances.ZERO:
                best, best_binding, value, stalled = point, binding, reached, 0
            elif (stalled := stalled + 1) > 2:
                break
            reduced = relaxation.cost - relaxation.matrix.T @ vertex.row_duals
            both_zero = np.maximum(pairs.slacks(point), point[pairs.multiplier]) <= tolerances.FEASIBILITY
            gain = np.where(binding, pairs.direction * reduced[pairs.column], reduced[pairs.multiplier])
            switch = both_zero & (gain < -tolerances.ZERO)
            if not switch.any():
                break
            binding = binding ^ switch
        return best_binding, best


def refined(piece: Program, near: Vector, deadline: Deadline) -> Vector | None:
    """A global solver's point has only as many digits as its gap asks for. Ipopt supplies the rest."""
    integers = np.flatnonzero(piece.integer)
    smooth = replace(piece.holding(integers, np.round(near[integers])), integer=np.zeros_like(piece.integer))
    functions = piece.nonlinear_parts
    if any(atom.name == "abs" for function in functions for atom in function.atoms()):
        return None
    outcome, value = Ipopt().solve(smooth, Controls(deadline, start=near)), piece.objective(near)
    if outcome.stop is not Stop.CONVERGED or outcome.point is None:
        return None
    return outcome.point if piece.objective(outcome.point) <= value + _DRIFT * max(1.0, abs(value)) else None


def round_freely(program: Program, point: Vector, leeway: float = tolerances.FEASIBILITY) -> tuple[Vector, Indices]:
    """Round each integer that can be rounded without breaking a row. Also gives those that cannot."""
    point = point.copy()
    fractional = np.flatnonzero(program.integer & (point != np.round(point)))
    if not len(fractional):
        return point, fractional
    matrix, activity, stuck = program.matrix[:, fractional].tocsc(), program.matrix @ point, []
    for place, column in enumerate(fractional):
        entries = slice(matrix.indptr[place], matrix.indptr[place + 1])
        rows, level = matrix.indices[entries], point[column]
        for whole in sorted((np.floor(level), np.ceil(level)), key=lambda whole: abs(whole - level)):
            moved = activity[rows] + matrix.data[entries] * (whole - level)
            excess = np.maximum(program.row_lower[rows] - moved, moved - program.row_upper[rows])
            dearer = program.cost[column] * (whole - level) > tolerances.FEASIBILITY
            inside = program.lower[column] <= whole <= program.upper[column]
            if inside and not dearer and (excess <= leeway).all():
                activity[rows], point[column] = moved, whole
                break
        else:
            stuck.append(column)
    return point, np.array(stuck, dtype=np.intp)
