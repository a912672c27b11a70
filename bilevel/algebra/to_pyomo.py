"""Functions as Pyomo expressions."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from bilevel.algebra.function import Function

_OPERATIONS = {"exp": pyo.exp, "log": pyo.log, "sin": pyo.sin, "cos": pyo.cos, "abs": abs}


def as_pyomo(function: Function, columns: Any) -> Any:
    """The expression in which column j is `columns[j]`."""
    terms: list[Any] = []
    for monomial, value in function.terms.items():
        if not monomial:
            terms.append(value)
        elif len(monomial) > 1 or type(monomial[0]) is not int:
            return function.render(columns, _OPERATIONS, pyo.quicksum)
        else:
            variable = columns[monomial[0]]
            terms.append(variable if value == 1 else MonomialTermExpression((value, variable)))
    if function.is_constant:
        return float(function.constant)
    return LinearExpression(terms) if len(terms) > 1 else terms[0]
