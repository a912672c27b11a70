"""How large an expression may be. Past these limits, reading or differentiating it would not end in good time."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr.numeric_expr import LinearExpression

from bilevel.algebra.function import Atom, Function
from bilevel.errors import BilevelError

DEPTH = 10_000  # operations and named expressions, one inside another
OPERATIONS = 1_000_000  # in one expression, with each shared part counted as often as it is used
NESTING = 20  # functions and powers, one inside another
INNER_FUNCTIONS = 10_000  # inside one function, once its argument is multiplied out
FACTORS = 50  # of one product, once it is multiplied out
PRODUCTS = 4_000_000  # terms of one sum times terms of another
EXPONENT = 100
_REUSE = 10  # a model that is large in itself may have this many times its own operations instead

_WAY_OUT = "Give some of its parts a variable of their own, and define each by a constraint"


class Untranslatable(Exception):
    """Why an expression cannot be read. The caller adds the component's name."""


class NotFinite(Exception):
    """A coefficient is infinite. The caller finds out why."""


class SizeCheck:
    """Measures the expressions of one model, and each named expression only once."""

    def __init__(self) -> None:
        self._named: dict[int, tuple[int, int]] = {}
        self._atoms: dict[Atom, tuple[int, int]] = {}
        self._operations = 0

    def check_tree(self, expression: Any) -> None:
        """Check an expression's depth and size. A shared node is visited once, however often it is used."""
        if not _has_parts(expression):
            return
        known: dict[int, tuple[int, int]] = {}  # the depth and the operations of each node
        waiting = [(expression, 1)]
        while waiting:
            node, level = waiting[-1]
            depth, operations, before = 1, 1, len(waiting)
            for part in filter(_has_parts, node.args):
                if measured := known.get(id(part)) or self._named.get(id(part)):
                    depth, operations = max(depth, measured[0] + 1), operations + measured[1]
                else:
                    waiting.append((part, level + 1))
            if level + depth - 1 > DEPTH:  # which also ends the walk of an Expression that holds itself
                raise Untranslatable(f"is more than {DEPTH:,} operations deep, which is the limit. {_WAY_OUT}")
            if operations > OPERATIONS and operations > _REUSE * self._operations:
                raise Untranslatable(
                    f"has more than {OPERATIONS:,} operations once its shared parts are written out, "
                    f"which is the limit. {_WAY_OUT}"
                )
            if len(waiting) == before:
                (self._named if node.is_named_expression_type() else known)[id(node)] = depth, operations
                self._operations += 1
                waiting.pop()

    def checked(self, function: Function) -> Function:
        """Check and return the result of a product, a power or a function whose arguments are already checked."""
        for monomial in function.terms:
            if len(monomial) > FACTORS:
                raise Untranslatable(
                    f"has a product of more than {FACTORS} factors once it is multiplied out, which is the limit. "
                    f"{_WAY_OUT}"
                )
            for factor in monomial:
                if type(factor) is Atom:
                    self._measure(factor)
        return function

    def _measure(self, atom: Atom) -> tuple[int, int]:
        """How deep it is, and how many functions it holds."""
        if (measured := self._atoms.get(atom)) is None:
            if not all(map(math.isfinite, atom.argument.terms.values())):
                raise NotFinite
            inner = [self._measure(each) for each in _outermost(atom.argument)]
            measured = 1 + max((depth for depth, _ in inner), default=0), sum(1 + count for _, count in inner)
            if measured[0] > NESTING:
                raise Untranslatable(f"nests more than {NESTING} functions or powers, which is the limit. {_WAY_OUT}")
            if measured[1] > INNER_FUNCTIONS:
                raise Untranslatable(
                    f"has more than {INNER_FUNCTIONS:,} functions or powers inside one other once it is "
                    f"multiplied out, which is the limit. {_WAY_OUT}"
                )
            self._atoms[atom] = measured
        return measured


@contextmanager
def naming_errors(component: Any) -> Iterator[None]:
    """Turn a failure to read an expression into an error that names its component."""
    try:
        yield
    except Untranslatable as error:
        raise BilevelError(f"{component.name} {error}.") from None
    except (ArithmeticError, ValueError) as error:
        raise BilevelError(f"{component.name} cannot be evaluated: {error}") from error


def check_size(component: Any) -> None:
    """Refuse an oversized constraint or objective, for a caller that walks it before it is translated."""
    with naming_errors(component):
        SizeCheck().check_tree(component.expr)


def check_product(left: Function, right: Function) -> None:
    if len(left.terms) * len(right.terms) > PRODUCTS:
        raise Untranslatable(
            f"multiplies a sum of {len(left.terms):,} terms by one of {len(right.terms):,}, and the limit is "
            f"{PRODUCTS:,} products. Give the sum a variable of its own, and define that by a constraint"
        )


def check_power(base: Function, exponent: float) -> None:
    if not (base.is_constant or abs(exponent) <= EXPONENT):
        raise Untranslatable(f"has the exponent {exponent:g}, and the limit is ±{EXPONENT:,}. Check its data")
    if exponent == 2 and base.is_linear:
        check_product(base, base)


def _has_parts(node: Any) -> bool:
    """A plain sum of coefficients times variables counts as a leaf."""
    kind = type(node)
    return kind is not LinearExpression and kind not in native_types and node.is_expression_type()


def _outermost(function: Function) -> Iterable[Atom]:
    return (factor for monomial in function.terms for factor in monomial if type(factor) is Atom)
