"""Programs that keep a solver busy for far longer than a test waits, and a model that does the same."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import bilevel as bl
from bilevel.algebra.function import Function
from bilevel.algebra.program import Column, Program, Row
from bilevel.deadline import Deadline
from bilevel.parallel.interrupt import stopping_on_ctrl_c
from bilevel.solvers.interface import Controls
from bilevel.solvers.registry import named


def _linear(columns, values):
    return Function({(int(j),): float(value) for j, value in zip(columns, values, strict=True)})


def _weights():
    return np.random.default_rng(0).integers(0, 100, (6, 50))


def market_split():
    """The MILP of Cornuéjols and Dawande (1999): any point is easy to find, and a proof takes days."""
    weights = _weights()
    height, width = weights.shape
    rows = [
        Row(_linear([*range(width), width + 2 * i, width + 2 * i + 1], [*row, 1, -1]), row.sum() // 2, row.sum() // 2)
        for i, row in enumerate(weights)
    ]
    columns = [Column(0.0, 1.0, True)] * width + [Column(0.0, 5000.0)] * (2 * height)
    return Program.assemble(columns, rows, _linear(range(width, len(columns)), np.ones(2 * height)))


def large_lp(size=8_000):
    """Random, so that its bases fill in."""
    draw = np.random.default_rng(0)
    rows = [Row(_linear(draw.integers(0, size, 10), draw.uniform(0.1, 1, 10)), 1.0, np.inf) for _ in range(size)]
    return Program.assemble([Column(0.0, 100.0)] * size, rows, _linear(range(size), draw.uniform(1, 2, size)))


def long_valley(size=1_500):
    """Rosenbrock's chain, along which Newton's method moves about one variable an iteration."""
    x = [Function.column(j) for j in range(size)]
    terms = (((x[j + 1] - x[j] * x[j]).power(2) * 100 + (x[j] - 1).power(2)) for j in range(size - 1))
    return Program.assemble([Column(-5.0, 5.0)] * size, [], Function.sum(terms))


def split_model():
    """The leader picks items, and pays the follower's least fine for how far they are from half of each total."""
    weights = _weights().tolist()
    m = pyo.ConcreteModel()
    m.pick = pyo.Var(range(len(weights[0])), domain=pyo.Binary)
    m.miss = pyo.Var(range(len(weights)), bounds=(0, 5000))
    m.rows = pyo.ConstraintList()
    for i, row in enumerate(weights):
        excess = sum(weight * m.pick[j] for j, weight in enumerate(row)) - sum(row) // 2
        m.rows.add(m.miss[i] >= excess)
        m.rows.add(m.miss[i] >= -excess)
    m.f = bl.Follower()
    m.f.fine = pyo.Var(bounds=(-1, 10**5))
    m.f.floor = pyo.Constraint(expr=m.f.fine >= sum(m.miss.values()))
    m.f.cost = pyo.Objective(expr=m.f.fine)
    m.cost = pyo.Objective(expr=m.f.fine)
    return m


def large_milp():
    """Its first LP is the hard part."""
    lp = large_lp()
    return replace(lp, integer=np.arange(lp.width) == 0)


def solve_program(solver_name, make):
    solver, program, deadline = named(solver_name), make(), Deadline()
    solver.warm_up()
    with stopping_on_ctrl_c(deadline):
        yield "solving"
        outcome = solver.solve(program, Controls(deadline.part(), iterations=10**6))
    yield outcome.stop.value, deadline.interrupted, outcome.point is not None


def solve_model(options):
    m = split_model()
    yield "solving"
    result = bl.solve(m, **options)
    yield result, [round(each.value) for each in m.pick.values()]


def cost_of(picks):
    weights = _weights()
    return np.abs(weights @ picks - weights.sum(axis=1) // 2).sum()
