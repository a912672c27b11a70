"""Where a global solver does not look: beside a pole, and where an exponential overflows.

It drops such points without a word. So its bound, or its verdict of infeasibility, holds only
once it is shown that no better point lies there.
"""

import math
from collections.abc import Iterable, Iterator

from bilevel import tolerances
from bilevel.algebra.fbbt import Propagation, Switch
from bilevel.algebra.function import Atom, Function
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import Program, Row
from bilevel.deadline import Deadline

_SECONDS = 1.0, 10.0  # what the proof gets at least and at most
_OVERFLOW = "overlooks where exp or tanh overflows (give their arguments tighter bounds)"
_POLE = (
    "overlooks where the argument of a logarithm, a divisor or a root is near zero "
    f"(keep it above {10 * tolerances.POLE:.0e} with bounds, or change its units)"
)


def domain_risk(program: Program, bound: float, deadline: Deadline, switches: Iterable[Switch] = ()) -> str | None:
    """Why a solver may have missed a point below `bound`, if it may: the rest of a sentence about that solver."""
    functions = program.nonlinear_parts
    regions = {atom: region for f in functions for atom, alone in _atoms(f) if (region := _unseen(atom, alone))}
    if not regions or ((box := implied_bounds(program))[0] > box[1]).any():
        return None
    points = None
    for atom, region in regions.items():
        least, most = function_range(region.body, *box)
        if least > region.upper or most < region.lower:
            continue
        seconds = min(max(deadline.remaining, _SECONDS[0]), _SECONDS[1])
        points = points or Propagation(program, switches, bound, Deadline(seconds))
        if not points.excludes(region):
            return _POLE if atom.has_pole else _OVERFLOW
    return None


def _unseen(atom: Atom, alone: bool) -> Row | None:
    """The values of an atom's argument that a solver does not see."""
    if atom.name == "exp" and not alone:
        return Row(atom.argument, tolerances.LARGEST_EXPONENT, math.inf)
    if not atom.has_pole:
        return None
    overflows = math.exp(tolerances.LARGEST_EXPONENT / atom.exponent) if atom.name == "power" else 0.0
    reach = max(tolerances.POLE, overflows)
    return Row(atom.argument, -reach, reach)


def _atoms(function: Function) -> Iterator[tuple[Atom, bool]]:
    """Every atom at any depth, and whether it is a whole term, which nothing else can make small again."""
    for monomial in function.terms:
        for factor in monomial:
            if isinstance(factor, Atom):
                yield factor, len(monomial) == 1
                yield from ((inner, False) for inner in factor.argument.atoms())
