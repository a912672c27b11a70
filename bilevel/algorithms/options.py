"""The options of a solve, and their checks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bilevel import tolerances
from bilevel.algebra.program import Need
from bilevel.errors import BilevelError, check_choice
from bilevel.reformulations.options import EncodingChoice, Expansions, Particular, ReformulationOptions
from bilevel.solvers.interface import Solver
from bilevel.solvers.registry import named

METHODS = ("auto", "benders", "branching", "kkt", "strong-duality", "local")


@dataclass(frozen=True)
class SolveOptions:
    method: str = "auto"
    reformulation: ReformulationOptions = field(default_factory=ReformulationOptions)
    solver: Solver | None = None
    gap: float = 1e-4
    absolute_gap: float = 0.0
    """A smaller difference between objective and bound closes the gap too."""
    most_nodes: float = math.inf
    """Of the tree on the complementarity pairs."""
    only_as_asked: bool = False
    """Whether the reformulation runs even if it is not needed, and no other method finishes what it leaves open."""

    @property
    def solver_has_options(self) -> bool:
        return self.solver is not None and bool(self.solver.options)

    def leaves_choice(self, default: type[Solver]) -> bool:
        """Whether no solver is named, or only this one without options, which comes to the same."""
        return self.solver is None or (isinstance(self.solver, default) and not self.solver.options)

    @property
    def is_local(self) -> bool:
        return self.reformulation.approximate or (self.solver is not None and not self.solver.is_global)


def checked_options(
    method: str,
    solver: str | None,
    gap: float,
    encoding: EncodingChoice | None = None,
    encoding_for: Particular | None = None,
    expand: Expansions | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> SolveOptions:
    check_choice("method", method, METHODS)
    ReformulationOptions.of(
        encoding, encoding_for, expand
    )  # a misspelt name is the likelier fault, so it is reported first
    if method != "kkt" and not (encoding is None and encoding_for is None):
        given = "encoding_for" if encoding is None else f"encoding={encoding!r}"
        raise BilevelError(f'{given} belongs to method="kkt", not {method!r}. Name that method too.')
    if expand is not None and method not in ("kkt", "strong-duality"):
        raise BilevelError(f'expand belongs to method="kkt" or "strong-duality", not {method!r}. Name one of them too.')
    chosen = _solver(solver, solver_options)
    if method == "branching" and chosen and (chosen.name != "highs" or chosen.options):
        what = "takes no solver_options" if chosen.name == "highs" else f"runs on HiGHS, not {chosen.title}"
        raise BilevelError(f'method="branching" {what}. Use method="auto" or name no solver.')
    default = (
        None if method == "strong-duality" else _default_encoding(method, chosen) if encoding is None else encoding
    )
    options = SolveOptions(method, ReformulationOptions.of(default, encoding_for, expand), chosen, checked_gap(gap))
    if options.is_local and options.reformulation.expansions:
        raise BilevelError("A binary expansion needs an exact encoding and a global solver. Omit expand, or use those.")
    return options


def checked_gap(gap: float) -> float:
    if isinstance(gap, bool) or not isinstance(gap, Real) or not 0 <= float(gap) < 1:
        raise BilevelError(f"gap is {gap!r}, but must be a fraction from 0 to below 1, such as 1e-4.")
    return max(float(gap), tolerances.SMALLEST_GAP)


def _solver(name: str | None, options: Mapping[str, Any] | None) -> Solver | None:
    if options is not None and not (isinstance(options, Mapping) and all(isinstance(key, str) for key in options)):
        raise BilevelError(f"solver_options is {options!r}, but must map the solver's option names to values.")
    if options and name is None:
        raise BilevelError(
            'Each solver has its own option names, so solver_options needs one named, as in solver="scip".'
        )
    return None if name is None else named(name, options)


def _default_encoding(method: str, solver: Solver | None) -> str:
    if method == "local" or (solver is not None and not solver.is_global):
        return "scholtes"
    lacks_sos1 = solver is not None and Need.SOS1 not in solver.takes
    return "sos1" if method == "kkt" and not lacks_sos1 else "big-m"
