"""Proved bounds on slacks and multipliers, over the points at least as good as the incumbent.

A slack that is always positive has a zero multiplier, and the other way round: such a pair is
settled and goes. For the rest, the upper bounds are big-Ms that cut off no optimum. Screening finds
most bounds at once; the others take an LP each, unless an earlier LP's point shows that none exists.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.components import Block, split
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import function_range, interval_relaxation
from bilevel.algebra.program import Indices, Program
from bilevel.algorithms.presolve.reduced_cost_tightening import screen
from bilevel.deadline import Deadline
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.safe_bounds import SafeDualBound, loosen
from bilevel.solvers.warm_lp import WarmLp

_WORKERS = min(4, os.cpu_count() or 1)
_TARGETS_PER_WORKER = 50  # fewer do not pay for a copy of the LP
_MOST_SCREENINGS = 3
_WORTH_ANOTHER = 0.1  # the share of pairs that a screening must settle to be repeated


def tighten(mpec: Mpec, cutoff: float, deadline: Deadline) -> Mpec:
    """The problem within the bounds that hold wherever its objective is at most `cutoff`."""
    for _ in range(_MOST_SCREENINGS):
        before, mpec = len(mpec.pairs), _screened(mpec, cutoff, deadline)
        if before - len(mpec.pairs) <= _WORTH_ANOTHER * before:
            break
    for sense in (1, -1):  # least values settle pairs, which then need no greatest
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

    def __init__(self, block: Block, deadline: Deadline) -> None:
        self.columns, self.lp, self.budget = block.columns, block.program, np.inf
        self.simplex = WarmLp(self.lp)
        self.optimum = self.simplex.minimise(self.lp.cost, deadline)
        duals = self.optimum.row_duals
        self.least_cost = -np.inf if duals is None else SafeDualBound(self.lp).bound(self.lp.cost, duals)

    def within_budget(self) -> Program:
        if not np.isfinite(self.budget):
            return self.lp
        scale = np.abs(self.lp.cost).max(initial=0.0) or 1.0
        scale = np.sqrt(scale * np.abs(self.lp.cost[self.lp.cost != 0]).min(initial=scale))
        return self.lp.with_rows(self.lp.cost[None, :] / scale, -np.inf, self.budget / scale)


def _parts(mpec: Mpec, cutoff: float, deadline: Deadline, pool: ThreadPoolExecutor) -> list[_Part]:
    program = mpec.program
    lp = replace(interval_relaxation(program), cost=program.cost)
    parts = list(pool.map(lambda block: _Part(block, deadline), split(lp)))
    total = -loosen(-cutoff) - program.offset - function_range(program.nonlinear_cost, program.lower, program.upper)[0]
    for part in parts:
        part.budget = -float(loosen(sum(other.least_cost for other in parts if other is not part) - total))
    return parts


def _screened(mpec: Mpec, cutoff: float, deadline: Deadline) -> Mpec:
    lower, upper = mpec.program.lower.copy(), mpec.program.upper.copy()

    def work(part: _Part) -> None:
        if part.optimum.row_duals is not None and np.isfinite(part.budget):
            bounds = screen(part.lp, part.simplex.basic(), part.optimum.row_duals, part.budget, deadline)
            lower[part.columns], upper[part.columns] = bounds

    with ThreadPoolExecutor(_WORKERS) as pool:
        list(pool.map(work, _parts(mpec, cutoff, deadline, pool)))
    return _settled(mpec, lower, upper)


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

    with ThreadPoolExecutor(_WORKERS) as pool:
        jobs = []
        for part in _parts(mpec, cutoff, deadline, pool):
            own = targets[np.isin(targets[:, 1], part.columns)]
            shares = np.array_split(own, np.clip(len(own) // _TARGETS_PER_WORKER, 1, _WORKERS))
            jobs += [(part, share) for share in shares if len(share)]
        list(pool.map(work, jobs))
    return _settled(mpec, lower, upper)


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


def _settled(mpec: Mpec, lower: Vector, upper: Vector) -> Mpec:
    """The problem within new bounds, less the pairs that those decide."""
    program, pairs = replace(mpec.program, lower=lower, upper=upper), mpec.pairs
    while True:
        least_slack, most_slack = pairs.slack_range(program)
        binding = (program.lower[pairs.multiplier] > tolerances.POSITIVE) | (most_slack <= 0)
        decided = binding | (least_slack > tolerances.POSITIVE) | (program.upper[pairs.multiplier] <= 0)
        if not decided.any():
            return replace(mpec, program=program, pairs=pairs)
        program, pairs = pairs[decided].decide(program, binding[decided]), pairs[~decided]
