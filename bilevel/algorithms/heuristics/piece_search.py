"""Local search over the pieces of an MPEC, which turns a nearly complementary point into an exact one.

A *piece* fixes one member of every pair at zero. It is an ordinary program, all of whose points are bilevel feasible.
At its optimum, a biactive pair may be fixed the other way at no loss. The search does so wherever the reduced cost
promises a gain, until none does.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.algorithms.heuristics.rounding import round_freely
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.block_lp import BlockLp, Start
from bilevel.solvers.gurobi import Gurobi
from bilevel.solvers.interface import Controls, Solver, Stop
from bilevel.solvers.ipopt import Ipopt
from bilevel.solvers.registry import choose
from bilevel.solvers.scip import Scip
from bilevel.solvers.warm_lp import WarmLp


class PieceSearch:
    def __init__(
        self, kkt: MpecState, solver: Solver | None = None, mpec: Mpec | None = None, start: Start | None = None
    ) -> None:
        # The user's options are for the main solve, and another Pyomo solver would be slow to call so often.
        self._kkt, self._solver = kkt, type(solver)() if isinstance(solver, Scip | Gurobi) else None
        self._program, self._pairs = (mpec or kkt.mpec).program, kkt.mpec.pairs
        self._relaxation = self._program.linear_relaxation()
        self._start = start

    @cached_property
    def _lp(self) -> BlockLp:
        return BlockLp(self._relaxation, self._start)

    def polish(self, point: Vector, deadline: Deadline) -> Vector | None:
        """The best point found on the pieces around this one, unless they cannot beat the incumbent."""
        binding = self._pairs.binding(point)
        if self._program.is_linear:
            binding, relaxed = self.descend(binding, deadline)
            if relaxed is not None:
                if self._program.objective(relaxed) >= self._kkt.best:
                    return None
                if (whole := self._dive(binding, relaxed, deadline)) is not None:
                    return whole
        return self.solve_piece(binding, deadline.part(at_most=settings.piece_seconds))

    def submit_polished(self, point: Vector, source: str, deadline: Deadline) -> bool:
        """Submit the best point around this one, which is feasible unless it has fractional integers."""
        rounded, stuck = round_freely(self._program, point)
        polished = self.polish(point, deadline) if self._program.is_linear or len(stuck) else None
        points = [each for each in (polished, None if len(stuck) else rounded) if each is not None]
        return any(self._kkt.submit_point(each, source) for each in sorted(points, key=self._program.objective))

    def _dive(self, binding: Mask, point: Vector, deadline: Deadline) -> Vector | None:
        """Fix the integers that cannot simply be rounded, the most nearly whole first, and descend after each."""
        within = self._relaxation
        for _ in range(settings.piece_dive_depth):
            rounded, stuck = round_freely(self._program, point)
            if not len(stuck):
                return rounded
            column = stuck[[np.abs(point[stuck] - np.round(point[stuck])).argmin()]]
            sides = [within.holding(column, way(point[column])) for way in (np.floor, np.ceil)]
            tried = [(side, *self.descend(binding, deadline, side)) for side in sides]
            if not (feasible := [(side, piece, best) for side, piece, best in tried if best is not None]):
                break
            within, binding, point = min(feasible, key=lambda each: self._program.objective(each[2]))
        return None

    def vertex_of(self, binding: Mask, deadline: Deadline) -> Vector | None:
        """The best point of a linear piece, if the warm LP has one whose integers can simply be rounded."""
        relaxed = self._lp.minimise(self._relaxation.cost, deadline, self._pairs.decide(self._relaxation, binding))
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
        kkt, piece = self._kkt, self._pairs.decide(self._program, binding)
        if near is not None and held is not None:
            piece = piece.holding(held, near[held])
        if near is not None and not piece.is_linear and (better := refined(piece, near, deadline)) is not None:
            return better
        solver, controls = choose(piece, self._solver), Controls(deadline, kkt.aim / 10)
        outcome = solver.solve(piece, controls)
        if outcome.point is None:
            return None
        if outcome.stop is Stop.UNBOUNDED and piece.is_linear:
            # A solver's "infeasible or unbounded" is not enough: the simplex must find the ray.
            if WarmLp(piece.linear_relaxation()).minimise(piece.cost, deadline).stop is Stop.UNBOUNDED:
                kkt.submit_unbounded(outcome.point)
        elif piece.integer.any():
            # An integer that is whole only to a tolerance may hold a big-M of the user's ajar.
            whole = np.round(outcome.point)
            lower, upper = (np.where(piece.integer, whole, side) for side in (piece.lower, piece.upper))
            exact = replace(piece, lower=lower, upper=upper, integer=np.zeros_like(piece.integer))
            if (point := solver.solve(exact, controls).point) is not None:
                return point
        return outcome.point

    def descend(self, binding: Mask, deadline: Deadline, within: Program | None = None) -> tuple[Mask, Vector | None]:
        """The best piece reached and its optimum, with integers relaxed. `within` has other bounds on the columns."""
        relaxation, pairs = within or self._relaxation, self._pairs
        best, best_binding, value = None, binding, np.inf
        for _ in range(settings.piece_switches):
            vertex = self._lp.minimise(relaxation.cost, deadline, pairs.decide(relaxation, binding))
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
    return (
        outcome.point
        if piece.objective(outcome.point) <= value + tolerances.REFINEMENT_DRIFT * max(1.0, abs(value))
        else None
    )
