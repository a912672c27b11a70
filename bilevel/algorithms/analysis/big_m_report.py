"""The big-Ms of a KKT system in the user's units, each with how it was proved."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bilevel.algorithms.methods.single_level import find_incumbent, with_obbt
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import MpecState, Search
from bilevel.deadline import Deadline
from bilevel.reformulations.encodings import big_m
from bilevel.reformulations.kkt import Conditions
from bilevel.reformulations.mpec import Mpec

Origin = Literal["declared", "relaxation", "settled", "none"]
"""A bound of the user's; OBBT; zero, as the pair's other member is positive; or no bound."""


@dataclass(frozen=True, slots=True)
class PairBounds:
    slack: float
    multiplier: float
    slack_origin: Origin
    multiplier_origin: Origin
    usable: bool
    """Whether both are small enough to be a big-M."""


@dataclass(frozen=True)
class ProvedBounds:
    pairs: tuple[PairBounds, ...]
    """In the order of `Conditions.pairs`."""
    incumbent: float | None
    """The bounds hold at every point whose objective, in the leader's own sense, is at least this good."""
    complete: bool
    """Whether the time sufficed."""


def prove_big_ms(conditions: Conditions, deadline: Deadline) -> ProvedBounds:
    mpec = Mpec.of(conditions)
    kkt = MpecState(Search(conditions.problem, SolveOptions(), deadline, reductions=()), mpec)
    find_incumbent(kkt, deadline)
    pairs, units, tight = mpec.pairs, mpec.scaling.columns, with_obbt(kkt, deadline)
    settled = ~np.isin(pairs.number, tight.pairs.number)
    slacks, declared = (np.maximum(pairs.slack_range(each.program)[1], 0.0) for each in (tight, mpec))
    multipliers, declared_multipliers = (each.program.upper[pairs.multiplier] for each in (tight, mpec))
    found = map(
        PairBounds,
        (slacks * units[pairs.column]).tolist(),
        (multipliers * units[pairs.multiplier]).tolist(),
        map(_origin, slacks, declared, settled),
        map(_origin, multipliers, declared_multipliers, settled),
        big_m.applies(tight.program, pairs).tolist(),
    )
    best = conditions.leader.reported(kkt.search.state.objective)
    return ProvedBounds(tuple(found), best, not deadline.expired)


def _origin(bound: float, declared: float, settled: bool) -> Origin:
    if math.isinf(bound):
        return "none"
    if bound == declared:
        return "declared"
    return "settled" if settled and bound == 0 else "relaxation"
