"""`solve`: from a Pyomo model to a certified result."""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from bilevel.algorithms.analysis.conclusion import conclude
from bilevel.algorithms.analysis.obstacles import active_big_ms
from bilevel.algorithms.auto import solve_problem
from bilevel.algorithms.log import Log
from bilevel.algorithms.options import checked_options
from bilevel.algorithms.pessimistic.method import solve_pessimistic
from bilevel.certificate.fixed_pricing import with_fixed_prices
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_options, check_progress, check_time_limit
from bilevel.games.solve import solve_game
from bilevel.modeling.game import read_game
from bilevel.modeling.reader import load, read
from bilevel.parallel.executor import Workers
from bilevel.parallel.interrupt import stopping_on_ctrl_c
from bilevel.reformulations.encodings.user_big_m import BigM
from bilevel.reformulations.options import Expansions, Particular
from bilevel.result import Progress, Result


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
    tee: bool = False,
    executor: Executor | None = None,
    pessimistic: bool = False,
    **unknown: Any,
) -> Result:
    """Solve a bilevel model, and load the solution into its variables and duals.

    By default the solution is optimistic: among a follower's tied responses and duals, the leader's favourite
    counts. Nothing else in the model changes, and without a certified solution nothing does.

    Args:
        model: A Pyomo model. Its `Follower` blocks are the followers; the rest is the leader. Several `Leader`
            blocks, or followers with no leader, are a game, and the other options apply to each player's problem.
        method: "auto"; "branching" on complementarity pairs; "kkt" or "strong-duality", which give
            that form to a solver; "benders", for a leader whose objective is its own cost plus its followers'; or
            "local", which is quick on large models and proves nothing.
        solver: "highs", "scip", "ipopt", "gurobi", "cyipopt", or any name that Pyomo knows. By default,
            whichever of the first three suits the model.
        time_limit: Seconds for the whole call. At the limit, or on Ctrl-C, the best certified point is returned.
        gap: The solution is optimal once |objective − bound| ≤ gap · max(1, |objective|).
        encoding: How method "kkt" writes complementarity, as for `reformulate`.
        encoding_for: Other encodings for some constraints, variables or blocks, or for their names.
        expand: One `BinaryExpansion` or several.
        solver_options: For the named solver, under its own names.
        progress: Called often, perhaps from another thread, with the state of the search.
        starts: In a game, from how many points best responses are tried, until one ends at an equilibrium.
        seed: For those of the starts that are random.
        tee: Print the log of the solve. It also goes to the logger "bilevel", at the level INFO.
        executor: Any `concurrent.futures.Executor`, such as Dask's, for the blocks that are solved apart. By default, a
            search that is not soon done starts one process for each core.
        pessimistic: The leader's least favourite of the tied responses and duals counts, and its constraints must hold
            for all of them. The followers must be linear or convex quadratic.
    """
    check_options(solve, unknown)
    check_time_limit(time_limit)
    check_progress(progress)
    if pessimistic not in (True, False):
        raise BilevelError(f"pessimistic is {pessimistic!r}, but must be True or False.")
    deadline, log = Deadline(time_limit), Log(progress, tee)
    options = checked_options(method, solver, gap, encoding, encoding_for, expand, solver_options)
    with stopping_on_ctrl_c(deadline), Workers(executor, processes=True) as workers:
        if (game := read_game(model)) is not None:
            if pessimistic:
                raise BilevelError("pessimistic needs one leader, and this model is a game. Omit it.")
            log.summarise(result := solve_game(game, options, deadline, log, starts, seed))
            return result
        if starts is not None:
            raise BilevelError("starts belongs to a game, and this model has one leader. Omit it.")
        if pessimistic:
            result, solution = solve_pessimistic(problem := read(model), options, deadline, log, workers)
            log.summarise(result)
            if solution is not None and result.objective is not None:
                load(problem, solution)
            return result
        search = solve_problem(read(model), options, deadline, log, in_model=True, workers=workers)
        log.summarise(result := conclude(search))
        if search.state.incumbent and result.objective is not None:
            load(search.problem, with_fixed_prices(search.problem, search.state.incumbent.point))
            if options.reformulation.guesses and search.structure.has_kkt and (warning := active_big_ms(search.kkt)):
                warnings.warn(warning, stacklevel=2)
        return result
