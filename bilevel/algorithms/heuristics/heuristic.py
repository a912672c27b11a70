"""What every primal heuristic in `schedule.py` is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bilevel.algebra.function import Vector
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline


@dataclass(frozen=True)
class Heuristic:
    name: str
    propose: Callable[[Search, Deadline], Iterable[Vector]]
    """Gives solutions of `search.structure.problem`. Each goes through the certificate, so it may guess freely."""
    why_not: Callable[[Search], str | None] = lambda search: None


def only_without_incumbent(search: Search) -> str | None:
    return "there is an incumbent" if search.state.incumbent else None
