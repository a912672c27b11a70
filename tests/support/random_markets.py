"""Random models with a few binary decisions and linear followers, and their optima by trying every decision."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

import bilevel as bl


@dataclass
class Market:
    """It minimises (cost + tolls·x)·y over 0 <= y <= upper, with (rows + switches·x)·y >= demand + shifts·x."""

    cost: np.ndarray
    tolls: np.ndarray
    rows: np.ndarray
    switches: np.ndarray
    demand: np.ndarray
    shifts: np.ndarray
    upper: np.ndarray

    def at(self, x):
        """As `linprog` takes it."""
        matrix, bounds = self.rows + self.switches @ x, [(0, most) for most in self.upper]
        return {
            "c": self.cost + self.tolls @ x,
            "A_ub": -matrix,
            "b_ub": -self.demand - self.shifts @ x,
            "bounds": bounds,
        }

    def add_to(self, follower, x):
        y = follower.y = pyo.Var(range(len(self.cost)), bounds=lambda _, j: (0, self.upper.item(j)))

        def total(constants, slopes):
            return sum((constants.item(j) + dot(slopes[j], x)) * y[j] for j in y)

        def row(_, i):
            return total(self.rows[i], self.switches[i]) >= self.demand.item(i) + dot(self.shifts[i], x)

        follower.row = pyo.Constraint(range(len(self.rows)), rule=row)
        follower.cost = pyo.Objective(expr=total(self.cost, self.tolls))


def dot(coefficients, variables):
    return sum(a * variables[k] for k, a in enumerate(coefficients.tolist()) if a)


def draw_market(rng, decisions, seen_in=("tolls", "shifts")):
    """Whole numbers from a short range, so that ties and decisions without a feasible response are common."""
    width, height = rng.integers(3, 6), rng.integers(2, 4)

    def effects(name, *shape):
        return rng.integers(-3, 4, (*shape, decisions)) * (rng.random((*shape, decisions)) < 0.4) * (name in seen_in)

    rows = rng.integers(-1, 4, (height, width))
    rows[:, 0] = rng.integers(1, 3, height)
    tolls, switches = effects("tolls", width), effects("switches", height, width)
    cost, demand, upper = rng.integers(-2, 7, width), rng.integers(1, 8, height), rng.integers(1, 6, width)
    return Market(cost, tolls, rows, switches, demand, effects("shifts", height), upper)


def with_markets(markets, decisions, budget):
    """A model that lacks only the leader's objective."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(decisions), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= budget)
    m.market = bl.Follower(range(len(markets)), rule=lambda follower, k: markets[k].add_to(follower, m.x))
    return m


def least_over_decisions(decisions, budget, worth):
    return min(worth(np.array(x)) for x in itertools.product((0, 1), repeat=decisions) if sum(x) <= budget)


def weighted_values(markets, weights, x):
    """Infinite if a market has no feasible response."""
    solved = [linprog(**market.at(x)) for market in markets]
    return np.dot(weights, [each.fun for each in solved]) if all(each.success for each in solved) else np.inf


def best_tie(market, x, cost):
    """The least cost·y among the market's optimal responses."""
    lp = market.at(x)
    if not (solved := linprog(**lp)).success:
        return np.inf
    return linprog(cost, np.vstack([lp["A_ub"], lp["c"]]), [*lp["b_ub"], solved.fun + 1e-9], bounds=lp["bounds"]).fun


def weighted_problem(seed, weights, seen_in, decisions=4, budget=2):
    """A leader that minimises a cost of its own plus these multiples of the markets' costs, and its optimum."""
    rng = np.random.default_rng(seed)
    markets, own = [draw_market(rng, decisions, seen_in) for _ in weights], rng.integers(-3, 4, decisions)
    m = with_markets(markets, decisions, budget)
    m.total = pyo.Objective(expr=dot(own, m.x) + sum(w * m.market[k].cost.expr for k, w in enumerate(weights)))
    return m, least_over_decisions(decisions, budget, lambda x: own @ x + weighted_values(markets, weights, x))
