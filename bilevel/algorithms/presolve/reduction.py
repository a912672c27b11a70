"""What every presolve step is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from bilevel.algebra.function import Vector
from bilevel.algorithms.options import SolveOptions
from bilevel.deadline import Deadline

Form = TypeVar("Form")
Postsolve = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Reduced(Generic[Form]):
    """A `Problem` or an `Mpec` with the same optimum and the same numbering of columns as the one it came from."""

    form: Form
    postsolve: Postsolve | None = None
    """Turns a solution of the reduced problem into one of the problem before, if it is not one already."""


@dataclass(frozen=True)
class Reduction(Generic[Form]):
    name: str
    apply: Callable[[Form, Deadline], Reduced[Form] | None]
    """Gives None if it finds nothing to reduce."""
    why_not: Callable[[Form, SolveOptions], str | None] = lambda form, options: None
    keeps_responses: bool = True
    """Whether each follower still has the same responses to every decision, even one that the leader cannot take.

    Value-function cuts need that. Steps without it stand last in their list.
    """
