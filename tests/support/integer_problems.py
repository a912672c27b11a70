"""Random small problems with integer followers, and their optima by enumeration, apart from the engine."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import bilevel as bl


@dataclass
class Player:
    """Minimises cost·z + z'·square·z over its own columns, with lower ≤ rows·z ≤ upper."""

    own: list[int]
    cost: np.ndarray
    square: np.ndarray
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def value(self, z):
        return z @ self.cost + np.einsum("...i,ij,...j", z, self.square, z)

    def admits(self, z):
        return ((z @ self.rows.T >= self.lower - 1e-10) & (z @ self.rows.T <= self.upper + 1e-10)).all(axis=-1)


@dataclass
class Case:
    low: np.ndarray
    high: np.ndarray
    whole: np.ndarray
    leader: Player
    followers: list[Player]

    def model(self, unit=1.0, origin=0):
        """`unit` multiplies the followers' rows and objectives, and `origin` moves the integers. The optimum stays."""
        m, z = pyo.ConcreteModel(), {}
        moved = [origin * int(each) for each in self.whole]
        m.f = bl.Follower(range(len(self.followers)))
        levels = [(m, self.leader, 1.0), *((m.f[k], each, unit) for k, each in enumerate(self.followers))]
        for block, player, _ in levels:
            block.z = pyo.Var(
                player.own,
                bounds=lambda _, j: (int(self.low[j]) + moved[j], int(self.high[j]) + moved[j]),
                within=lambda _, j: pyo.Integers if self.whole[j] else pyo.Reals,
            )
            z |= {j: variable - moved[j] for j, variable in block.z.items()}
        for block, player, factor in levels:
            squares = sum(float(a) * z[i] * z[j] for (i, j), a in np.ndenumerate(player.square) if a)
            block.cost = pyo.Objective(expr=factor * (_dot(player.cost, z) + squares))
            block.rows = pyo.ConstraintList()
            for row, lower, upper in zip(player.rows, player.lower, player.upper, strict=True):
                block.rows.add((float(factor * lower), factor * _dot(row, z), float(factor * upper)))
        return m

    def grid(self, columns):
        return itertools.product(*(range(self.low[j], self.high[j] + 1) for j in columns))


def _dot(coefficients, z):
    return sum(float(a) * z[j] for j, a in enumerate(coefficients) if a)


def draw(seed, sizes=(2, 3), continuous=(), quadratic=False):
    """`sizes` counts the leader's variables and then each follower's. `continuous` lists columns."""
    rng, width = np.random.default_rng(seed), sum(sizes)
    low = -rng.integers(0, 2, width)
    high = low + rng.integers(1, 5, width)
    inside, step = rng.integers(low, high + 1), rng.choice([1.0, 1.0, 0.25, 0.1])

    def player(own, count):
        rows = rng.integers(-6, 7, (count, width)) * (rng.random((count, width)) < 0.7) * step
        rows[~rows.any(axis=1), own[0]] = 1.0
        kinds, level = rng.random(count), rows @ inside
        upper = np.where(kinds < 0.1, level, level + rng.integers(-1, 9, count) / 2)
        lower = np.where(kinds < 0.1, level, np.where(kinds < 0.25, upper - 6, -np.inf))
        square = rng.integers(-2, 3, (width, width)) * (rng.random((width, width)) < 0.25) * quadratic
        return Player(own, rng.integers(-5, 6, width).astype(float), square, rows, lower, upper)

    owns = [list(map(int, each)) for each in np.split(np.arange(width), np.cumsum(sizes)[:-1])]
    followers = [player(own, rng.integers(1, 4)) for own in owns[1:]]
    return Case(low, high, ~np.isin(np.arange(width), continuous), player(owns[0], rng.integers(0, 3)), followers)


def draw_packing(seed, sizes=(3, 4), most=3):
    """A follower that packs what room the leader leaves, against the leader's wishes. One row couples them."""
    rng, width = np.random.default_rng(seed), sum(sizes)
    rows, square = rng.integers(0, 9, (4, width)) * 1.0, np.zeros((width, width))
    upper, lower = np.round(rows.sum(axis=1) * most * rng.uniform(0.3, 0.5, 4)), np.full(4, -np.inf)
    leader = Player(
        list(range(sizes[0])), rng.integers(-9, 5, width) * 1.0, square, rows[:1], lower[:1], 1.2 * upper[:1]
    )
    gains = -rng.integers(1, 10, width) * 1.0
    follower = Player(list(range(sizes[0], width)), gains, square, rows[1:], lower[1:], upper[1:])
    return Case(np.zeros(width, int), np.full(width, most), np.ones(width, bool), leader, [follower])


