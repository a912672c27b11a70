"""Binary expansion (Pereira, Granville, Fampa, Dix and Barroso, 2005).

A variable of the leader's is held to a grid, lower + step · Σ 2ᵏ·bitₖ. Its product with another
column is then a sum of bit × column, and each of those is written exactly: by McCormick's inequalities where
the column has proved bounds, and by SOS1 sets where it has none.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

from pyomo.core import Var

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import BINARY, Column, Row
from bilevel.errors import BilevelError
from bilevel.modeling.problem import Problem
from bilevel.reformulations.builder import ProgramBuilder

_MOST_BITS = 20  # beyond which a solver's tolerance on one bit outweighs a step


@dataclass(frozen=True, eq=False)
class BinaryExpansion:
    """Holds a bounded variable of the leader's to a grid, which makes its products linear.

    Give the grid's `step` from the lower bound, or the `bits` of a grid from bound to bound. An integer
    needs neither, and loses nothing. An indexed variable stands for all its members.
    """

    variable: Any
    _: KW_ONLY
    step: float | None = None
    bits: int | None = None

    def __post_init__(self) -> None:
        if getattr(self.variable, "ctype", None) is not Var:
            raise BilevelError(f"Only a variable has a binary expansion, and {self.variable} is not one.")
        if self.step is not None and self.bits is not None:
            raise BilevelError(f"The expansion of {self.variable.name} has both a step and bits. Give one.")
        if self.step is not None and not (isinstance(self.step, Real) and 0 < float(self.step) < math.inf):
            raise BilevelError(f"step is {self.step!r}, but must be a positive number.")
        if self.bits is not None and not (isinstance(self.bits, Integral) and 0 < int(self.bits) <= _MOST_BITS):
            raise BilevelError(f"bits is {self.bits!r}, but must be a whole number from 1 to {_MOST_BITS}.")


@dataclass(frozen=True)
class Grid:
    name: str
    column: int
    lower: float
    step: float
    bits: int
    exact: bool
    """Whether it has every value that the variable can take."""

    def nearest(self, value: float) -> float:
        return self.lower + self.step * round((value - self.lower) / self.step)


def grids_of(problem: Problem, expansions: Iterable[BinaryExpansion]) -> tuple[Grid, ...]:
    columns = {id(problem.sources[column]): column for column in problem.variables}
    grids: dict[int, Grid] = {}
    for expansion in expansions:
        whole = expansion.variable
        members = [each for each in (whole.values() if whole.is_indexed() else [whole]) if not each.fixed]
        if members and not any(id(member) in columns for member in members):
            raise BilevelError(f"{whole.name} is not used in this model, so it cannot be expanded.")
        for column in (columns[id(member)] for member in members if id(member) in columns):
            grids[column] = _grid(problem, column, expansion)
    return tuple(grids.values())


def _grid(problem: Problem, index: int, expansion: BinaryExpansion) -> Grid:
    name, column = problem.sources[index].name, problem.columns[index]
    span = max(column.upper - column.lower, 0.0)
    if index not in problem.leader.owned:
        raise BilevelError(f"{name} is a follower's, whose optimum need not lie on a grid. Expand one of the leader's.")
    if math.isinf(span):
        raise BilevelError(f"{name} needs a lower and an upper bound to be expanded. Give it both.")
    if expansion.step is None and expansion.bits is None and not column.integer:
        raise BilevelError(f"{name} is continuous, so its expansion needs a step or a number of bits. Give one.")
    step = float(expansion.step or (expansion.bits and span / (2**expansion.bits - 1)) or 1.0)
    if column.integer and step != round(step):
        raise BilevelError(f"{name} is an integer, and its grid would have the step {step:g}. Give a whole step.")
    bits = math.floor(span / step * (1 + tolerances.CANCELLATION)).bit_length()
    if bits > _MOST_BITS:
        raise BilevelError(f"The grid of {name} needs {bits} bits, and {_MOST_BITS} is the most. Give a larger step.")
    return Grid(name, index, column.lower, step, bits, span == 0 or (column.integer and step == 1))


def products_of(grids: Iterable[Grid], functions: Iterable[Function]) -> Iterator[tuple[Grid, int]]:
    """Each distinct product of an expanded variable with one column."""
    expanded = {grid.column: grid for grid in grids}
    for key in dict.fromkeys(key for function in functions for key in function.terms if len(key) == 2):
        if type(key[0]) is int and type(key[1]) is int and (key[0] in expanded or key[1] in expanded):
            yield (expanded[key[0]], key[1]) if key[0] in expanded else (expanded[key[1]], key[0])


def write(
    builder: ProgramBuilder,
    grids: Iterable[Grid],
    products: Iterable[tuple[Grid, int]],
    ranges: tuple[Vector, Vector],
    units: Vector,
    name: Callable[[int], str] = str,
) -> None:
    """Add the grids and their linearised products. `ranges` bound the columns, which are in the given `units`."""
    bits: dict[int, list[int]] = {}

    def on_grid(grid: Grid, lowest: Function, digits: list[int]) -> Function:
        steps = Function({(digit,): 2.0**k * grid.step for k, digit in enumerate(digits)})
        return (lowest * grid.lower + steps) * (1 / units.item(grid.column))

    for grid in grids:
        bits[grid.column] = [builder.add("bit", f"{grid.name}:{k}", BINARY) for k in range(grid.bits)]
        level = on_grid(grid, Function.number(1), bits[grid.column])
        builder.rows.append(("grid", grid.name, Row(Function.column(grid.column) - level)))
    for grid, other in products:
        ends = ranges[0].item(other), ranges[1].item(other)
        keys = (f"{grid.name}:{k}*{name(other)}" for k in range(grid.bits))
        switched = [
            _switched(builder, key, bit, other, *ends) for key, bit in zip(keys, bits[grid.column], strict=True)
        ]
        builder.stand_ins[tuple(sorted((grid.column, other)))] = on_grid(grid, Function.column(other), switched)


def mccormick(column: int, bit: int, other: int, least: float, most: float) -> tuple[Function, ...]:
    """Functions that are nonnegative just where the column equals bit × other, for `other` between these bounds."""
    on, product = Function.column(bit), Function.column(column)
    off, rest = -on + 1, Function.column(other) - product
    return product - on * least, on * most - product, rest - off * least, off * most - rest


def _switched(builder: ProgramBuilder, key: str, bit: int, other: int, least: float, most: float) -> int:
    """A column that equals bit × other."""
    column = builder.add("bit_product", key, Column(min(least, 0.0), max(most, 0.0)))
    if math.isfinite(most - least):
        rows = mccormick(column, bit, other, least, most)
        builder.rows += [("mccormick", f"{key}:{k}", Row(row, 0.0, math.inf)) for k, row in enumerate(rows)]
        return column
    off, rest, stand_ins = -Function.column(bit) + 1, Function.column(other) - Function.column(column), []
    for family, function, bounds in (("bit_off", off, Column(0.0, 1.0)), ("bit_rest", rest, Column())):
        stand_ins.append(builder.add(family, key, bounds))
        builder.rows.append((f"{family}_value", key, Row(function - Function.column(stand_ins[-1]))))
    builder.sos1 += [("bit_set", f"{key}:0", (stand_ins[0], column)), ("bit_set", f"{key}:1", (bit, stand_ins[1]))]
    return column
