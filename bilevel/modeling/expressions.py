"""Translates Pyomo expressions into `Function`s, at the present values of parameters."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_mutable_parameters, identify_variables

from bilevel.algebra.function import UNARY, Function, Monomial
from bilevel.modeling.size_limits import NotFinite, SizeCheck, Untranslatable, check_power, check_product


def _sinh(x: Function, sign: float = -1.0) -> Function:
    return (x.apply("exp") + (-x).apply("exp") * sign) * 0.5


_DERIVED: dict[str, Callable[[Function], Function]] = {
    "sqrt": lambda x: x.power(0.5),
    "log10": lambda x: x.apply("log") * (1 / math.log(10)),
    "tan": lambda x: x.apply("sin") * x.apply("cos").power(-1),
    "sinh": _sinh,
    "cosh": lambda x: _sinh(x, 1.0),
    "tanh": lambda x: ((x * 2).apply("exp") + 1).power(-1) * -2 + 1,
}


def number(constant: Any) -> float:
    """The value of a constant, a parameter or a fixed variable."""
    if type(constant) in (float, int) and not math.isnan(constant):
        return float(constant)
    if isinstance(constant, nodes.NumericExpression):
        SizeCheck().check_tree(constant)
    result = value(constant, exception=False)
    if result is None:
        raise Untranslatable(f"uses {constant}, which has no value. Give it one")
    if isinstance(result, complex | str) or math.isnan(result):
        raise Untranslatable(f"holds {result!r} where a real number belongs{_source(constant)}. Check its data")
    return float(result)


def _source(expression: Any) -> str:
    """Names a parameter or a fixed variable whose value is not finite, if there is one."""
    if type(expression) in native_types:
        return ""
    fixed = (variable for variable in identify_variables(expression) if variable.fixed)
    for part in (*identify_mutable_parameters(expression), *fixed):
        if isinstance(held := value(part, exception=False), float) and not math.isfinite(held):
            return f", as {part.name} is {held}"
    return ""


class Translator(StreamBasedExpressionVisitor):
    """Walks expressions that are within the `size_limits`. `variable` says what each variable stands for."""

    def __init__(self, variable: Callable[[Any], Function]) -> None:
        super().__init__()
        self._variable = variable
        self._named: dict[int, Function] = {}
        self._size_check = SizeCheck()

    def translate(self, expression: Any) -> Function:
        self._size_check.check_tree(expression)
        try:
            function: Function = self.walk_expression(expression)
            if not all(map(math.isfinite, function.terms.values())):
                raise NotFinite
        except (ArithmeticError, ValueError) as error:
            raise Untranslatable(f"cannot be evaluated ({error}). Check its data") from error
        except NotFinite:
            raise Untranslatable(f"has a coefficient that is not finite{_source(expression)}. Check its data") from None
        return function

    def initializeWalker(self, expression: Any) -> tuple[bool, Function | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _parent: Any, node: Any, _place: int) -> tuple[bool, Function | None]:
        if node is None:
            raise Untranslatable("uses an Expression that is empty. Give it a value")
        if type(node) is nodes.LinearExpression:
            return False, Function.collect(self._linear_terms(node))
        if type(node) in native_types or not node.is_potentially_variable():
            return False, Function.number(number(node))
        if node.is_variable_type():
            return False, self._variable(node)
        if not node.is_expression_type():
            raise Untranslatable(f"uses {node}, which is not a number. Index it, or use a numeric Var")
        known = self._named.get(id(node))
        return known is None, known

    def _linear_terms(self, node: Any) -> Iterator[tuple[Monomial, float]]:
        """Most of a large model is such sums, and this is several times quicker than walking them."""
        for term in node.args:
            if type(term) is nodes.MonomialTermExpression:
                coefficient, variable = term.args
                coefficient = number(coefficient)
                for monomial, factor in self._variable(variable).terms.items():
                    yield monomial, coefficient * factor
            else:
                constant = type(term) in native_types or not term.is_potentially_variable()
                yield from (Function.number(number(term)) if constant else self._variable(term)).terms.items()

    def exitNode(self, node: Any, arguments: list[Function]) -> Function:
        if node.is_named_expression_type():
            self._named[id(node)] = arguments[0]
            return arguments[0]
        if isinstance(node, nodes.SumExpression):
            return Function.sum(arguments)
        if isinstance(node, nodes.NegationExpression):
            return -arguments[0]
        if isinstance(node, nodes.ProductExpression) and (arguments[0].is_constant or arguments[1].is_constant):
            return arguments[0] * arguments[1]
        return self._size_check.checked(self._nonlinear(node, arguments))

    def _nonlinear(self, node: Any, arguments: list[Function]) -> Function:
        if isinstance(node, nodes.ProductExpression):
            check_product(*arguments)
            return arguments[0] * arguments[1]
        if isinstance(node, nodes.DivisionExpression):
            if not arguments[1].terms:
                raise ZeroDivisionError("division by zero")
            return arguments[0] * arguments[1].power(-1)
        if isinstance(node, nodes.PowExpression):
            return _power(node, *arguments)
        if all(argument.is_constant for argument in arguments):
            return Function.number(node._apply_operation([argument.constant for argument in arguments]))
        if isinstance(node, nodes.Expr_ifExpression) and arguments[0].is_constant:
            return arguments[1 if arguments[0].constant else 2]
        if not node.is_numeric_type() or isinstance(node, nodes.Expr_ifExpression):
            raise Untranslatable(
                f"has a condition on a variable, {node}, as in Expr_if. Write the cases with a binary, or as a "
                'Disjunction with "gdp.bigm"'
            )
        name = node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression) and (name in UNARY or name in _DERIVED):
            return arguments[0].apply(name) if name in UNARY else _DERIVED[name](arguments[0])
        raise Untranslatable(
            f"applies {name!r} to a variable, which the global solvers cannot take. "
            f"Write it with binaries, powers or {', '.join([*UNARY, *_DERIVED])}"
        )


def _power(node: Any, base: Function, exponent: Function) -> Function:
    if exponent.is_constant:
        check_power(base, exponent.constant)
        return base.power(exponent.constant)
    lowest = base.constant if base.is_constant else compute_bounds_on_expr(node.args[0])[0]
    if lowest is None or lowest <= 0:
        raise Untranslatable(
            f"raises {node.args[0]} to a variable power, which needs a positive base. "
            "Give the base a lower bound above zero"
        )
    return (exponent * base.apply("log")).apply("exp")
