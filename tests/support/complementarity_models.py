"""Models that are written with Pyomo's `Complementarity`, and whose solutions are known."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, ComplementarityList, complements

import bilevel as bl


def ncp(function, size, start=None):
    """0 ≤ x ⟂ function(x) ≥ 0."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=start)
    m.pair = ComplementarityList()
    for variable, value in zip(m.x.values(), function(list(m.x.values())), strict=True):
        m.pair.add(complements(variable >= 0, value >= 0))
    return m


def kojima_shindo(x):
    """Kojima and Shindo (1986). The solutions are (1, 0, 3, 0) and the degenerate (√6/2, 0, 0, 1/2)."""
    a, b, c, d = x
    return [
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    ]


def bard():
    """Bard (1988), example 1, with the follower's KKT conditions written out. The optimum is 17, at (1, 0)."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.dual_of = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var(range(3))
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2 + (2 * m.y + 1) ** 2)
    m.slope = pyo.Constraint(expr=2 * (m.y - 1) - 1.5 * m.x + m.dual_of[0] - 0.5 * m.dual_of[1] + m.dual_of[2] == 0)
    slacks = 3 * m.x - m.y - 3, -m.x + 0.5 * m.y + 4, -m.x - m.y + 7
    m.pair = Complementarity(range(3), rule=lambda m, i: complements(slacks[i] >= 0, m.dual_of[i] >= 0))
    return m


def market(sold=0, equation=False, m=None):
    """Price takers with 60 units at a cost of 10 and 100 units at 50 meet a demand of 100, less what else is sold."""
    m = pyo.ConcreteModel() if m is None else m
    m.price = pyo.Var()
    m.firm = bl.Follower(["cheap", "peaker"])
    for firm, cost, capacity in zip(m.firm.values(), (10, 50), (60, 100), strict=True):
        firm.output = pyo.Var(bounds=(0, capacity))
        firm.profit = pyo.Objective(expr=(m.price - cost) * firm.output, sense=pyo.maximize)
    supply = sum(firm.output for firm in m.firm.values()) + sold
    sides = (supply == 100, m.price) if equation else (supply >= 100, m.price >= 0)
    m.clearing = Complementarity(expr=complements(*sides))
    return m


def seller(equation=False):
    """A leader with 50 units in that market sells 40 at the price of 50, and earns 2,000."""
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(bounds=(0, 50))
    market(m.sold, equation, m)
    m.revenue = pyo.Objective(expr=m.price * m.sold, sense=pyo.maximize)
    return m
