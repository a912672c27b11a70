"""What every primal heuristic in `schedule.py` is."""

from collections.abc import Callable
from dataclasses import dataclass

from bilevel.algorithms import requirements
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline


@dataclass(frozen=True)
class Heuristic:
    name: str
    step: Callable[[Search, Deadline], None]
    """Works for a short while, and submits what it finds. Each point is certified, so it may guess freely."""
    why_not: Callable[[Search], str | None] = lambda search: None
    repeats: bool = False
    """Whether another step may find more. It then keeps its state in `search.shared`."""
    is_costly: bool = False
    """If so, and there is a point, it waits until the others have stalled."""


def linear_kkt(search: Search) -> str | None:
    return requirements.linear_kkt(search.structure, search.options)


def turn(search: Search, deadline: Deadline) -> Deadline:
    """When a step should submit its best point: late enough to be worth a certificate, and in time for one."""
    certificate = search.state.certificate_seconds
    wanted = max(
        min(settings.turn_seconds, settings.turn_share * search.deadline.elapsed),
        settings.turn_certificates * certificate,
    )
    return deadline.part(at_most=min(wanted, max(deadline.remaining - certificate, deadline.remaining / 2)))
