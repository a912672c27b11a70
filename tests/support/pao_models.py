"""A model in PAO's style, and its follower's response by hand."""

import math

import pyomo.environ as pe

from bilevel.pao.pyomo import Solver, SubModel


def add_follower(block, x, z, switches=(1, 1)):
    """The follower that recurs in the manual."""
    block.gain = pe.Objective(expr=z, sense=pe.maximize)
    block.rows = pe.ConstraintList()
    for row in (x + switches[0] * z <= 8, x + 4 * z >= 8, x + 2 * switches[1] * z <= 13):
        block.rows.add(row)


def response(x, switches=(1, 1)):
    """Its answer by hand: the lower of its ceilings."""
    return min((8 - x) if switches[0] else math.inf, (13 - x) / 2 if switches[1] else math.inf)


GRID = [2 + step / 100 for step in range(401)]


def pao1(inside=False):
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(bounds=(2, 6)), pe.Var()
    m.L = SubModel(fixed=[m.x, m.y])
    (m.L if inside else m).z = z = pe.Var(bounds=(0, None))
    m.cost = pe.Objective(expr=m.x + 3 * z)
    m.total = pe.Constraint(expr=m.x + m.y == 10)
    add_follower(m.L, m.x, z)
    return m


def solved(model, **options):
    results = Solver("pao.pyomo.FA").solve(model, **options)
    assert results.check_optimal_termination()
    return results.solver.best_feasible_objective
