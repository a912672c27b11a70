"""A bound from the primal-dual inequalities, for problems whose KKT relaxation gives none."""

import math

import numpy as np

from bilevel.algorithms.cuts import primal_dual
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Kind
from bilevel.solvers.safe_bounds import loosen
from bilevel.solvers.warm_lp import WarmLp

_METHOD = "primal-dual inequalities"


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    return None if any(each.kind is Kind.LINEAR for each in structure.followers) else "no follower is linear"


def run(search: Search, deadline: Deadline) -> None:
    kkt = search.kkt
    if kkt.bound > -math.inf or (lp := primal_dual.relaxation(kkt.mpec, deadline)) is None:
        return
    # Many rays of the multipliers cost exactly nothing, and with large costs rounding would make them seem to gain.
    sizes = np.abs(lp.cost[lp.cost != 0]) if lp.cost.any() else np.ones(1)
    for size in (np.median(sizes), sizes.max()):
        if (point := WarmLp(lp).minimise(lp.cost / size, deadline, duals=False).point) is not None:
            kkt.submit_bound(float(loosen(lp.objective(point))), _METHOD)
            return
