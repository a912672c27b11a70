"""The interface of an encoding of complementarity."""

from collections.abc import Callable
from dataclasses import dataclass

from bilevel.reformulations.builder import Pair, ProgramBuilder

EPSILON, WEIGHT = "epsilon", "weight"
"""The parameters of the encodings that are exact only in the limit: one falls, and the other grows."""
FIRST_EPSILON = 1e-4
"""The value of ε in an exported model. The weight is its reciprocal."""


@dataclass(frozen=True)
class Encoding:
    name: str
    title: str
    write: Callable[[ProgramBuilder, Pair], None]
    approximate: bool = False
    """Whether it is exact only in the limit of its parameter, and so belongs to the regularisation method."""
    wants_bounds: bool = False
    """Whether bounds on slacks and multipliers are proved first."""
    guess: tuple[float, float] | None = None
    """The largest slack and multiplier, where the user has assumed them."""
