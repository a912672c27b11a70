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

    def __str__(self) -> str:
        lines = ("lesson", self.lesson), ("optimum", f"{self.optimum:,.8g}"), ("source", self.source)
        return legible("\n".join([f"{self.name}: {self.title}", *(f"{label:9}{text}" for label, text in lines)]))


def example(name: str, *, title: str, source: str, lesson: str, optimum: float) -> Callable[[Any], Example]:
    """Turn the function that builds a model into its `Example`."""
    return lambda build: Example(name, title, source, lesson, float(optimum), build)
