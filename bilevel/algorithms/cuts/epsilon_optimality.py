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
from bilevel.algorithms.notes import Note
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.builder import ProgramBuilder
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls

_SOURCE = "the approach to a discontinuity"


def settle_margins(kkt: MpecState, cuts: list[Cut], deadline: Deadline) -> None:
    """State the tolerance, and lower the bound to what the incumbent's piece comes arbitrarily near to."""
    if not any(option.margin for cut in cuts for option in cut):
        return
    state, start = kkt.search.state, kkt.point
    state.note(Note.EPSILON_OPTIMAL)
    if start is None or not state.is_closed:
        return
    piece = _closed_piece(kkt, start, cuts)
    deadline = deadline if deadline.remaining > settings.last_step_seconds else Deadline(settings.last_step_seconds)
    edge = Highs().solve(piece, Controls(deadline)).point if piece.is_linear else refined(piece, start, deadline)
    if edge is None:
        return
    limit = piece.objective(edge)
    rounding, unit = tolerances.FEASIBILITY * max(1.0, abs(limit)), kkt.mpec.scaling.objective
    if kkt.best - limit <= rounding or kkt.submit_point(edge, _SOURCE):
        return
    state.lower_bound_to(limit * unit)
    for share in settings.margin_shares:
        if not state.is_closed:
            kkt.submit_point(edge + share * (start - edge), _SOURCE)
    if not state.is_closed:
        state.note(Note.NOT_ATTAINED)
    if kkt.best - limit > rounding:
        state.note(Note.NEAR_DISCONTINUITY, limit=kkt.search.problem.leader.sign * limit * unit + 0.0)


def _closed_piece(kkt: MpecState, point: Vector, cuts: list[Cut]) -> Program:
    """The relaxation with the point's integers and pairs, and of each cut the option that the point meets best."""
    program, pairs, builder = kkt.mpec.program, kkt.mpec.pairs, ProgramBuilder(kkt.mpec.program.width)
    for cut in filter(None, cuts):
        levels = [option.body.value(point) for option in cut]
        firm = [k for k, option in enumerate(cut) if not option.margin and levels[k] >= -tolerances.CUT]
        chosen = max(firm or range(len(cut)), key=levels.__getitem__)
        builder.rows.append(("cut", None, Row(cut[chosen].body, min(0.0, levels[chosen]), math.inf)))
    integers = np.flatnonzero(program.integer)
    values = {j: Function.number(round(point[j])) for j in integers.tolist()}
    piece = pairs.decide(builder.onto(program), pairs.binding(point)).holding(integers, np.round(point[integers]))
    return replace(piece.rewritten(lambda each: each.substitute(values)), integer=np.zeros_like(program.integer))
