"""From a game to its result."""

import math
from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np

from bilevel.algebra.function import Function, Vector
from bilevel.algorithms.analysis.infeasibility import why_infeasible
from bilevel.algorithms.analysis.worst_case import worst_case
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.log import Log
from bilevel.algorithms.notes import Note, Shown
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.settings import settings
from bilevel.certificate.check import Certificate, certify, check_evaluation
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_count
from bilevel.games import joint_kkt
from bilevel.games.diagonalisation import Ending
from bilevel.games.history import History, Standing
from bilevel.games.multistart import Allowance, BestResponses
from bilevel.games.starts import starts
from bilevel.games.tie_breaking import evened
from bilevel.modeling.game import Game
from bilevel.modeling.reader import load
from bilevel.modeling.subproblem import Subproblem
from bilevel.result import Player, Result, Status, WorstCase


def solve_game(game: Game, options: SolveOptions, deadline: Deadline, log: Log, count: object, seed: object) -> Result:
    """Solve from `count` starts, and load the answer into the model."""
    if options.method == "benders":
        raise BilevelError('method="benders" takes one leader, and this model is a game. Use method="auto".')
    if options.reformulation.expansions:
        raise BilevelError("expand holds one leader to a grid, which bounds no regret in a game. Omit it.")
    allowance = Allowance.of(game, options)
    allowance = replace(allowance, starts=_whole("starts", count, 1, allowance.starts))

    log.line(f"A game among {len(game.players)} players. Each best response is a solve of its own.")

    def tell(step: str, point: Vector | None) -> None:
        log.begin(step, is_logged=True)
        if point is not None:
            log.update(_total(game, point), None, None, "best responses")

    run = _Run(History(game, options, deadline, tell), allowance, _whole("seed", seed, 0, 0), deadline)
    with log.stage("diagonalisation"):
        point = run.find()
    result = run.without_point() if point is None else run.at(point)
    if point is not None and result.objective is not None:
        load(game.problem, point)
    return replace(result, seconds=deadline.elapsed, interrupted=deadline.interrupted, statistics=tuple(log.stages))


