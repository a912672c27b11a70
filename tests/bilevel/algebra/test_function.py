"""Translated expressions against Pyomo's own values and derivatives."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate

from bilevel.algebra.function import Function
from bilevel.modeling.expressions import Translator

SMOOTH = [
    lambda x, y: (x + 2 * y - 1) ** 2 * x - x * y / 4,
    lambda x, y: (x - y) ** 3 + x**-1.5 + 2**y + x**y,
    lambda x, y: pyo.exp(x * y) / (1 + x) + pyo.log(x + y) * pyo.sqrt(y) + pyo.log10(x),
    lambda x, y: pyo.sin(x) * pyo.cos(x * y) + pyo.tan(y) + abs(x - 3 * y),
]
OTHERS = [lambda x, y: pyo.sinh(x) + pyo.cosh(y) * pyo.tanh(x - y), lambda x, y: pyo.Expr_if(1 > 2, x, y) * x]
POINT = np.array([0.7, 1.3])


def translated(build):
    m = pyo.ConcreteModel()
    m.v = pyo.Var([0, 1], bounds=(0.1, 2), initialize=dict(enumerate(POINT)))
    expression = build(m.v[0], m.v[1])
    return m, expression, Translator(lambda variable: Function.column(variable.index())).translate(expression)


@pytest.mark.parametrize("build", SMOOTH + OTHERS)
def test_values(build):
    _, expression, function = translated(build)
    assert function.value(POINT) == pytest.approx(pyo.value(expression))
    halved = function.substitute({0: Function.column(0, 0.5), 1: Function.number(POINT[1])})
    assert halved.value(POINT * [2, 0]) == pytest.approx(pyo.value(expression))


@pytest.mark.parametrize("build", SMOOTH)
def test_derivatives(build):
    m, expression, function = translated(build)
    slopes = function.gradient({0, 1})
    assert [slopes[j].value(POINT) for j in (0, 1)] == pytest.approx(
        differentiate(expression, wrt_list=[*m.v.values()])
    )


def test_degree_counts_only_the_given_columns():
    function = translated(lambda x, y: pyo.exp(x) * y + x**2 + y * y - y**2)[2]
    assert (function.degree({1}), function.degree({0})) == (1, np.inf)
