"""What the two files say: a linear program, and the part of it that is the follower's."""

import math
from collections.abc import Container
from dataclasses import dataclass, field

NEGATED = "* The leader maximises. Its objective is negated here, for readers that only minimise."
"""A comment in the MPS files that we write. MibS would ignore an OBJSENSE section."""


@dataclass(slots=True)
class NamedColumn:
    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False
    may_be_zero: bool = False
    """Semicontinuous: zero, or else within its bounds."""


@dataclass(slots=True)
class NamedRow:
    terms: dict[str, float] = field(default_factory=dict)
    lower: float = -math.inf
    upper: float = math.inf


@dataclass
class Objective:
    terms: dict[str, float] = field(default_factory=dict)
    constant: float = 0.0
    maximise: bool = False

    def turned(self) -> "Objective":
        """The equivalent objective with the opposite sense."""
        return Objective({name: -cost for name, cost in self.terms.items()}, 0.0 - self.constant, not self.maximise)


@dataclass
class LinearProgram:
    """Columns and rows by name, in the order of the file."""

    name: str = ""
    columns: dict[str, NamedColumn] = field(default_factory=dict)
    rows: dict[str, NamedRow] = field(default_factory=dict)
    objective: Objective = field(default_factory=Objective)


@dataclass
class Instance:
    program: LinearProgram
    """All columns and rows, with the leader's objective."""
    follower_objective: Objective
    """It has a term, perhaps of zero, for each of the follower's columns, and no other."""
    follower_rows: list[str]


def fresh_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name = f"_{name}"
    return name
