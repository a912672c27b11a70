"""What a reformulation adds to the optimality conditions, before it becomes a solver's program or a Pyomo model.

Encodings write here, so each is defined once for both uses. Everything has a family and a key,
which name it in the Pyomo model.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bilevel.algebra.function import Function, Monomial, Vector
from bilevel.algebra.program import BINARY, Column, Indices, Program, Row


@dataclass(frozen=True, slots=True)
class Pair:
    """A slack and a multiplier, both nonnegative, of which one must be zero."""

    key: Hashable
    slack: Function
    multiplier: int
    most_slack: float
    most_multiplier: float

    @property
    def product(self) -> Function:
        return self.slack * Function.column(self.multiplier)


class NewColumn(NamedTuple):
    family: str
    key: Hashable
    column: Column
    guess: Callable[[Vector], float] | None
    """Its value at a point of the conditions."""


@dataclass
class ProgramBuilder:
    width: int
    """The columns of the conditions. New ones follow them."""
    columns: list[NewColumn] = field(default_factory=list)
    rows: list[tuple[str, Hashable, Row]] = field(default_factory=list)
    sos1: list[tuple[str, Hashable, tuple[int, int]]] = field(default_factory=list)
    complements: dict[Hashable, tuple[int, int]] = field(default_factory=dict)
    indicators: dict[Hashable, tuple[int, int, int]] = field(default_factory=dict)
    costs: list[Function] = field(default_factory=list)
    stand_ins: dict[Monomial, Function] = field(default_factory=dict)
    """Products, and the linear functions that take their place everywhere."""
    parameters: dict[str, int] = field(default_factory=dict)
    """Columns that are held at a value, which the user or a homotopy moves."""

    def add(self, family: str, key: Hashable, column: Column, guess: Callable[[Vector], float] | None = None) -> int:
        self.columns.append(NewColumn(family, key, column, guess))
        return self.width + len(self.columns) - 1

    def parameter(self, name: str, value: float) -> Function:
        if name not in self.parameters:
            self.parameters[name] = self.add(name, None, Column(value, value), lambda _: value)
        return Function.column(self.parameters[name])

    def binding(self, pair: Pair) -> int:
        """A binary that is 1 where the pair's slack is zero, and 0 where its multiplier is."""

        def guess(point: Vector) -> float:
            return float(pair.slack.value(point) <= max(point.item(pair.multiplier), 0.0))

        return self.add("binding", pair.key, BINARY, guess)

    def slack(self, pair: Pair) -> int:
        """The pair's slack as a column of its own."""
        if list(pair.slack.terms.values()) == [1.0] and pair.slack.is_linear:
            return min(pair.slack.columns())
        column = self.add("slack", pair.key, Column(0.0, pair.most_slack), pair.slack.value)
        self.rows.append(("slack_value", pair.key, Row(pair.slack - Function.column(column))))
        return column

    def restated(self, function: Function) -> Function:
        if not self.stand_ins:
            return function
        return Function.sum(self.stand_ins.get(key, Function({key: 1.0})) * a for key, a in function.terms.items())

    def onto(self, program: Program) -> Program:
        """The program of the conditions, with all this added."""
        columns = [Column()] * self.width + [new.column for new in self.columns]
        added = Program.assemble(columns, [row for *_, row in self.rows], Function())
        new = slice(self.width, None)
        whole = program.with_columns(added.lower[new], added.upper[new], added.integer[new])
        whole = replace(
            whole.with_rows(added.matrix, added.row_lower, added.row_upper),
            nonlinear_cost=Function.sum([program.nonlinear_cost, *self.costs]),
            nonlinear_rows=program.nonlinear_rows | {program.height + i: f for i, f in added.nonlinear_rows.items()},
            sos1=_table([members for *_, members in self.sos1], 2),
            complements=_table(list(self.complements.values()), 2),
            indicators=_table(list(self.indicators.values()), 3),
        )
        return whole.rewritten(self.restated) if self.stand_ins else whole

    def extend(self, point: Vector) -> Vector:
        """A point of the conditions, with values for the new columns."""
        return np.append(point, [new.guess(point) if new.guess else 0.0 for new in self.columns])


def _table(rows: list[tuple[int, ...]], width: int) -> Indices:
    return np.array(rows, dtype=np.intp).reshape(-1, width)
