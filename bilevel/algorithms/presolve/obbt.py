"""Optimisation-based bound tightening (OBBT) of slacks and multipliers, over the points as good as the incumbent.

A slack that is always positive has a zero multiplier, and the other way round, so such a pair is fixed and removed.
For the other pairs, the upper bounds are big-M values that cut off no optimum. Reduced-cost tightening finds most
bounds at once. The others take an LP each, unless an earlier LP's point shows that the bound cannot improve.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.components import Block, split
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import function_range, interval_relaxation
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.presolve.reduced_cost_tightening import bounds_by_reduced_costs
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.parallel.executor import Workers
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.block_lp import Start
from bilevel.solvers.safe_bounds import SafeDualBound, loosen
from bilevel.solvers.warm_lp import WarmLp


def tighten(mpec: Mpec, cutoff: float, deadline: Deadline) -> Mpec:
    """The problem within the bounds that hold wherever its objective is at most `cutoff`."""
    for _ in range(settings.reduced_cost_rounds):
        before, mpec = len(mpec.pairs), by_reduced_costs(mpec, cutoff, deadline)
        if before - len(mpec.pairs) <= settings.reduced_cost_progress * before:
            break
    for sense in (1, -1):  # lower bounds fix pairs, which then need no upper ones
        pairs = mpec.pairs
        signs = sense * np.concatenate([pairs.direction, np.ones(len(pairs))])
        mpec = _minimised(mpec, cutoff, np.concatenate([pairs.column, pairs.multiplier]), signs, deadline)
    return mpec


def with_ranges(mpec: Mpec, columns: Indices, deadline: Deadline) -> Mpec:
    """The problem with proved bounds on both sides of these columns, where the relaxation has them."""
    if not len(columns):
        return mpec
    return _minimised(mpec, np.inf, np.tile(columns, 2), np.repeat([1.0, -1.0], len(columns)), deadline)


class _Part:
    """A block of the relaxation, with its share of the cutoff."""

    def __init__(self, block: Block, basis: Any, deadline: Deadline) -> None:
        self.columns, self.lp, self.budget = block.columns, block.program, np.inf
        self.warm = WarmLp(self.lp, basis)
        self.optimum = self.warm.minimise(self.lp.cost, deadline)
        duals = self.optimum.row_duals
        self.least_cost = -np.inf if duals is None else SafeDualBound(self.lp).bound(self.lp.cost, duals)

    def within_budget(self) -> Program:
        if not np.isfinite(self.budget):
            return self.lp
        scale = np.abs(self.lp.cost).max(initial=0.0) or 1.0
        scale = np.sqrt(scale * np.abs(self.lp.cost[self.lp.cost != 0]).min(initial=scale))
        return self.lp.with_rows(self.lp.cost[None, :] / scale, -np.inf, self.budget / scale)


def _parts(mpec: Mpec, cutoff: float, deadline: Deadline, pool: Workers, start: Start | None = None) -> list[_Part]:
    program = mpec.program
    start = start or [(block, None) for block in split(replace(interval_relaxation(program), cost=program.cost))]
    parts = list(pool.map(lambda each: _Part(each[0], each[1], deadline), start))
    total = -loosen(-cutoff) - program.offset - function_range(program.nonlinear_cost, program.lower, program.upper)[0]
    for part in parts:
        part.budget = -float(loosen(sum(other.least_cost for other in parts if other is not part) - total))
    return parts


def by_reduced_costs(mpec: Mpec, cutoff: float, deadline: Deadline, start: Start | None = None) -> Mpec:
    """One pass over the blocks. Those with the slacks go first, as each multiplier that they fix thins a tableau."""
    with Workers() as pool:
        parts = _parts(mpec, cutoff, deadline, pool, start)
    for part in sorted(parts, key=lambda part: np.isin(part.columns, mpec.pairs.multiplier).any()):
        lower, upper, duals = mpec.program.lower.copy(), mpec.program.upper.copy(), part.optimum.row_duals
        if duals is not None and np.isfinite(part.budget) and not deadline.expired:
            lp = replace(part.lp, lower=lower[part.columns], upper=upper[part.columns])
            if lp.has_crossed_bounds:
                break
            if (
                part.warm.set_bounds(lp.lower, lp.upper)
                and (duals := part.warm.minimise(lp.cost, deadline).row_duals) is None
            ):
                continue
            bounds = bounds_by_reduced_costs(lp, part.warm.basic(), duals, part.budget, deadline)
            lower[part.columns], upper[part.columns] = bounds
            mpec = _without_fixed_pairs(mpec, lower, upper)
    return mpec


def _minimised(mpec: Mpec, cutoff: float, columns: Indices, signs: Vector, deadline: Deadline) -> Mpec:
    """The problem with a proved lower bound on each sign × column."""
    lower, upper = mpec.program.lower.copy(), mpec.program.upper.copy()
    targets = np.unique(np.column_stack([signs.astype(np.intp), columns]), axis=0)

    def work(job: tuple[_Part, Indices]) -> None:
        part, own = job
        lp, places = part.within_budget(), np.searchsorted(part.columns, own[:, 1])
        for (sign, column), bound in zip(own, _lower_bounds(lp, places, own[:, 0], deadline), strict=True):
            if sign > 0:
                lower[column] = max(lower[column], bound)
            else:
                upper[column] = min(upper[column], -bound)

    with Workers() as pool:
        jobs = []
        for part in _parts(mpec, cutoff, deadline, pool):
            own = targets[np.isin(targets[:, 1], part.columns)]
            shares = np.array_split(own, np.clip(len(own) // settings.obbt_least_batch, 1, pool.threads))
            jobs += [(part, share) for share in shares if len(share)]
        list(pool.map(work, jobs))
    return _without_fixed_pairs(mpec, lower, upper)


def _lower_bounds(lp: Program, columns: Indices, signs: Indices, deadline: Deadline) -> Vector:
    simplex, safe = WarmLp(lp), SafeDualBound(lp)
    bounds = np.full(len(columns), -np.inf)
    known = np.where(signs > 0, lp.lower[columns], -lp.upper[columns])
    reached = np.zeros(len(columns), dtype=bool)
    if (start := simplex.minimise(lp.cost, deadline).point) is not None:
        reached = signs * start[columns] <= known + tolerances.POSITIVE
    for target in range(len(columns)):
        if not reached[target] and not deadline.expired:
            cost = np.zeros(lp.width)
            cost[columns[target]] = signs[target]
            vertex = simplex.minimise(cost, deadline)
            if vertex.point is not None and vertex.row_duals is not None:
                bounds[target] = safe.bound(cost, vertex.row_duals)
                reached |= signs * vertex.point[columns] <= known + tolerances.POSITIVE
    return loosen(bounds)


def _without_fixed_pairs(mpec: Mpec, lower: Vector, upper: Vector) -> Mpec:
    """The problem within new bounds, without the pairs that those fix. An integer's bounds stay whole numbers."""
    lower = np.where(mpec.program.integer, np.ceil(lower - tolerances.CERTIFICATE), lower)
    upper = np.where(mpec.program.integer, np.floor(upper + tolerances.CERTIFICATE), upper)
    program, pairs = replace(mpec.program, lower=lower, upper=upper), mpec.pairs
    while True:
        least_slack, most_slack = pairs.slack_range(program)
        binding = (program.lower[pairs.multiplier] > tolerances.POSITIVE) | (most_slack <= 0)
        decided = binding | (least_slack > tolerances.POSITIVE) | (program.upper[pairs.multiplier] <= 0)
        if not decided.any():
            return replace(mpec, program=program, pairs=pairs)
        program, pairs = pairs[decided].decide(program, binding[decided]), pairs[~decided]
