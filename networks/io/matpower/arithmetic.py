"""MATLAB's arithmetic on real matrices, as far as cases use it. A ValueError says what lies beyond."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from networks import limits

Array = NDArray[np.float64]
"""A MATLAB value, which always has two dimensions."""

CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan")
} | {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def scalar(value: float) -> Array:
    return np.full((1, 1), value, dtype=float)


def operate(operator: str, left: Array, right: Array) -> Array:
    single = left.size == 1, right.size == 1
    if not {"*": any(single), "/": single[1], "^": all(single)}.get(operator, True):
        raise ValueError(f"{operator} on these matrices is linear algebra, and only .{operator} is read")
    if not any(single) and left.shape != right.shape:
        raise ValueError(f"the two sides of {operator} are {size(left)} and {size(right)}")
    return apply(_OPERATORS[operator[-1]], left, right)


def apply(function: Callable[..., Any], *arguments: Array) -> Array:
    try:
        with np.errstate(all="ignore", invalid="raise"):
            return function(*arguments)
    except FloatingPointError:
        raise ValueError("the result is not a real number") from None


def span(first: Array, last: Array) -> Array:
    """Evaluate the MATLAB range first:last."""
    if first.size != 1 or last.size != 1 or not (first.item().is_integer() and last.item().is_integer()):
        raise ValueError("a range needs a whole number at each end")
    if last.item() - first.item() >= limits.ROWS:
        raise ValueError(f"the range is longer than any table, and the limit is {limits.ROWS:,}")
    return (first.item() + np.arange(max(0.0, last.item() - first.item() + 1))).reshape(1, -1)


def places(subscript: Array, length: int) -> NDArray[np.intp]:
    """A subscript's positions, counted from 0."""
    numbers = subscript.ravel(order="F")
    for number in numbers[~((numbers >= 1) & (numbers <= length) & (numbers == numbers.round()))]:
        raise ValueError(f"the subscript {number:g} is not one of 1 to {length}")
    return numbers.astype(np.intp) - 1


def require_room(rows: int, columns: int) -> None:
    if rows > limits.ROWS or rows * columns > limits.CELLS:
        raise ValueError(f"a matrix grows past the limit of {limits.ROWS:,} rows or {limits.CELLS:,} values")


def size(array: Array) -> str:
    return "{} by {}".format(*array.shape)