def draw_interdiction(seed, items=6, knapsacks=1, most=1, continuous=()):
    """Each of the leader's binaries blocks one item, or else permits it. Now and then one blocks a second item too."""
    rng, width = np.random.default_rng(seed), 2 * items
    signs, square, none = rng.choice([1, 1, -1], items), np.zeros((width, width)), np.zeros(items)
    profits, prices = rng.integers(-1, 9, items), rng.integers(1, 4, items) * signs
    weights = rng.integers(1, 6, (knapsacks, items))
    pairs = [*zip(range(items), range(items), strict=True), *[(0, 1)] * (seed % 3 == 0)]
    blocks = [most * signs[x] * np.eye(width)[x] + np.eye(width)[items + y] for x, y in pairs]
    rows = np.vstack([np.hstack([0 * weights, weights]), blocks])
    upper = np.append(weights.sum(axis=1) * most // 2, [most * (signs[x] > 0) for x, _ in pairs]) * 1.0
    budget = np.array([np.abs(prices).sum() // 3 + prices[signs < 0].sum()])
    cost = np.append(rng.integers(0, 2, items) * signs * (seed % 2), profits) * 1.0
    leader = Player(list(range(items)), cost, square, np.append(prices, none)[None, :], np.array([-np.inf]), budget)
    follower = Player(list(range(items, width)), np.append(none, -profits), square, rows, upper - np.inf, upper)
    return Case(
        np.zeros(width, int), np.repeat([1, most], items), ~np.isin(np.arange(width), continuous), leader, [follower]
    )


def assert_agrees(result, best, seed):
    assert result.status == ("infeasible" if best == math.inf else "optimal"), seed
    if best < math.inf:
        assert result.objective == pytest.approx(best, rel=1e-4, abs=1e-4), seed
        assert result.bound <= best + 1e-5, seed


def by_enumeration(case, decisions=None):
    """For integer followers, which play Nash. Infinite if there is no feasible point."""
    owned, best = [j for each in case.followers for j in each.own], math.inf
    answers = np.array(list(case.grid(owned)), dtype=float)
    shape = [math.prod(case.high[each.own] - case.low[each.own] + 1) for each in case.followers]
    for decision in case.grid(case.leader.own) if decisions is None else decisions:
        z = np.hstack([np.tile(decision, (len(answers), 1)), answers]).reshape(*shape, -1)
        good = case.leader.admits(z)
        for axis, each in enumerate(case.followers):
            values = np.where(each.admits(z), each.value(z), np.inf)
            good &= np.isfinite(values) & (values <= values.min(axis=axis, keepdims=True) + 1e-10)
        best = min(best, case.leader.value(z)[good].min(initial=np.inf))
    return best


def by_breakpoints(case):
    """The infimum, where the leader has one continuous variable: it is at or beside a value where some row binds."""
    answers = np.array(list(case.grid(range(1, len(case.low)))))
    ends = [case.low[0], case.high[0]]
    for each in (case.leader, *case.followers):
        for row, *bounds in zip(each.rows, each.lower, each.upper, strict=True):
            ends += [end for bound in bounds if row[0] for end in (bound - answers @ row[1:]) / row[0]]
    near = {round(end, 12) + shift for end in ends for shift in (-1e-7, 0.0, 1e-7) if math.isfinite(end)}
    return by_enumeration(case, [[x] for x in near if case.low[0] <= x <= case.high[0]])


def by_linear_programs(case):
    """For one linear follower with continuous variables too: two LPs for each choice of all integers."""
    (follower,), leader, best = case.followers, case.leader, math.inf
    integers = [j for j in follower.own if case.whole[j]]

    def least(cost, players, held, most=np.inf):
        rows = np.vstack([sign * each.rows for each in players for sign in (1, -1)] + [follower.cost])
        limits = np.concatenate([side for each in players for side in (each.upper, -each.lower)] + [[most]])
        bounds = [(held.get(j, case.low[j]), held.get(j, case.high[j])) for j in range(len(cost))]
        found = linprog(cost, rows[np.isfinite(limits)], limits[np.isfinite(limits)], bounds=bounds)
        return found.fun if found.status == 0 else math.inf

    for decision in case.grid(leader.own):
        choices = [dict(zip(leader.own + integers, decision + y, strict=True)) for y in case.grid(integers)]
        values = [least(follower.cost, [follower], held) for held in choices]
        for held, value in zip(choices, values, strict=True):
            if value <= min(values) + 1e-9 < math.inf:
                best = min(best, least(leader.cost, [follower, leader], held, value + 1e-9))
    return best
