"""One problem of the gallery."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bilevel.code_pages import legible


@dataclass(frozen=True)
class Example:
    """A classic problem. `build()` gives a fresh Pyomo model of it."""

    name: str
    title: str
    source: str
    lesson: str
    """What it teaches, in one sentence."""
    optimum: float
    """The leader's optimistic optimum, in its own sense."""
    build: Callable[[], Any] = field(repr=False)
    pessimistic_optimum: float | None = None
    """The same with ties against the leader. It may only be approached, and is None where `solve` offers none."""

    @property
    def _optima(self) -> tuple[str, str]:
        return f"{self.optimum:,.8g}", "" if self.pessimistic_optimum is None else f"{self.pessimistic_optimum:,.8g}"

    def __str__(self) -> str:
        optimum, pessimistic = self._optima
        both = f"{optimum}, and {pessimistic} for a pessimist" if pessimistic else optimum
        lines = ("lesson", self.lesson), ("optimum", both), ("source", self.source)
        return legible("\n".join([f"{self.name}: {self.title}", *(f"{label:9}{text}" for label, text in lines)]))


def example(
    name: str, *, title: str, source: str, lesson: str, optimum: float, pessimistic: float | None = None
) -> Callable[[Any], Example]:
    """Turn the function that builds a model into its `Example`."""
    worst = None if pessimistic is None else float(pessimistic)
    return lambda build: Example(name, title, source, lesson, float(optimum), build, worst)
