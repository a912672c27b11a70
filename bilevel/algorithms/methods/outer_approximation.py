"""Branching for a convex quadratic objective, which is what quadratic costs make of price × quantity.

Each square is replaced by tangents, which lie below it, so the linear tree's bound holds. They are
dense at the best point and thin out with the distance. Where the tree finds a point that they
underrate, tangents are added there, and the search begins again.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.sum_of_squares import SumOfSquares
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.state import Search
from bilevel.algorithms.tree.branch_and_bound import BranchAndBound
from bilevel.deadline import Deadline

_GROWTH = 1.6  # of the distance from one tangent to the next
_EVEN = 9  # tangents spread over a square's whole range
_ERROR_SHARE = 0.1  # of the allowed gap, for what the tangents miss near the best point
_NODES_PER_LOOK = 25
_MOST_TREES = 30


def branch_on_tangents(search: Search, squares: SumOfSquares, deadline: Deadline) -> None:
    mpec, seen = search.mpec, list[Vector]()
    for _ in range(_MOST_TREES):
        centre = search.incumbent
        linear = squares.below(mpec.program, _touching(search, squares, seen))
        tree = BranchAndBound(search, replace(mpec, program=linear), deadline)
        for nodes in itertools.count(_NODES_PER_LOOK, _NODES_PER_LOOK):
            tree.run(nodes)
            if tree.exhausted or search.over or deadline.expired or search.incumbent is not centre:
                break
        if search.incumbent and search.incumbent is not centre and not search.unbounded:
            point = search.incumbent.point
            if (exact := PieceSearch(search).solve_piece(mpec.pairs.binding(point), deadline, point)) is not None:
                search.offer(exact)
        elif not tree.underrated:
            break
        seen += [squares.forms @ point[: mpec.program.width] for point in tree.underrated]
        if search.over or deadline.expired:
            break
    search.out_of_time |= deadline.expired and not search.over


def _touching(search: Search, squares: SumOfSquares, seen: list[Vector]) -> list[Vector]:
    values = [*np.linspace(squares.lower, squares.upper, _EVEN), *seen]
    if search.incumbent:
        centre = squares.forms @ search.incumbent.point
        # Between tangents that are h apart, a square is underrated by at most h²/4.
        nearest = 2 * math.sqrt(_ERROR_SHARE * search.allowance / len(centre))
        count = math.ceil(math.log(1 + (squares.upper - squares.lower).max() / nearest, _GROWTH))
        distances = nearest * np.cumsum(_GROWTH ** np.arange(count))
        values += [centre, *(centre + sign * distance for distance in distances for sign in (-1, 1))]
    return list(np.array(values).T)
