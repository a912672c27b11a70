"""Times a spatial price equilibrium that is written as an MCP, with one condition for each ordered pair of regions.

Each condition holds a region's whole output and another's whole consumption, so its row is dense. The welfare QP of
Samuelson (1952) has the same prices, and confirms them. The exit code is 1 if they differ or the time is missed.
"""

import argparse
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy.optimize import minimize

import bilevel as bl

_TARGET_SECONDS, _PRICE_ERROR = 20.0, 1e-3


@dataclass(frozen=True)
class Regions:
    """A region makes goods at the price cost + rise · output, and buys at the price value − fall · consumption."""

    cost: Any
    rise: Any
    value: Any
    fall: Any
    freight: Any


def random_regions(count: int, seed: int) -> Regions:
    """They lie in a square, and freight goes by distance."""
    draw = np.random.default_rng(seed).uniform
    places = draw(0, 15, (count, 2))
    freight = np.linalg.norm(places[:, None] - places, axis=2)
    return Regions(draw(10, 40, count), draw(0.2, 1, count), draw(50, 120, count), draw(0.5, 2, count), freight)


def build(data: Regions) -> Any:
    m = pyo.ConcreteModel()
    m.regions = pyo.RangeSet(0, len(data.cost) - 1)
    m.flow = pyo.Var(m.regions, m.regions, within=pyo.NonNegativeReals)
    m.offer = pyo.Expression(m.regions, rule=lambda m, i: data.cost[i] + data.rise[i] * sum(m.flow[i, :]))
    m.bid = pyo.Expression(m.regions, rule=lambda m, j: data.value[j] - data.fall[j] * sum(m.flow[:, j]))

    def trade(m: Any, i: int, j: int) -> Any:
        return complements(m.flow[i, j] >= 0, m.offer[i] + data.freight[i, j] >= m.bid[j])

    m.trade = Complementarity(m.regions, m.regions, rule=trade)
    return m


def bids_of_welfare_optimum(data: Regions) -> Any:
    def lost_welfare(flat: Any) -> tuple[float, Any]:
        flow = flat.reshape(data.freight.shape)
        made, used = flow.sum(axis=1), flow.sum(axis=0)
        offers, bids = data.cost + data.rise * made, data.value - data.fall * used
        total = made @ (data.cost + offers) / 2 - used @ (data.value + bids) / 2 + np.sum(data.freight * flow)
        return total, (offers[:, None] + data.freight - bids).ravel()

    size, exact = data.freight.size, {"ftol": 0, "gtol": 1e-8}
    best = minimize(lost_welfare, np.zeros(size), jac=True, bounds=[(0, None)] * size, options=exact)
    return data.value - data.fall * best.x.reshape(data.freight.shape).sum(axis=0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    data = random_regions(arguments.regions, arguments.seed)
    m = build(data)
    print(result := bl.solve(m))
    if result.status != "equilibrium":
        return 1
    error = np.abs([pyo.value(bid) for bid in m.bid.values()] - bids_of_welfare_optimum(data)).max()
    print(f"{len(m.trade):,} conditions. Prices differ from those of the welfare QP by at most {error:.0e}.")
    return int(error > _PRICE_ERROR or result.seconds > _TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
