"""Works out an expression from its tokens, by recursive descent in MATLAB's order of precedence."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from networks import limits
from networks.io.matpower import arithmetic
from networks.io.matpower.arithmetic import Array, operate, scalar
from networks.io.matpower.tokens import Tokens, Unreadable

_LEAST_COST = 50  # in values: a step on one number takes as long as reading this many


class Expressions:
    """`listing` is true directly within square brackets, where space may end an element."""

    def __init__(self, tokens: Tokens, values: Mapping[str, Array | str]) -> None:
        self._tokens, self._values = tokens, values
        self._ends: list[int] = []
        self._spent = 0
        self.row_lines: list[int] = []
        """The line of each row of the last matrix that was written out."""

    def spend(self, values: int) -> None:
        """Bounds the time and the memory of the whole case, in which a few lines could otherwise take any amount."""
        self._spent += max(values, _LEAST_COST)
        if self._spent > limits.CASE_VALUES:
            raise ValueError(f"the case works out more values than the limit of {limits.CASE_VALUES:,}")

    def expression(self, listing: bool = False) -> Array:
        value = self._sum(listing)
        return self._paid(arithmetic.span(value, self._sum(listing))) if self._tokens.accept(":") else value

    def dotted_name(self) -> str:
        name = self._tokens.name()
        while not self._tokens.peek().spaced and self._tokens.accept("."):
            name += "." + self._tokens.name()
            if name.count(".") > limits.NESTING:
                raise ValueError(f"the fields nest too deeply, and the limit is {limits.NESTING}")
        return name

    def array(self, name: str) -> Array:
        value = self._values.get(name)
        if isinstance(value, np.ndarray):
            return value
        raise ValueError(f"{name} is not a number, a table or a function that the reader knows")

    def selection(self, array: Array) -> Any:
        """The index into `array` that `(rows, columns)` stands for."""
        chosen = []
        for length, before in zip(array.shape, "(,", strict=True):
            if not self._tokens.accept(before):
                raise ValueError("a subscript needs both a row and a column")
            self._ends.append(length)
            chosen.append(
                np.arange(length) if self._tokens.accept(":") else arithmetic.places(self.expression(), length)
            )
            self._ends.pop()
        self._tokens.expect(")")
        rows, columns = map(len, chosen)
        arithmetic.require_room(rows, columns)
        self.spend(rows * columns + rows + columns)
        return np.ix_(*chosen)

    def _paid(self, value: Array) -> Array:
        self.spend(value.size)
        return value

    def _signed(self, sign: float, value: Array) -> Array:
        return value if sign > 0 else self._paid(-value)

    def _sum(self, listing: bool) -> Array:
        tokens, value = self._tokens, self._product(listing)
        while tokens.peek().text in ("+", "-"):
            if listing and tokens.peek().spaced and not tokens.peek(1).spaced:
                break
            value = self._paid(operate(tokens.take().text, value, self._product(listing)))
        return value

    def _product(self, listing: bool) -> Array:
        value = self._signed(self._sign(), self._power(listing))
        while self._tokens.peek().text in ("*", "/", ".*", "./"):
            value = self._paid(
                operate(self._tokens.take().text, value, self._signed(self._sign(), self._power(listing)))
            )
        return value

    def _sign(self) -> float:
        sign = 1.0
        while self._tokens.peek().text in ("+", "-"):
            sign *= -1 if self._tokens.take().text == "-" else 1
        return sign

    def _power(self, listing: bool) -> Array:
        tokens, value = self._tokens, self._operand(listing)
        while tokens.peek().text in ("^", ".^") or (tokens.peek().text == "'" and not tokens.peek().spaced):
            operator = tokens.take().text
            if operator == "'":
                value = value.T
            else:
                value = self._paid(operate(operator, value, self._signed(self._sign(), self._operand(listing))))
        return value

    def _operand(self, listing: bool) -> Array:
        tokens = self._tokens
        if tokens.peek().kind == "number":
            return scalar(float(tokens.take().text.lower().replace("d", "e")))
        if tokens.peek().text == "(":
            return self._parenthesised()
        if tokens.peek().text == "[":
            return self._matrix()
        if self._ends and tokens.accept("end"):
            return scalar(self._ends[-1])
        name = self.dotted_name()
        if name not in self._values and name in arithmetic.CONSTANTS:
            return scalar(arithmetic.CONSTANTS[name])
        called = tokens.peek().text == "(" and not (listing and tokens.peek().spaced)
        if name not in self._values and name in arithmetic.FUNCTIONS and called:
            return self._paid(arithmetic.apply(arithmetic.FUNCTIONS[name], self._parenthesised()))
        array = self.array(name)
        return array[self.selection(array)] if called else array

    def _parenthesised(self) -> Array:
        self._tokens.expect("(")
        value = self.expression()
        self._tokens.expect(")")
        return value

    def _matrix(self) -> Array:
        tokens, opened = self._tokens, self._tokens.take().line
        blocks: list[Array] = []
        lines: list[int] = []
        while not tokens.accept("]"):
            if tokens.peek().kind == "end":
                raise Unreadable("its [ is never closed", opened)
            if not tokens.accept(";", "\n"):
                line = tokens.peek().line
                try:
                    block = self._rows()
                    if block.size:
                        arithmetic.require_room(len(lines) + len(block), block.shape[1])
                        blocks.append(block)
                        lines += [line] * len(block)
                except (ValueError, Unreadable) as error:
                    if tokens.peek().text == "=":  # the next statement
                        raise Unreadable("its [ is never closed", opened) from None
                    raise Unreadable(str(error), line, len(lines) + 1) from None
        for usual, _ in Counter(block.shape[1] for block in blocks).most_common(1):
            row = 0
            for height, width in (block.shape for block in blocks):
                if width != usual:
                    raise Unreadable(f"it has {width} values, and other rows have {usual}", lines[row], row + 1)
                row += height
        self.row_lines = lines
        return np.concatenate(blocks) if blocks else np.empty((0, 0))

    def _rows(self) -> Array:
        """One row, or several where its elements are themselves tables."""
        tokens, parts = self._tokens, []
        if tokens.peek().kind == "row":
            return self._paid(np.array([[*map(float, tokens.take().text.replace(",", " ").split())]]))
        while not self._row_ends():
            parts.append(self._paid(self.expression(listing=True)))
            if not (tokens.accept(",") or tokens.peek().spaced or self._row_ends()):
                raise tokens.unexpected()
        parts = [part for part in parts if part.size]
        if len({len(part) for part in parts}) > 1:
            raise ValueError("its parts differ in height")
        if not parts:
            return np.empty((0, 0))
        arithmetic.require_room(len(parts[0]), sum(part.shape[1] for part in parts))
        return np.hstack(parts)

    def _row_ends(self) -> bool:
        return self._tokens.peek().text in (";", "\n", "]", "")
