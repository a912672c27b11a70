"""The main job as a big-M MILP on HiGHS: the baselines of `storage.py`. Prints one JSON object.

`textbook` takes any model whose KKT conditions are linear, and is the baseline of `markets.py` too.

Usage: big_m.py textbook|proved SECONDS
"""

import json
import math
import sys
import time
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import bilevel as bl
from formulations.market import load_study, model

GUESSED_M = 20_000  # twice the price of lost load, the largest figure in the study


def textbook(m: Any, seconds: float, big_m: float = GUESSED_M) -> dict[str, Any]:
    """KKT conditions, revenue made linear by strong duality, and one guessed M for every pair.

    A modeller derives these by hand, so only the solver's call is limited and timed.
    """
    kkt = bl.reformulate(m, "kkt")
    kkt.del_component(kkt.complementarity)
    kkt.binding = pyo.Var(kkt.pairs, within=pyo.Binary)
    kkt.slack_off = pyo.Constraint(kkt.pairs, rule=lambda k, p: k.slack[p] <= big_m * (1 - k.binding[p]))
    kkt.multiplier_off = pyo.Constraint(kkt.pairs, rule=lambda k, p: k.multiplier[p] <= big_m * k.binding[p])
    start = time.perf_counter()
    solved = SolverFactory("highs").solve(
        kkt, time_limit=seconds, rel_gap=1e-4, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    bound = solved.objective_bound if math.isfinite(solved.objective_bound or math.inf) else None
    stop = solved.termination_condition.name
    return {
        "status": {"maxTimeLimit": "time limit"}.get(stop, stop),
        "profit": solved.incumbent_objective,
        "bound": bound,
        "solver_seconds": time.perf_counter() - start,
    }


def proved(m: Any, seconds: float) -> dict[str, Any]:
    result = bl.solve(m, method="kkt", encoding="big-m", solver="highs", time_limit=seconds)
    return {"status": result.status, "profit": result.objective, "bound": result.bound}


if __name__ == "__main__":
    route = {"textbook": textbook, "proved": proved}[sys.argv[1]]
    print(json.dumps(route(model.strategic(load_study("rts24-market")), float(sys.argv[2]))))
