"""`solve`: from a Pyomo model to a certified result."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algorithms.analysis.infeasibility import why_infeasible
from bilevel.algorithms.analysis.worst_case import worst_case
from bilevel.algorithms.auto import run
from bilevel.algorithms.methods.benders.dispatch import Dispatcher
from bilevel.algorithms.methods.benders.evaluations import Accuracy
from bilevel.algorithms.methods.benders.method import Benders
from bilevel.algorithms.methods.benders.two_stage import Split, require_split, split_of
from bilevel.algorithms.options import SolveOptions, checked_options
from bilevel.algorithms.shortcuts import LARGE
from bilevel.algorithms.state import Search
from bilevel.certificate.check import Certificate, certify
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_options, check_progress, check_time_limit
from bilevel.games.solve import solve_game
from bilevel.modeling.game import read_game
from bilevel.modeling.problem import Kind, Problem
from bilevel.modeling.reader import load, read
from bilevel.parallel.executor import FailSafeExecutor
from bilevel.reformulations.encodings.user_big_m import BigM
from bilevel.reformulations.options import Expansions, Particular
from bilevel.result import Progress, Result, Status

_DIAGNOSIS_SECONDS = 5.0
_OPEN = Status.FEASIBLE, Status.LOCAL, Status.UNKNOWN
_USUAL_GAP = 1e-4  # beyond which a decomposition solves its followers to a share of the gap, rather than exactly


def solve(
    model: Any,
    *,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float | None = None,
    gap: float = 1e-4,
    encoding: str | BigM | None = None,
    encoding_for: Particular | None = None,
    expand: Expansions | None = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    starts: int | None = None,
    seed: int = 0,
    **unknown: Any,
) -> Result:
    """Solve a bilevel model, and load the answer into its variables and duals.

    The answer is optimistic: among a follower's tied answers and duals, the leader's favourite
    counts. Nothing else in the model changes, and without a certified answer nothing does.

    Args:
        model: A Pyomo model. Its `Follower` blocks are the followers; the rest is the leader. Several `Leader`
            blocks, or followers with no leader, are a game, and the other options apply to each player's problem.
        method: "auto"; "branching" on complementarity pairs; "kkt" or "strong-duality", which give
            that form to a solver; "benders", for a leader whose objective is its own cost plus its followers'; or
            "local", which is quick on large models and proves nothing.
        solver: "highs", "scip", "ipopt", "gurobi", "cyipopt", or any name that Pyomo knows. By default,
            whichever of the first three suits the model.
        time_limit: Seconds for the whole call. At the limit, or on Ctrl-C, the best certified point is returned.
        gap: The answer is optimal once |objective − bound| ≤ gap · max(1, |objective|).
        encoding: How method "kkt" writes complementarity, as for `reformulate`.
        encoding_for: Other encodings for some constraints, variables or blocks, or for their names.
        expand: One `BinaryExpansion` or several.
        solver_options: For the named solver, under its own names.
        progress: Called often, perhaps from another thread, with the state of the search.
        starts: In a game, from how many points best responses are tried, until one ends at an equilibrium.
        seed: For those of the starts that are random.
    """
    check_options(solve, unknown)
    check_time_limit(time_limit)
    check_progress(progress)
    deadline = Deadline(time_limit)
    plan = checked_options(method, solver, gap, encoding, encoding_for, expand, solver_options)
    with deadline.stopping_on_ctrl_c():
        if (game := read_game(model)) is not None:
            if method == "benders":
                raise BilevelError('method="benders" takes one leader, and this model is a game. Use method="auto".')
            return solve_game(game, plan, deadline, progress, starts, seed)
        if starts is not None:
            raise BilevelError("starts belongs to a game, and this model has one leader. Omit it.")
        problem = read(model)
        first = _decomposed(problem, plan, deadline, progress)
        if first and (first.status not in _OPEN or plan.method == "benders" or deadline.expired):
            return first
        result, search = solve_problem(problem, plan, deadline, progress)
        if first and first.objective is not None and result.status in _OPEN:
            return replace(first, seconds=deadline.elapsed, interrupted=deadline.interrupted)
        if search and search.incumbent and result.objective is not None:
            load(problem, search.incumbent.answer)
            if warning := _active_guesses(search):
                warnings.warn(warning, stacklevel=2)
        return result


def _decomposed(
    problem: Problem, plan: SolveOptions, deadline: Deadline, progress: Callable[[Progress], None] | None
) -> Result | None:
    """With its answer loaded; None if the problem is not for a decomposition."""
    if (split := _split_for(problem, plan)) is None:
        return None
    accuracy = Accuracy(plan.gap / 4 if plan.gap > _USUAL_GAP else tolerances.CERTIFICATE, None, plan.solver)
    return Benders(split, Dispatcher(FailSafeExecutor(), None, plan.solver), accuracy).solve(
        deadline, plan.gap, None, progress
    )


def _split_for(problem: Problem, plan: SolveOptions) -> Split | None:
    """`auto` decomposes what it can where followers have integers, or are many rows that only the leader ties."""
    if plan.method == "benders":
        return require_split(problem)
    integers = any(problem.columns[j].integer for follower in problem.followers for j in follower.columns)
    many = len(problem.followers) > 1 and bool(problem.leader.columns) and problem.size > LARGE
    split = split_of(problem) if plan.method == "auto" and not plan.is_local and (integers or many) else None
    return split if isinstance(split, Split) else None


def solve_problem(
    problem: Problem, plan: SolveOptions, deadline: Deadline, progress: Callable[[Progress], None] | None
) -> tuple[Result, Search | None]:
    """Leaves the model as it is."""

    def report(step: str, objective: float, bound: float) -> None:
        if progress:
            progress(
                Progress(step, problem.leader.reported(objective), problem.leader.reported(bound), deadline.elapsed)
            )

    def check(answer: Vector) -> Certificate:
        return certify(problem, answer, deadline=Deadline(0) if plan.is_local else deadline)

    report("deriving the optimality conditions", math.inf, -math.inf)
    search = run(problem, plan, deadline, check, report)
    if search is None:
        result = Result(Status.UNKNOWN, None, None, None, plan.method, 0.0, Certificate(), (deadline.ending,))
    else:
        result = _conclude(problem, search, plan, deadline)
    return replace(result, seconds=deadline.elapsed, interrupted=deadline.interrupted), search


def _active_guesses(search: Search) -> str | None:
    guessed = search.incumbent is not None and search.route.guesses
    return search.route.active_guesses(search.mpec, search.incumbent.point) if guessed and search.incumbent else None


def _conclude(problem: Problem, search: Search, plan: SolveOptions, deadline: Deadline) -> Result:
    incumbent, unit, proved = search.incumbent, search.mpec.scaling.objective, search.proved
    objective, bound = problem.leader.reported(search.best * unit), problem.leader.reported(search.valid_bound * unit)
    gap, ties, stationarity = None, None, None
    notes = [*search.remarks] if proved else _why_open(search, plan, deadline)
    if search.unbounded:
        status, objective, bound = Status.UNBOUNDED, None, None
    elif incumbent and objective is not None:
        stationarity = None if proved or search.route.restricted else incumbent.stationarity
        status = Status.OPTIMAL if proved else Status.LOCAL if stationarity else Status.FEASIBLE
        gap = None if bound is None else abs(objective - bound) / max(1.0, abs(objective))
        ties = partial(worst_case, problem, incumbent.answer, plan)
    elif proved:
        status = Status.INFEASIBLE
        notes += filter(
            None, [why_infeasible(problem, deadline.part(at_most=max(_DIAGNOSIS_SECONDS, deadline.elapsed)))]
        )
    else:
        status = Status.UNKNOWN
    return Result(
        status,
        objective,
        bound,
        gap,
        incumbent.method if incumbent and stationarity else search.method,
        deadline.elapsed,
        incumbent.certificate if incumbent else search.rejected,
        tuple(notes),
        _worst_case=ties,
        assumptions=tuple(fact.caveats[0] for fact in search.classes if fact.asserted),
        discretised=search.route.discretised,
        stationarity=stationarity,
    )


def _why_open(search: Search, plan: SolveOptions, deadline: Deadline) -> list[str]:
    notes = [deadline.ending] * (deadline.expired or search.out_of_time) + search.route.caveats()
    if search.route.restricted and search.closed:
        found = "This is the best point" if search.incumbent else "There is no feasible point"
        notes.append(f"{found} within that restriction.")
    notes += filter(None, [_active_guesses(search), *search.notes, *search.remarks])
    notes += [caveat for fact in search.classes for caveat in fact.caveats[fact.asserted :] if not plan.is_local]
    if search.incumbent and search.incumbent.certificate.scope == "local":
        needs = (
            " A global check needs variables of moderate size and, unless it is convex, few and bounded ones, "
            "and no logarithm or divisor that can come near zero."
        )
        notes.append("A follower was checked only against a local optimum." + needs * (not plan.is_local))
    stopped = deadline.expired or search.out_of_time
    if plan.is_local and not (stopped or (search.incumbent and search.incumbent.stationarity)):
        notes.append("The local route found no certified stationary point. Try other starting values in the model.")
    if not notes and not plan.is_local:
        notes.append(_last_cause(search))
    return list(dict.fromkeys(notes))


def _last_cause(search: Search) -> str:
    """Why a search that met no limit has no proof."""
    failed = {check.name for check in search.rejected.checks if not check.passed}
    asserted = [fact.name for fact in search.classes if fact.asserted]
    if asserted and failed == {"follower optimality"}:
        return (
            f"A KKT point was not a follower's optimum, so the assertion that {' or '.join(asserted)} is convex "
            "seems false, and such points are only candidates. Remove convex=True."
        )
    if failed and failed <= {"follower optimality", "duals"} and any(f.kind is not Kind.LINEAR for f in search.classes):
        return (
            "A solver took a point for a follower's optimum that is none, as happens where its objective is nearly "
            "flat or has no optimum. Bound its variables, and choose units that bring them nearer to 1."
        )
    return "Rounding kept the search from a proof. Bring the model's coefficients closer together."
