"""The joint KKT system of a Nash game: all players' optimality conditions as one problem.

The variational equilibrium is tried first (Rosen's normalised one, 1965, with equal weights), in which all players have
the same multiplier for each shared constraint.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Row
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.log import Log
from bilevel.algorithms.notes import Shown
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.game import Game
from bilevel.modeling.problem import Kind
from bilevel.modeling.subproblem import Subproblem

_NOT_VARIATIONAL = "No equilibrium was found in which the players have the same multiplier for each shared constraint."


@dataclass(frozen=True)
class JointResult:
    point: Vector | None = None
    is_infeasible: bool = False
    """Whether it is proved that there is no equilibrium."""
    notes: tuple[str, ...] = ()


def is_continuous(game: Game) -> bool:
    return all(game.problem.classify(player)[0] is not Kind.INTEGER for player in game.players)


def solve_jointly(game: Game, options: SolveOptions, deadline: Deadline, log: Log) -> JointResult:
    """Raises a BilevelError where the engine takes no such followers."""
    leader = replace(game.problem.leader, objective=Function())
    equal = _equal_multipliers(game) if is_continuous(game) else []
    rows, sources = leader.rows + tuple(row for row, _ in equal), leader.row_sources + tuple(each for _, each in equal)
    for level in (replace(leader, rows=rows, row_sources=sources), leader) if equal else (leader,):
        part = Subproblem.of(game.problem, level, game.problem.followers, game.problem.start)
        share = 1.0 if level is leader else settings.joint_kkt_share
        state = solve_problem(part.problem, options, deadline.part(share), log).state
        if state.incumbent is not None:
            notes = (_NOT_VARIATIONAL,) if equal and level is leader else ()
            return JointResult(part.in_whole(state.incumbent.point), notes=notes)
    return JointResult(is_infeasible=True, notes=tuple(state.notes(Shown.ALWAYS))) if state.is_proved else JointResult()


def _equal_multipliers(game: Game) -> list[tuple[Row, object]]:
    """Equations for each constraint that several players share, however each has arranged or scaled it."""
    copies = defaultdict(list)
    for player in game.players:
        for row, source, dual in zip(player.rows, player.row_sources, player.duals, strict=True):
            if not player.owned.isdisjoint(row.body.columns()):
                terms = {key: value for key, value in row.body.terms.items() if key}
                unit = terms[min(terms, key=hash)]
                sides = sorted(_rounded((side - row.body.constant) / unit) for side in (row.lower, row.upper))
                shape = frozenset((key, _rounded(value / unit)) for key, value in terms.items())
                copies[shape, *sides].append((player, Function.column(dual, player.sign * unit), source))
    equal = []
    for group in copies.values():
        totals = defaultdict[int, Function](Function)
        for player, multiplier, _ in group:
            totals[id(player)] += multiplier
        first, *others = totals.values()
        equal += [(Row(first - other), group[0][2]) for other in others]
    return equal


def _rounded(value: float) -> float:
    return float(f"{value:.{tolerances.SAME_CONSTRAINT_DIGITS}g}")
