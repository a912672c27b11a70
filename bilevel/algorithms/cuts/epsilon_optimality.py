"""What the margins in value-function cuts mean for the answer.

A follower's response can jump as a continuous decision moves. The leader's objective may then improve
right up to the jump and be lost on it, so that there is an infimum but no optimum (Vicente, Savard and
Júdice, 1996). The cuts stop a margin short of each jump. Here the incumbent's piece is solved without them.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Program, Row
from bilevel.algorithms.cuts.value_function import Cut
from bilevel.algorithms.heuristics.piece_search import refined
from bilevel.algorithms.state import Search
from bilevel.deadline import Deadline
from bilevel.reformulations.builder import ProgramBuilder
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls

_SECONDS = 2.0  # which this gets even when the time is up
_SHARES = 0.1, 0.01  # of the margin, that are tried where the whole of it costs more than the gap
_TOLERANCE = (
    f"This holds to a tolerance of {tolerances.JUMP:.0e}: decisions at which a follower's better response misses a row "
    "by less than that share of the row's scale were not searched. Where a continuous decision makes the response "
    "jump, the optimum need not be attained."
)


def settle_margins(search: Search, cuts: list[Cut], deadline: Deadline) -> None:
    """State the tolerance, and lower the bound to what the incumbent's piece comes arbitrarily near to."""
    if not any(option.margin for cut in cuts for option in cut):
        return
    search.remarks.append(_TOLERANCE)
    if search.incumbent is None or search.bound < search.best - search.allowance:
        return
    start, piece = search.incumbent.point, _closed_piece(search, search.incumbent.point, cuts)
    deadline = deadline if deadline.remaining > _SECONDS else Deadline(_SECONDS)
    edge = Highs().solve(piece, Controls(deadline)).point if piece.is_linear else refined(piece, start, deadline)
    if edge is None:
        return
    limit = piece.objective(edge)
    if search.best - limit <= tolerances.FEASIBILITY * max(1.0, abs(limit)) or search.offer(edge):
        return
    search.bound = min(search.bound, limit)
    for share in _SHARES:
        if not search.closed:
            search.offer(edge + share * (start - edge))
    if not search.closed:
        search.notes.append(
            "No point that the certificate can tell from the jump is within the gap. Give a larger gap."
        )
    value = search.mpec.conditions.problem.leader.sign * limit * search.mpec.scaling.objective + 0.0
    if search.best - limit > tolerances.FEASIBILITY * max(1.0, abs(limit)):
        search.remarks.append(
            f"The answer lies just short of such a jump, at which the objective tends to {value:.8g}."
        )


def _closed_piece(search: Search, point: Vector, cuts: list[Cut]) -> Program:
    """The relaxation with the point's integers and pairs, and of each cut the option that the point meets best."""
    program, pairs, builder = search.mpec.program, search.mpec.pairs, ProgramBuilder(search.mpec.program.width)
    for cut in filter(None, cuts):
        levels = [option.body.value(point) for option in cut]
        firm = [k for k, option in enumerate(cut) if not option.margin and levels[k] >= -tolerances.CUT]
        chosen = max(firm or range(len(cut)), key=levels.__getitem__)
        builder.rows.append(("cut", None, Row(cut[chosen].body, min(0.0, levels[chosen]), math.inf)))
    integers = np.flatnonzero(program.integer)
    values = {j: Function.number(round(point[j])) for j in integers.tolist()}
    piece = pairs.decide(builder.onto(program), pairs.binding(point)).holding(integers, np.round(point[integers]))
    return replace(piece.rewritten(lambda each: each.substitute(values)), integer=np.zeros_like(program.integer))
