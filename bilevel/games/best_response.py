"""One player's best response to the others' decisions: by heuristics during the search, or with a proved bound."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.log import Log
from bilevel.algorithms.notes import Shown
from bilevel.algorithms.options import SolveOptions, checked_options
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import OutOfTime
from bilevel.algorithms.tree.branch_and_bound import BranchAndBound
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.game import Game
from bilevel.modeling.problem import Kind, Level, Problem
from bilevel.modeling.subproblem import Subproblem

_NO_TIME = "Its solve ran out of time."


@dataclass(frozen=True)
class BestResponse:
    """Values are minimised."""

    point: Vector | None = None
    value: float = math.inf
    """At that point, where ties go the player's way; −∞ if it can gain without limit."""
    bound: float = -math.inf
    is_final: bool = False
    """Whether the player's problem was solved in full, as far as time allowed."""
    is_nonlinear: bool = False
    """Whether that problem is nonlinear, so that responses may approach an equilibrium without reaching it."""
    notes: tuple[str, ...] = ()
    """Why there may be no proof."""
    assumptions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    """What qualifies the bound, such as the tolerance to which it holds."""
    was_capped: bool = False
    """Whether its solve had no time limit, and was stopped because it might never end."""

    def combined_with(self, earlier: "BestResponse") -> "BestResponse":
        """Combined with an earlier response to the same decisions: the better point, and the tighter bound."""
        best = earlier if earlier.value < self.value else self
        tightest = earlier if earlier.bound > self.bound else self
        return replace(self, point=best.point, value=best.value, bound=tightest.bound, remarks=tightest.remarks)


def best_response(
    game: Game, player: Level, point: Vector, options: SolveOptions, deadline: Deadline, log: Log, quick: bool
) -> BestResponse:
    """A `quick` response may come from heuristics alone."""
    try:
        part = Subproblem.of(game.problem, player, game.followers, point)
    except (ArithmeticError, ValueError):
        return BestResponse(is_final=True, notes=("Its problem is undefined at the others' decisions.",))
    options = replace(options, gap=max(options.gap / 2, tolerances.SMALLEST_GAP))  # a bound's slack counts as regret
    if game.is_nash and not options.is_local:  # an encoding is for the players' conditions, and there are none here
        options = SolveOptions(solver=options.solver, gap=options.gap)
    if quick and not options.is_local and (search := _heuristic_search(part, options, deadline, log)):
        return _response_of(part, search, is_final=search.state.is_proved)
    if game.is_nash and not (options.is_local or options.solver) and (convex := _if_convex(part, player)):
        search = solve_problem(convex.problem, options, deadline.part(), log)
        # An unbounded follower has no response, which that form cannot tell from an infeasible one.
        if (search.state.is_proved and search.state.incumbent) or deadline.expired:
            return _response_of(convex, search, is_final=True)
    is_brief = quick and not options.is_local
    search = solve_problem(part.problem, options, deadline.part(settings.quick_response_share if is_brief else 1), log)
    state = search.state
    was_cut_short = is_brief and state.is_out_of_time and not (state.is_proved or state.was_capped)
    return _response_of(part, search, is_final=not was_cut_short)


def _if_convex(part: Subproblem, player: Level) -> Subproblem | None:
    """A nonlinear convex problem as a follower of its own, which Ipopt solves and its linearisation proves."""
    if part.problem.classify(part.problem.leader)[0] in (Kind.QUADRATIC, Kind.NONLINEAR):
        with suppress(BilevelError):  # it is not smooth
            as_follower = part.as_follower(player.block)
            return as_follower if classify_followers(as_follower.problem)[0].convex else None
    return None


def _heuristic_search(part: Subproblem, options: SolveOptions, deadline: Deadline, log: Log) -> Search | None:
    """A search by heuristics alone. None for a problem that is small, or that they do not suit."""
    problem = part.problem
    kind = max((problem.classify(follower)[0] for follower in problem.followers), default=Kind.LINEAR)
    if problem.size <= settings.small_size or kind is Kind.INTEGER:
        return None
    search = Search(problem, SolveOptions(gap=options.gap), deadline.part(), log, in_model=False)
    with suppress(OutOfTime):
        if kind is Kind.LINEAR and search.structure.kkt.program.is_linear and not problem.has_crossed_bounds:
            kkt, own = search.kkt, search.deadline
            if (point := PieceSearch(kkt).polish(kkt.mpec.start_at(problem.start), own)) is not None:
                kkt.submit_point(point, "local search")
            BranchAndBound(kkt, own, breaks_ties=False).run(own, settings.quick_response_nodes)
        else:
            search = solve_problem(problem, checked_options("local", None, options.gap), deadline.part(), log)
    return search if search.state.incumbent else None


def _response_of(part: Subproblem, search: Search, is_final: bool) -> BestResponse:
    state, structure = search.state, search.structure
    notes = [_NO_TIME] if state.is_out_of_time else []
    notes += structure.reformulation.caveats() if structure.has_kkt else []
    is_nonlinear = not structure.kkt.program.is_linear if structure.has_kkt else not _is_linear(part.problem)
    return BestResponse(
        None if state.incumbent is None else part.in_whole(state.incumbent.point),
        state.objective,
        state.bound,
        is_final,
        is_nonlinear,
        () if state.is_proved else (*notes, *state.notes(Shown.WITHOUT_PROOF)),
        structure.assumptions,
        tuple(state.notes(Shown.ALWAYS)),
        state.was_capped,
    )


def _is_linear(problem: Problem) -> bool:
    return problem.leader.objective.is_linear and all(row.body.is_linear for row in problem.rows)
