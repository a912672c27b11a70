"""Chooses how a game is solved, and reports the point that is found with each player's regret."""

import math
from dataclasses import replace
from functools import partial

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
from bilevel.certificate.fixed_pricing import with_fixed_prices
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_count
from bilevel.games import joint_kkt
from bilevel.games.diagonalisation import Ending
from bilevel.games.history import History, Regret
from bilevel.games.multistart import Multistart
from bilevel.games.starts import starts
from bilevel.games.tie_breaking import with_least_regret
from bilevel.modeling.game import Game
from bilevel.modeling.reader import load
from bilevel.modeling.subproblem import Subproblem
from bilevel.result import Player, Result, Status, WorstCase

_METHOD = "diagonalisation"


def solve_game(
    game: Game, options: SolveOptions, deadline: Deadline, log: Log, count: int | None, seed: int | None
) -> Result:
    """Solve from `count` starts, and load the solution into the model."""
    if options.method == "benders":
        raise BilevelError('method="benders" takes one leader, and this model is a game. Use method="auto".')
    if options.reformulation.expansions:
        raise BilevelError("expand holds one leader to a grid, which bounds no regret in a game. Omit it.")
    check_count("starts", count, least=1)
    check_count("seed", seed, least=0)
    log.line(f"A game among {len(game.players)} players. Each best response is a solve of its own.")
    search = _GameSearch(History(game, options, deadline, log), count, seed or 0, deadline)
    with log.stage(_METHOD):
        point = search.find()
    result = search.without_point() if point is None else search.at(point)
    if point is not None and result.objective is not None:
        load(game.problem, with_fixed_prices(game.problem, point))
    return replace(result, seconds=deadline.elapsed, interrupted=deadline.interrupted, statistics=tuple(log.stages))