class _Run:
    def __init__(self, history: History, allowance: Allowance, seed: int, deadline: Deadline) -> None:
        self._history, self._game, self._options, self._seed, self._deadline = (
            history,
            history.game,
            history.options,
            seed,
            deadline,
        )
        self._responses = BestResponses(history, allowance, deadline)
        self._joint = joint_kkt.Joint()
        self._infeasible = False
        self._remarks: list[str] = []
        """What qualifies the proof of that."""

    def find(self) -> Vector | None:
        game, duals = self._game, range(self._game.problem.variables.start)
        # A best response says nothing of the duals that other players of a Nash game go by.
        if game.is_nash and any(not level.mentioned.isdisjoint(duals) for level in game.problem.levels):
            return self._jointly(only_way=True)
        jointly_first = game.is_nash and joint_kkt.is_continuous(game)
        point = self._jointly() if jointly_first else None
        if point is None or self._history.largest_gain(point) > self._options.gap:
            point = self._by_responses()
        if game.is_nash and not jointly_first and (point is None or not self._history.is_equilibrium(point)):
            self._jointly()
            point = self._responses.least_regret()
        return point

    def _jointly(self, only_way: bool = False) -> Vector | None:
        history, deadline = self._history, self._deadline
        if not only_way:
            deadline = deadline.part(
                settings.joint_kkt_share, math.inf if math.isfinite(deadline.remaining) else settings.open_ended_seconds
            )
        history.stage, step = "", "solving all players' conditions at once"
        history.tell(step)
        try:
            self._joint = joint_kkt.solve_jointly(self._game, self._options, deadline, history.log_of(step))
        except BilevelError:
            if only_way:
                raise
        if (point := self._joint.point) is not None:
            history.enter(point)
            self._responses.prove(point)
        return point

    def _by_responses(self) -> Vector | None:
        game, responses, deadline = self._game, self._responses, self._deadline
        point = responses.search(starts(game, self._seed, deadline))
        if not self._history.points and not deadline.expired:
            self._history.tell("looking for any feasible point")
            part = Subproblem.of(
                game.problem, replace(game.together, objective=Function()), game.followers, game.problem.start
            )
            state = solve_problem(part.problem, self._options, deadline.part()).state
            self._infeasible, self._remarks = state.is_proved and state.incumbent is None, state.notes(Shown.ALWAYS)
            if state.incumbent is not None:
                point = responses.search([part.in_whole(state.incumbent.point)])
        point = responses.least_regret() if point is None else point
        return point if point is None or game.is_nash or self._history.is_equilibrium(point) else self._evened(point)

    def _evened(self, point: Vector) -> Vector:
        history, standings = self._history, self._history.standings(point)
        best = [each.value - each.gain for each in standings]
        if not 0 < (before := history.largest_gain(point)) < math.inf:
            return point
        deadline = self._deadline.part(
            at_most=settings.open_ended_seconds
        )  # the objectives are rows here, and may be nonconvex ones
        if (found := evened(self._game, point, best, self._options, deadline)) is None:
            return point
        history.enter(found)
        return found if history.largest_gain(found) < before - self._options.gap / 100 else point

    def at(self, point: Vector) -> Result:
        game, history = self._game, self._history
        if not (certificate := self._certify(point)):
            return replace(self.without_point(), certificate=certificate)
        standings = dict(zip((player.block.name for player in game.players), history.standings(point), strict=True))
        proved = history.is_equilibrium(point) and certificate.scope == "global"
        replies = [each.reply for each in standings.values() if each.reply]
        players = {
            name: Player(level.sign * each.value + 0.0, _finite(each.regret), each.gain if each.reply else None)
            for (name, each), level in zip(standings.items(), game.players, strict=True)
        }
        return Result(
            Status.EQUILIBRIUM if proved else Status.FEASIBLE,
            _total(game, point),
            None,
            _finite(history.largest_regret(point)),
            "the players' optimality conditions" if point is self._joint.point else "best responses",
            0.0,
            certificate,
            (*(() if proved else self._why_open(standings, certificate)), *self._joint.notes, *_qualified(standings)),
            _worst_case=_no_worst_case if game.is_nash else partial(worst_case, game.problem, point, self._options),
            assumptions=tuple(dict.fromkeys(each for reply in replies for each in reply.assumptions)),
            players=players,
        )

    def without_point(self) -> Result:
        notes, status = self._stopped(), Status.UNKNOWN
        if self._infeasible:
            game, status = self._game, Status.INFEASIBLE
            whole = Subproblem.of(game.problem, game.together, game.followers, game.problem.start).problem
            hint = why_infeasible(whole, self._deadline.part(at_most=settings.diagnosis_seconds))
            notes = [hint or "No decisions meet the rows of all players.", *self._remarks]
        elif self._joint.impossible:
            status = Status.INFEASIBLE
            notes = ["At no point do all players have an optimum together.", *self._joint.notes]
        notes = notes or ["No certified point was found that meets the rows of all players. Try more starts."]
        return Result(status, None, None, None, "best responses", 0.0, Certificate(), tuple(notes))

    def _certify(self, point: Vector) -> Certificate:
        """Against the user's model. Whether the players are at their best is left to their regrets."""
        problem = self._game.problem
        if not self._game.is_nash or point is self._joint.point:
            certificate = certify(problem, point, deadline=Deadline(0) if self._options.is_local else Deadline())
            return replace(certificate, scope="global") if self._proved_alone(point) else certificate
        point[: problem.variables.start] = np.nan
        return Certificate(check_evaluation(problem, point))

    def _proved_alone(self, point: Vector) -> bool:
        return self._game.is_nash and self._history.is_equilibrium(point)

    def _stopped(self) -> list[str]:
        if self._history.gave_up:
            return [Note.GAME_STOPPED.template.format(seconds=settings.open_ended_seconds)]
        stopped = self._deadline.expired or Ending.TIME in self._responses.endings
        return [(Note.INTERRUPTED if self._deadline.interrupted else Note.TIME_LIMIT).template] if stopped else []

    def _why_open(self, standings: dict[str, Standing], certificate: Certificate) -> tuple[str, ...]:
        notes = self._stopped() + ["It is proved that the game has no equilibrium."] * self._joint.impossible
        if (endings := self._responses.endings) and not all(each.content for each in standings.values()):
            counts = ", ".join(f"{count} {ending.value}" for ending, count in endings.items())
            notes.append(f"No start led to an equilibrium ({counts}). This is the point of least regret that was met.")
        for name, each in standings.items():
            if each.gain == math.inf:
                notes.append(f"{name} can gain without limit.")
            elif each.content and each.regret > each.gap * each.scale:
                causes = each.reply.notes if each.reply else ()
                cause = ("A local method bounds no regret.",) if self._options.is_local else causes
                notes.append(" ".join([f"No better move is known for {name}, but none is ruled out.", *cause]))
        if certificate.scope == "local":
            notes.append(Note.CHECKED_LOCALLY.template)
        return tuple(notes)


def _qualified(standings: dict[str, Standing]) -> list[str]:
    """What the bounds on the regrets are subject to."""
    remarks = {name: each.reply.remarks for name, each in standings.items() if each.reply and each.regret < math.inf}
    return [
        " ".join([f"From the problem that bounds the regret of {name}:", *own]) for name, own in remarks.items() if own
    ]


def _total(game: Game, point: Vector) -> float:
    return game.problem.leader.sign * math.fsum(player.objective.value(point) for player in game.players) + 0.0


def _finite(figure: float) -> float | None:
    return figure if math.isfinite(figure) else None


def _whole(name: str, given: object, least: int, default: int) -> int:
    check_count(name, given, least)
    return int(given) if isinstance(given, Integral) else default


def _no_worst_case(_time_limit: float | None) -> WorstCase:
    raise BilevelError(
        "In a Nash game nobody moves first, so there is no worst case. For the worst equilibrium by some measure, "
        "make the players Followers, and give the model that measure as its objective."
    )
