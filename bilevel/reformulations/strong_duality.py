"""Strong duality in place of complementarity: one constraint for each follower says that its duality gap is at most
zero.

Stationarity and the multipliers' signs are the constraints of the follower's dual: the LP dual, or
Dorn's for a quadratic cost. Weak duality keeps the gap from being negative. Where the leader's
variables enter the follower, the constraint multiplies them with multipliers or with the follower's variables.
"""

import math
from collections.abc import Iterable

import numpy as np

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Row
from bilevel.errors import BilevelError
from bilevel.modeling.classification import FollowerClass
from bilevel.modeling.problem import Kind, Problem
from bilevel.reformulations.builder import ProgramBuilder
from bilevel.reformulations.encodings.encoding import EPSILON, FIRST_EPSILON
from bilevel.reformulations.kkt import Conditions
from bilevel.reformulations.price_linearisation import duality_gap

FAMILY = "strong_duality"
_WEIGHT = 64.0  # of the scaled constraint: a gap within a solver's tolerance lets both members of a pair be its root


def require_duals(problem: Problem, classes: Iterable[FollowerClass]) -> None:
    for follower, classification in zip(problem.followers, classes, strict=True):
        if classification.kind > Kind.QUADRATIC or not classification.convex:
            lack = "is neither linear nor a quadratic cost"
            if classification.kind <= Kind.QUADRATIC:
                lack = "is not known to be convex"
            culprit = problem.classify(follower)[1]
            raise BilevelError(
                f"Strong duality is for linear and convex quadratic followers, and {culprit.name} "
                f'of {classification.name} {lack}. Use "kkt".'
            )


def write(builder: ProgramBuilder, conditions: Conditions, units: Vector | None = None, relaxed: bool = False) -> None:
    """Add each follower's constraint, scaled by any `units`. `relaxed` allows a gap of ε, for a local solver."""
    for follower in conditions.followers:
        gap = duality_gap(conditions, follower)
        if units is not None and gap.terms:
            gap = gap.substitute({j: Function.column(j, units.item(j)) for j in gap.columns()})
            gap *= (1.0 if relaxed else _WEIGHT) / float(
                np.median(np.abs([a for key, a in gap.terms.items() if key] or [1.0]))
            )
        if relaxed:
            gap -= builder.parameter(EPSILON, FIRST_EPSILON) * max(1, len(follower.pairs))
        builder.rows.append((FAMILY, follower.level.block.name, Row(gap, -math.inf, 0.0)))
