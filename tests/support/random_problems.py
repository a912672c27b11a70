"""Small random linear bilevel problems as plain arrays, and their optima by enumeration of active sets."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import bilevel as bl


@dataclass
class Instance:
    """Over z = (x, y): the leader minimises cost·z + dual_cost·duals subject to coupling·z <= coupling_limit.

    The follower minimises (follower_cost + tolls·x)·y subject to row_lower <= rows·z <= row_upper.
    """

    leaders: int
    integer: bool
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    dual_cost: np.ndarray
    coupling: np.ndarray
    coupling_limit: np.ndarray
    follower_cost: np.ndarray
    tolls: np.ndarray
    rows: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray


def draw(seed):
    """Whole numbers from a short range, so that ties, degeneracy and empty or open sets are common."""
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers(1, 3), rng.integers(1, 4), rng.integers(1, 4)

    def whole(*shape):
        return rng.integers(-4, 5, shape).astype(float)

    def sometimes(chance, *shape):
        return rng.random(shape) < chance

    integer = bool(sometimes(0.25))
    lower = np.where(sometimes(0.15, n + m), -np.inf, -rng.integers(0, 3, n + m))
    upper = np.where(sometimes(0.3, n + m), np.inf, rng.integers(2, 9, n + m))
    if integer:
        lower[0], upper[0] = 0, 2
    rows, inside = whole(k, n + m), rng.integers(0, 3, n + m)
    kinds = rng.choice(["<=", ">=", "==", "range"], k, p=[0.4, 0.3, 0.15, 0.15])
    room = rng.integers(0, 6, (2, k)) * (kinds != "==")
    coupling = whole(int(sometimes(0.35)), n + m)
    return Instance(
        leaders=n,
        integer=integer,
        lower=lower,
        upper=upper,
        cost=whole(n + m),
        dual_cost=whole(k) * sometimes(0.25),
        coupling=coupling,
        coupling_limit=coupling @ inside + rng.integers(0, 4, len(coupling)),
        follower_cost=whole(m),
        tolls=whole(m, n) * sometimes(0.25),
        rows=rows,
        row_lower=np.where(kinds == "<=", -np.inf, rows @ inside - room[0]),
        row_upper=np.where(kinds == ">=", np.inf, rows @ inside + room[1]),
    )


def enumerate_optimum(p):
    """The least objective over every choice of active limits: inf if infeasible, -inf if unbounded."""
    n, width, k = p.leaders, len(p.cost), len(p.rows)
    limits = np.vstack([p.rows, np.eye(width)[n:]])
    low, high = np.r_[p.row_lower, p.lower[n:]], np.r_[p.row_upper, p.upper[n:]]
    count = len(limits)

    def padded(matrix):  # the unknowns are z and one signed multiplier for each limit
        return np.hstack([matrix, np.zeros((len(matrix), count))])

    sides = np.vstack([limits, -limits, p.coupling]), np.r_[high, -low, p.coupling_limit]
    finite = np.isfinite(sides[1])
    stationarity = np.hstack([-p.tolls, np.zeros((width - n, width - n)), limits[:, n:].T])
    cost = np.r_[p.cost, p.dual_cost, np.zeros(count - k)]
    states = [
        [(a, (None, None))]
        if a == b
        else [(None, (0, 0))] + [(a, (0, None))] * bool(np.isfinite(a)) + [(b, (None, 0))] * bool(np.isfinite(b))
        for a, b in zip(low, high, strict=True)
    ]
    best = np.inf
    for first in [(v, v) for v in range(3)] if p.integer else [(p.lower[0], p.upper[0])]:
        for choice in itertools.product(*states):
            active = [i for i, (level, _) in enumerate(choice) if level is not None]
            piece = {
                "A_ub": padded(sides[0][finite]),
                "b_ub": sides[1][finite],
                "A_eq": np.vstack([stationarity, padded(limits[active])]),
                "b_eq": np.r_[p.follower_cost, [choice[i][0] for i in active]],
                "bounds": [first, *zip(p.lower[1:], p.upper[1:], strict=True), *(sign for _, sign in choice)],
            }
            if linprog(0 * cost, **piece).status == 0:
                solved = linprog(cost, **piece)
                if solved.status != 0:
                    return -np.inf
                best = min(best, solved.fun)
    return best


@cache
def optimum_of(seed):
    """Enumeration takes longer than most solves, and many tests use the same seeds."""
    return enumerate_optimum(draw(seed))


def as_model(p, disguise=None, decades=6):
    """The instance in Pyomo, and the factor by which its objective differs from the instance's.

    A `disguise` seed rescales rows, variables and objectives, flips senses and shuffles declarations.
    """
    rng, n, width = np.random.default_rng(disguise), p.leaders, len(p.cost)

    def factor(span=decades):
        return 1.0 if disguise is None else rng.choice([-1, 1]) * 10 ** rng.uniform(-span, span)

    def shuffled(count):
        return range(count) if disguise is None else rng.permutation(count).tolist()

    def bounds(low, high, times):
        return [float(b) if np.isfinite(b) else None for b in sorted([low * times, high * times])]

    def dot(coefficients, values):
        return sum(float(coefficients[j]) * values[j] for j in shuffled(len(values)))

    def objective(expression, times):
        return pyo.Objective(expr=times * expression, sense=pyo.minimize if times > 0 else pyo.maximize)

    m, z = pyo.ConcreteModel(), [None] * width
    m.follower = bl.Follower()
    for j in shuffled(width):
        whole = p.integer and j == 0
        unit = 1.0 if whole else factor(decades / 2)
        variable = pyo.Var(
            bounds=tuple(bounds(p.lower[j], p.upper[j], unit)), within=pyo.Integers if whole else pyo.Reals
        )
        (m if j < n else m.follower).add_component(f"z{j}", variable)
        z[j] = variable / unit
    follower_factor, duals = factor(), [0.0] * len(p.rows)
    m.follower.cost = objective(
        sum((float(c) + dot(toll, z[:n])) * y for c, toll, y in zip(p.follower_cost, p.tolls, z[n:], strict=True)),
        follower_factor,
    )
    for i in shuffled(len(p.rows)):
        times = factor()
        low, high = bounds(p.row_lower[i], p.row_upper[i], times)
        row = pyo.Constraint(expr=(low, times * dot(p.rows[i], z), high))
        m.follower.add_component(f"row{i}", row)
        if p.dual_cost[i]:
            duals[i] = bl.dual(row) * times / follower_factor
    m.coupling = pyo.ConstraintList()
    for coefficients, limit in zip(p.coupling, p.coupling_limit, strict=True):
        times = abs(factor())
        m.coupling.add((None, times * dot(coefficients, z), times * float(limit)))
    leader_factor = factor(decades / 2)
    m.cost = objective(dot(p.cost, z) + dot(p.dual_cost, duals), leader_factor)
    return m, leader_factor


def agrees(result, optimum, factor=1.0):
    """Whether a result is the proved, right answer."""
    if np.isinf(optimum):
        return result.status == ("infeasible" if optimum > 0 else "unbounded")
    allowed = 1.01e-4 * max(1, abs(optimum * factor))
    return (
        result.status == "optimal"
        and abs(result.objective - optimum * factor) <= allowed
        and np.sign(factor) * (result.bound - optimum * factor) <= allowed / 100
    )