class _GameSearch:
    def __init__(self, history: History, count: int | None, seed: int, deadline: Deadline) -> None:
        self._history, self._game, self._options = history, history.game, history.options
        self._seed, self._deadline = seed, deadline
        self._multistart = Multistart(history, count, deadline)
        self._joint = joint_kkt.JointResult()
        self._infeasibility: list[str] | None = None
        """If the players' constraints are proved infeasible, the notes that qualify that proof."""

    def find(self) -> Vector | None:
        game, duals = self._game, range(self._game.problem.variables.start)
        # A best response says nothing of the duals and prices that other players of a Nash game go by.
        uses_duals = any(not level.mentioned.isdisjoint(duals) for level in game.problem.levels)
        if game.is_nash and (uses_duals or game.problem.complementarity is not None):
            return self._jointly(only_way=True)
        jointly_first = game.is_nash and joint_kkt.is_continuous(game)
        point = self._jointly() if jointly_first else None
        if point is None or self._history.largest_gain(point) > self._options.gap:
            point = self._by_diagonalisation()
        if game.is_nash and not jointly_first and (point is None or not self._history.is_equilibrium(point)):
            self._jointly()
            point = self._multistart.least_regret()
        return point

    def _jointly(self, only_way: bool = False) -> Vector | None:
        history, deadline = self._history, self._deadline
        if not only_way:
            at_most = settings.open_ended_seconds if deadline.time_limit is None else math.inf
            deadline = deadline.part(settings.joint_kkt_share, at_most)
        history.stage, step = "", "solving the joint KKT system"
        history.tell(step)
        try:
            self._joint = joint_kkt.solve_jointly(self._game, self._options, deadline, history.log_of(step))
        except BilevelError:
            if only_way:
                raise
        if (point := self._joint.point) is not None:
            history.record(point)
            self._multistart.prove(point)
        return point

    def _by_diagonalisation(self) -> Vector | None:
        game, multistart, deadline = self._game, self._multistart, self._deadline
        point = multistart.search(starts(game, self._seed, deadline))
        if not self._history.points and not deadline.expired:
            self._history.tell("looking for any feasible point")
            no_objective = replace(game.together, objective=Function())
            part = Subproblem.of(game.problem, no_objective, game.followers, game.problem.start)
            state = solve_problem(part.problem, self._options, deadline.part()).state
            if state.incumbent is not None:
                point = multistart.search([part.in_whole(state.incumbent.point)])
            elif state.is_proved:
                self._infeasibility = state.notes(Shown.ALWAYS)
        point = multistart.least_regret() if point is None else point
        if point is None or game.is_nash or self._history.is_equilibrium(point):
            return point
        return self._with_least_regret(point)

    def _with_least_regret(self, point: Vector) -> Vector:
        history, regrets = self._history, self._history.regrets(point)
        best = [each.value - each.gain for each in regrets]
        if not 0 < (before := history.largest_gain(point)) < math.inf:
            return point
        # The objectives become constraints here, which may be nonconvex.
        deadline = self._deadline.part(at_most=settings.open_ended_seconds)
        if (found := with_least_regret(self._game, point, best, self._options, deadline)) is None:
            return point
        history.record(found)
        return found if history.largest_gain(found) < before - settings.tie_gain_share * self._options.gap else point

    def at(self, point: Vector) -> Result:
        game, history = self._game, self._history
        if not (certificate := self._certify(point)):
            return replace(self.without_point(), certificate=certificate)
        regrets = dict(zip((player.block.name for player in game.players), history.regrets(point), strict=True))
        proved = history.is_equilibrium(point) and certificate.scope == "global"
        responses = [each.response for each in regrets.values() if each.response]
        players = {
            name: Player(level.sign * each.value + 0.0, _finite(each.bound), each.gain if each.response else None)
            for (name, each), level in zip(regrets.items(), game.players, strict=True)
        }
        return Result(
            Status.EQUILIBRIUM if proved else Status.FEASIBLE,
            history.total(point),
            None,
            _finite(history.largest_regret(point)),
            "joint KKT system" if point is self._joint.point else _METHOD,
            0.0,
            certificate,
            (*(() if proved else self._why_open(regrets, certificate)), *self._joint.notes, *_qualifications(regrets)),
            _worst_case=_no_worst_case if game.is_nash else partial(worst_case, game.problem, point, self._options),
            assumptions=tuple(dict.fromkeys(each for response in responses for each in response.assumptions)),
            players=players,
        )

    def without_point(self) -> Result:
        notes, status = self._stopped(), Status.UNKNOWN
        if self._infeasibility is not None:
            game, status = self._game, Status.INFEASIBLE
            whole = Subproblem.of(game.problem, game.together, game.followers, game.problem.start).problem
            hint = why_infeasible(whole, self._deadline.part(at_most=settings.diagnosis_seconds))
            notes = [hint or "No decisions meet the constraints of all players.", *self._infeasibility]
        elif self._joint.is_infeasible:
            status = Status.INFEASIBLE
            notes = ["At no point do all players have an optimum together.", *self._joint.notes]
        notes = notes or ["No certified point was found that meets the constraints of all players. Try more starts."]
        return Result(status, None, None, None, _METHOD, 0.0, Certificate(), tuple(notes))

    def _certify(self, point: Vector) -> Certificate:
        """Against the user's model. Whether the players are at their best is left to their regrets."""
        problem = self._game.problem
        if not self._game.is_nash or point is self._joint.point:
            certificate = certify(problem, point, deadline=Deadline(0) if self._options.is_local else Deadline())
            is_proved = self._game.is_nash and self._history.is_equilibrium(point)
            return replace(certificate, scope="global") if is_proved else certificate
        point[: problem.variables.start] = np.nan
        return Certificate(check_evaluation(problem, point))

    def _stopped(self) -> list[str]:
        if self._history.gave_up:
            return [Note.GAME_STOPPED.template.format(seconds=settings.open_ended_seconds)]
        stopped = self._deadline.expired or Ending.TIME in self._multistart.endings
        return [(Note.INTERRUPTED if self._deadline.interrupted else Note.TIME_LIMIT).template] if stopped else []

    def _why_open(self, regrets: dict[str, Regret], certificate: Certificate) -> tuple[str, ...]:
        notes = self._stopped() + ["It is proved that the game has no equilibrium."] * self._joint.is_infeasible
        if (endings := self._multistart.endings) and not all(each.is_within_gap for each in regrets.values()):
            counts = ", ".join(f"{count} {ending.value}" for ending, count in endings.items())
            notes.append(f"No start led to an equilibrium ({counts}). This is the point of least regret found.")
        for name, each in regrets.items():
            if each.gain == math.inf:
                notes.append(f"{name} can gain without limit.")
            elif each.is_within_gap and each.bound > each.gap * each.scale:
                causes = each.response.notes if each.response else ()
                cause = ("A local method bounds no regret.",) if self._options.is_local else causes
                notes.append(" ".join([f"No better move is known for {name}, but none is ruled out.", *cause]))
        if certificate.scope == "local":
            notes.append(Note.CHECKED_LOCALLY.template)
        return tuple(notes)


def _qualifications(regrets: dict[str, Regret]) -> list[str]:
    """What the bounds on the regrets are subject to."""
    remarks = {name: each.response.remarks for name, each in regrets.items() if each.response and each.bound < math.inf}
    return [
        " ".join([f"From the problem that bounds the regret of {name}:", *own]) for name, own in remarks.items() if own
    ]


def _finite(figure: float) -> float | None:
    return figure if math.isfinite(figure) else None


def _no_worst_case(_time_limit: float | None) -> WorstCase:
    raise BilevelError(
        "In a Nash game nobody moves first, so there is no worst case. For the worst equilibrium by some measure, "
        "make the players Followers, and give the model that measure as its objective."
    )
