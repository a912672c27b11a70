"""One player's best response to the others' decisions: quick for the search, or with a proved bound."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.auto import prepare
from bilevel.algorithms.heuristics.piece_search import PieceSearch
from bilevel.algorithms.methods.value_function.method import STOPPED
from bilevel.algorithms.options import SolveOptions, checked_options
from bilevel.algorithms.presolve.coefficient_tightening import tighten_loose_bounds
from bilevel.algorithms.shortcuts import SMALL
from bilevel.algorithms.state import Report, Search
from bilevel.algorithms.tree.branch_and_bound import BranchAndBound
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.games.player_problem import Part
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.game import Game
from bilevel.modeling.problem import Kind, Level

_QUICK_NODES = 60
_QUICK_SHARE = 0.25  # of a limited time, so that one hard problem leaves the other players their turns
_NO_TIME = "Its solve ran out of time."


@dataclass(frozen=True)
class BestResponse:
    """Values are minimised."""

    point: Vector | None = None
    value: float = math.inf
    """At that point, where ties go the player's way; −∞ if it can gain without limit."""
    bound: float = -math.inf
    final: bool = False
    """Whether the player's problem was solved in full, as far as time allowed."""
    curved: bool = False
    """Whether that problem is nonlinear, so that responses may near an equilibrium by ever smaller steps."""
    notes: tuple[str, ...] = ()
    """Why there may be no proof."""
    assumptions: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    """What qualifies the bound, such as the tolerance to which it holds."""

    @property
    def was_capped(self) -> bool:
        """Whether its solve had no time limit, and was stopped because it might never end."""
        return STOPPED in self.notes

    def after(self, earlier: "BestResponse") -> "BestResponse":
        """With whatever an earlier reply to the same decisions had found."""
        best = earlier if earlier.value < self.value else self
        tightest = earlier if earlier.bound > self.bound else self
        return replace(self, point=best.point, value=best.value, bound=tightest.bound, remarks=tightest.remarks)


def reply(
    game: Game, player: Level, point: Vector, plan: SolveOptions, deadline: Deadline, report: Report, quick: bool
) -> BestResponse:
    try:
        part = Part.of(game.problem, player, game.followers, point)
    except (ArithmeticError, ValueError):
        return BestResponse(final=True, notes=("Its problem is undefined at the others' decisions.",))
    plan = replace(plan, gap=max(plan.gap / 2, tolerances.SMALLEST_GAP))  # a bound's slack counts as regret
    if game.is_nash and not plan.is_local:  # an encoding is for the players' conditions, and there are none here
        plan = SolveOptions(solver=plan.solver, gap=plan.gap)
    if quick and not plan.is_local and (search := _quickly(part, plan, deadline, report)):
        return _read(part, search, final=search.proved)
    if game.is_nash and not (plan.is_local or plan.solver) and (convex := _if_convex(part, player)):
        search = convex.solve(plan, deadline, report)
        # A follower that can gain without limit has no answer, which that form cannot tell from an infeasible one.
        if search and ((search.proved and search.incumbent) or deadline.expired):
            return _read(convex, search, final=True)
    if quick and not plan.is_local:
        search = part.solve(plan, deadline.part(_QUICK_SHARE), report)
        return _read(part, search, final=search is not None and (search.proved or not _ran_out(search)))
    return _read(part, part.solve(plan, deadline, report), final=True)


def _if_convex(part: Part, player: Level) -> Part | None:
    """A nonlinear convex problem, in the form in which Ipopt solves it and a tangent proves the answer."""
    if part.problem.classify(part.problem.leader)[0] in (Kind.QUADRATIC, Kind.NONLINEAR):
        with suppress(BilevelError):  # it is not smooth
            aligned = part.as_follower(player.block)
            return aligned if classify_followers(aligned.problem)[0].convex else None
    return None


def _quickly(part: Part, plan: SolveOptions, deadline: Deadline, report: Report) -> Search | None:
    """A search by heuristics alone. None for a problem that is small, or that they do not suit."""
    problem = part.problem
    kind = max((problem.classify(follower)[0] for follower in problem.followers), default=Kind.LINEAR)
    if problem.size <= SMALL or kind is Kind.INTEGER:
        return None
    own = deadline.part()
    mpec = prepare(tighten_loose_bounds(problem), own) if kind is Kind.LINEAR else None
    if mpec is None or not mpec.program.is_linear or mpec.program.has_crossed_bounds:
        search = part.solve(checked_options("local", None, plan.gap), deadline, report)
        return search if search and search.incumbent else None
    search = Search(mpec, own, plan.gap, partial(part.check, deadline=own), report, classify_followers(problem))
    here = mpec.start_at(problem.start)
    if (polished := PieceSearch(search).polish(here, own)) is not None:
        search.offer(polished)
    BranchAndBound(search).run(_QUICK_NODES)
    return search if search.incumbent else None


def _ran_out(search: Search) -> bool:
    return search.deadline.expired or search.out_of_time


def _read(part: Part, search: Search | None, final: bool) -> BestResponse:
    if search is None:
        return BestResponse(final=final, notes=(_NO_TIME,))
    unit, stopped = search.mpec.scaling.objective, _ran_out(search)
    return BestResponse(
        part.point(search),
        search.best * unit,
        -math.inf if search.unbounded else search.valid_bound * unit,
        final,
        not search.mpec.program.is_linear,
        () if search.proved else (*[_NO_TIME] * stopped, *search.route.caveats(), *search.notes),
        tuple(fact.caveats[0] for fact in search.classes if fact.asserted),
        tuple(dict.fromkeys(search.remarks)),
    )
