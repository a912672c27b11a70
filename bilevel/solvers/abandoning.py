"""Gets the best point out of a large MILP after a Ctrl-C. HiGHS hears nothing while it is in one of its own LPs."""

import threading
from collections import deque
from typing import Any

import numpy as np

from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Outcome, Stop

_LARGE = 10_000  # coefficients, below which no LP takes long
_GRACE_SECONDS, _POLL_SECONDS = 1.5, 0.05


def run_or_abandon(highs: Any, program: Program, deadline: Deadline) -> Outcome | None:
    """None if HiGHS has ended. If not, it is left to finish that LP on a thread that nothing waits for."""
    if program.matrix.nnz < _LARGE:
        highs.run()
        return None
    points = deque[Vector](maxlen=1)
    errors: list[Exception] = []

    def run() -> None:
        try:
            highs.run()
        except Exception as error:
            errors.append(error)

    highs.cbMipImprovingSolution.subscribe(lambda event: points.append(np.array(event.data_out.mip_solution)))
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive() and not deadline.interrupted:
        thread.join(_POLL_SECONDS)
    thread.join(_GRACE_SECONDS)
    if errors:
        raise errors[0]
    return Outcome(Stop.LIMIT, points[-1] if points else None) if thread.is_alive() else None
