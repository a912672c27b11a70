"""Turns the options of `bilevel solve` that choose the method into arguments of `bilevel.solve`."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import bilevel as bl


@dataclass(frozen=True)
class SolveOptions:
    method: str | None
    encoding: str | None
    big_m: float | None
    solver: str | None
    solver_options: dict[str, Any]
    starts: int | None = None
    pessimistic: bool = False

    def arguments(self) -> dict[str, Any]:
        if self.big_m is not None and self.encoding not in (None, "big-m"):
            raise bl.BilevelError(f"--big-m is an encoding, and so is --encoding {self.encoding}. Give only one.")
        encoding = self.encoding if self.big_m is None else bl.BigM(self.big_m)
        return {
            "method": self.method or ("auto" if encoding is None else "kkt"),
            "encoding": encoding,
            "solver": self.solver,
            "solver_options": self.solver_options or None,
            "starts": self.starts,
            "pessimistic": self.pessimistic,
        }


def parse_options(pairs: list[str]) -> dict[str, Any]:
    """Parse NAME=VALUE pairs. Solvers check an option's type, so numbers and truth values are converted."""
    options: dict[str, Any] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        if not name or not text:
            raise bl.BilevelError(f"--solver-option is {pair!r}, but must be NAME=VALUE, such as presolve=off.")
        if options.setdefault(name, _typed(text)) != _typed(text):
            raise bl.BilevelError(f"--solver-option gives {name} twice, with different values. Keep one.")
    return options


def _typed(text: str) -> bool | int | float | str:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if not math.isnan(number := kind(text)):
                return number
    return {"true": True, "false": False}.get(text.lower(), text)
