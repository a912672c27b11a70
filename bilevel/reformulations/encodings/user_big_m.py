"""Binaries with an M that the user assumes. It may cut off the optimum, and nothing shows that it has
(Pineda and Morales, 2019): a solution well inside the assumed bounds can still be wrong."""

from dataclasses import dataclass
from numbers import Real

from bilevel import tolerances
from bilevel.errors import BilevelError
from bilevel.reformulations.encodings import big_m
from bilevel.reformulations.encodings.encoding import Encoding


@dataclass(frozen=True)
class BigM:
    """An encoding with your own bounds, in your units. One number bounds both slacks and multipliers.

    Nothing is proved with it, so a result is at most `feasible`.
    """

    slack: float
    multiplier: float | None = None

    def __post_init__(self) -> None:
        for bound in (self.slack, self.slack if self.multiplier is None else self.multiplier):
            if isinstance(bound, bool) or not isinstance(bound, Real) or not 0 < float(bound) < tolerances.INFINITY:
                raise BilevelError(f"A big-M must be a positive number below 1e20, and {bound!r} is not.")


def assuming(bounds: BigM) -> Encoding:
    guess = float(bounds.slack), float(bounds.multiplier or bounds.slack)
    return Encoding("user-big-m", "your big-M", big_m.write, guess=guess)
