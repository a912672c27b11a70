"""Outer approximation of a convex quadratic objective, which is what quadratic costs make of price × quantity.

Each square is replaced by tangents, which lie below it, so the bound of the linear tree holds. They are dense at the
incumbent and thin out with the distance. Where the tree finds a point that they underestimate, tangents are added
there, and the tree starts again. When it first stalls, the linear problem is also bounded by Lagrangian decomposition.
"""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.sum_of_squares import SumOfSquares
from bilevel.algorithms import requirements
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.methods.lagrangian.method import decompose
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.algorithms.tree.branch_and_bound import BranchAndBound
from bilevel.deadline import Deadline


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if not structure.is_convex or structure.fact(_squares) is None:
        return "the KKT reformulation is not a convex quadratic program with complementarity pairs"
    return requirements.default_solver(structure, options)


def _squares(structure: Structure) -> SumOfSquares | None:
    return SumOfSquares.of(structure.kkt.program)


def run(search: Search, deadline: Deadline) -> None:
    kkt, state, squares, seen = search.kkt, search.state, search.structure.fact(_squares), list[Vector]()
    assert squares is not None
    _solve_incumbents_piece(kkt, deadline)
    may_decompose = not search.structure.is_part
    for _ in range(settings.outer_approximation_restarts):
        centre, mpec = state.incumbent, kkt.mpec
        linear = squares.below(mpec.program, _linearisation_points(kkt, squares, seen))
        tree = BranchAndBound(kkt, deadline, below := replace(mpec, program=linear))
        for nodes in itertools.count(settings.nodes_between_tangents, settings.nodes_between_tangents):
            tree.run(deadline, nodes)
            if may_decompose and tree.has_stalled(settings.early_stall) and not tree.exhausted:
                may_decompose = False
                decompose(kkt, below, partial(tree.forecast, deadline), deadline)
            if tree.exhausted or kkt.is_finished or deadline.expired or state.incumbent is not centre:
                break
        if state.incumbent is not centre:
            _solve_incumbents_piece(kkt, deadline)
        elif not tree.underrated:
            break
        seen += [squares.forms @ point[: mpec.program.width] for point in tree.underrated]
        if kkt.is_finished or deadline.expired:
            break


def _solve_incumbents_piece(kkt: MpecState, deadline: Deadline) -> None:
    """A point whose objective is within ε of a smooth optimum may still be √ε away from it."""
    if math.isfinite(kkt.best) and (point := kkt.point) is not None:
        exact = PieceSearch(kkt).solve_piece(kkt.mpec.pairs.binding(point), deadline, point)
        if exact is not None:
            kkt.submit_point(exact, "outer approximation")


def _linearisation_points(kkt: MpecState, squares: SumOfSquares, seen: list[Vector]) -> list[Vector]:
    values = [*np.linspace(squares.lower, squares.upper, settings.even_tangents), *seen]
    if (point := kkt.point) is not None:
        centre = squares.forms @ point
        # Between tangents that are h apart, a square is underestimated by at most h²/4.
        nearest = 2 * math.sqrt(settings.tangent_error_share * kkt.allowance / len(centre))
        widest = (squares.upper - squares.lower).max()
        count = math.ceil(math.log(1 + widest / nearest, settings.tangent_spacing_growth))
        distances = nearest * np.cumsum(settings.tangent_spacing_growth ** np.arange(count))
        values += [centre, *(centre + sign * distance for distance in distances for sign in (-1, 1))]
    return list(np.array(values).T)
