"""Eliminates the offer prices of a linear MPEC, where they leave the leader free to choose the quantity.

An offer price p in [L, U] that is only the cost of one follower's variable occurs in one stationarity equation,
p = r + μ⁺ − μ⁻, where r is the market's price and the multipliers μ occur nowhere else. The leader loses nothing by
offering at the point of [L, U] nearest to r. So the equation becomes r + μ⁺ ≥ L and r − μ⁻ ≤ U. At a vertex, both
multipliers are then zero unless r lies outside [L, U], and so their pairs are hardly ever branched on.

An offer curve that must rise is no obstacle if its steps face the same price r, as they then get the same offer.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.components import components
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Indices, Mask, Program
from bilevel.reformulations.mpec import Mpec


@dataclass(frozen=True)
class _Offers:
    """Each equation, solved for its price: price = constant + market·z + multipliers·z."""

    prices: Indices
    rows: Indices
    constant: Vector
    market: sparse.csr_array
    multipliers: sparse.csr_array

    @staticmethod
    def of(program: Program, prices: Indices, rows: Indices, is_lone_multiplier: Mask) -> "_Offers":
        factors = 1 / program.matrix[rows][:, prices].diagonal()
        solved = sparse.diags_array(-factors) @ program.matrix[rows]
        is_market = ~is_lone_multiplier & ~np.isin(np.arange(program.width), prices)
        market, multipliers = (solved @ sparse.diags_array(1.0 * own) for own in (is_market, is_lone_multiplier))
        return _Offers(prices, rows, factors * program.row_lower[rows], market, multipliers)


def without_offer_prices(mpec: Mpec) -> Mpec:
    program = mpec.program
    if (offers := _free_offers(mpec)) is None:
        return mpec
    lower, upper = program.lower[offers.prices], program.upper[offers.prices]
    rising, falling = offers.multipliers.maximum(0), offers.multipliers.minimum(0)

    def postsolve(point: Vector) -> Vector:
        point, wanted = point.copy(), offers.constant + offers.market @ point
        point[offers.prices] = np.clip(wanted, lower, upper)
        for side in (rising, falling):
            sums, entries = side @ point, side.tocoo()
            shares = np.divide(point[offers.prices] - wanted, sums, out=np.zeros(len(sums)), where=sums != 0)
            point[entries.col] *= np.clip(shares, 0.0, 1.0)[entries.row]
        return point

    kept = np.flatnonzero(abs(program.matrix[:, offers.prices]).sum(axis=1) == 0)
    smaller = (
        program.only_rows(kept)
        .holding(offers.prices, np.clip(0.0, lower, upper))
        .with_rows(offers.market + rising, lower - offers.constant, np.inf)
        .with_rows(offers.market + falling, -np.inf, upper - offers.constant)
    )
    rows = np.concatenate([kept, offers.rows, offers.rows])
    return mpec.reduced(smaller, mpec.pairs, np.arange(program.width), rows, postsolve)


def _free_offers(mpec: Mpec) -> _Offers | None:
    program, pairs, pattern = mpec.program, mpec.pairs, 1.0 * (mpec.program.matrix != 0)
    is_equation, is_free = program.row_lower == program.row_upper, (program.cost == 0) & ~program.integer
    is_lone = is_free & (pattern.sum(axis=0) == 1) & (program.lower == 0) & (program.upper == np.inf)
    is_lone &= np.isin(np.arange(program.width), pairs.multiplier)
    is_price = is_free & (pattern.T @ is_equation == 1) & (program.lower < program.upper)
    is_price[pairs.column] = is_price[pairs.multiplier] = False
    rows = np.flatnonzero(is_equation & (pattern @ is_price == 1) & (pattern @ is_lone > 0))
    prices = (pattern[rows] @ (is_price * np.arange(program.width))).astype(np.intp)
    if not len(rows):
        return None
    others = program.only_rows(np.flatnonzero(~is_equation & (pattern[:, prices].sum(axis=1) > 0)))
    row_labels, labels = components(others.matrix[:, prices])
    is_tied = np.isin(labels, row_labels[~_always_met(others, _Offers.of(program, prices, rows, is_lone))])
    return None if is_tied.all() else _Offers.of(program, prices[~is_tied], rows[~is_tied], is_lone)


def _always_met(program: Program, offers: _Offers) -> Mask:
    """The rows that compare two prices, and that hold whenever each is as near to its market's as its bounds allow."""
    ties, lower, upper = program.matrix[:, offers.prices], program.lower[offers.prices], program.upper[offers.prices]
    left = abs(ties @ offers.market) > tolerances.CANCELLATION * (abs(ties) @ abs(offers.market))
    is_met = (np.diff(program.matrix.indptr) == 2) & (np.diff(ties.indptr) == 2) & (left.sum(axis=1) == 0)
    places, values = (part.reshape(-1, 2) for part in (ties[is_met].indices, ties[is_met].data))
    least, most = np.sort([values * lower[places], values * upper[places]], axis=0)
    with np.errstate(invalid="ignore"):  # an end that neither price has is never reached
        ends = np.stack([(ties @ offers.constant)[is_met], least[:, 0] + most[:, 1], most[:, 0] + least[:, 1]])
    is_met[is_met] = ~((ends < program.row_lower[is_met]) | (ends > program.row_upper[is_met])).any(axis=0)
    return is_met
