"""The solves that follow a study's main search, which count only if they finish."""

from typing import Any

import bilevel as bl


class Unfinished(Exception):
    """A solve ended without a proof. The message says why."""


def solve_to_the_end(m: Any, **options: Any) -> bl.Result:
    """A result that is optimal, infeasible or unbounded. Ctrl-C is passed on, to end the later steps too."""
    result = bl.solve(m, **options)
    if result.interrupted:
        raise KeyboardInterrupt
    if result.status in ("feasible", "unknown"):
        raise Unfinished(" ".join(result.notes))
    return result
