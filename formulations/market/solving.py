"""Solve options for the market study, and the rule that a comparison counts only if its solve finishes."""

from typing import Any

import bilevel as bl
from formulations.market.model import Network


class Unfinished(Exception):
    """A solve ended without a solution. The message says why."""


def solve_options(network: Network, solver: str | None) -> dict[str, Any]:
    """Return the options of `bl.solve` for a market. An AC market is too hard for global solvers."""
    if network != "ac":
        return {"solver": solver}
    if str(solver).lower() in ("highs", "scip", "gurobi"):
        raise bl.BilevelError(f"The AC market is solved locally, which {solver} does not do. Use ipopt or cyipopt.")
    return {"solver": solver, "method": "local"}


def solve_to_the_end(m: Any, **options: Any) -> bl.Result:
    """Return a result that is optimal, local, infeasible or unbounded. Ctrl-C is passed on, to end later steps too."""
    result = bl.solve(m, **options)
    if result.interrupted:
        raise KeyboardInterrupt
    if result.status in ("feasible", "unknown"):
        raise Unfinished(" ".join(result.notes))
    return result
