"""A feeder over one day: its demand under a batch of plans, its power flows and their constraint violations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bilevel import BilevelError
from formulations.feeder.plans import Batch, Reals
from networks.radial import Complex, Feeder, Flow

ROUNDING = 1e-9
"""The search lets a voltage exceed the band by this share of it, because the source may be exactly on its edge."""
_ENTRIES_AT_ONCE = 50_000  # plans times buses, which bounds the memory of a batch
_MOST_AT_ONCE = 100
_NO_FLOW = 1e3  # the violation of an hour without a power flow: more than any with one


@dataclass(frozen=True, eq=False)
class Day:
    feeder: Feeder
    hours: list[int]
    demand: Reals
    """Demand as a share of each bus's own, by hour; or by plan and hour if each plan has its own day."""
    shares: Mapping[str, Reals]
    """The output of each renewable technology as a share of its size, indexed like the demand."""
    band_pu: float
    """How far a voltage may be from 1."""
    may_export: bool

    def net_demand_kva(self, batch: Batch) -> Complex:
        """Return the net demand by plan, hour and bus, with the batteries idle."""
        plans, feeder = np.arange(len(batch["battery"].kw)), self.feeder
        demand = np.broadcast_to(self.demand, (len(plans), len(self.hours)))
        net = demand[..., None] * feeder.demand_kva - feeder.generation_kva
        for technology, share in self.shares.items():
            for places, kw in zip(batch[technology].places.T, batch[technology].kw.T, strict=True):
                net[plans, :, places] -= kw[:, None] * share
        return net

    def flow(self, net_kva: Complex, places: NDArray[np.intp], output_kva: Reals | Complex) -> Flow:
        """Solve the power flow with batteries at `places` (by plan and slot).

        Their output is by plan, hour or trial, and slot.
        """
        net = np.broadcast_to(net_kva, (*output_kva.shape[:2], net_kva.shape[-1])).copy()
        for slot in range(places.shape[1]):
            net[np.arange(len(net)), :, places[:, slot]] -= output_kva[..., slot]
        return self.feeder.flow(net)

    @cached_property
    def baseline(self) -> Flow:
        """The power flow of each hour without any new unit."""
        return self.feeder.flow(self.demand[..., None] * self.feeder.demand_kva - self.feeder.generation_kva)

    @property
    def plans_at_once(self) -> int:
        return max(1, min(_MOST_AT_ONCE, _ENTRIES_AT_ONCE // len(self.feeder.buses)))

    def require_baseline(self) -> None:
        if abs(self.feeder.source_pu - 1) > self.band_pu * (1 + ROUNDING):
            raise BilevelError(
                f"The source's voltage is {self.feeder.source_pu:g} pu, outside the band of 1 ± {self.band_pu:g}, so "
                "no plan can be feasible. Change network.source_voltage_pu or voltage_band."
            )
        if not self.baseline.converged.all():
            raise BilevelError(
                f"Without any plan, the power flow of hour {self.hours[self.baseline.converged.argmin()]} does not "
                "converge: the demand is more than the feeder can carry. Check that demand is in MW, and that the "
                "impedances are in per unit of network.base_mva."
            )

    def violations(self, flow: Flow) -> Reals:
        """Return the sum of each plan's relative constraint violations over the day, which is 0 for a feasible plan."""
        beyond = np.abs(np.abs(flow.voltage_pu) - 1).max(axis=-1) / self.band_pu - 1 - ROUNDING
        total = np.maximum(beyond, 0) + np.maximum((flow.branch_kva / self.feeder.limit_kva).max(axis=-1) - 1, 0)
        if not self.may_export:
            total += np.maximum(-flow.import_kva.real, 0) / self.scale_kw
        return np.where(flow.converged, np.minimum(total, _NO_FLOW), _NO_FLOW).sum(axis=-1)

    @cached_property
    def scale_kw(self) -> float:
        return scale_kw(self.feeder)


@dataclass(frozen=True, eq=False)
class Operation:
    """The operation of a batch of plans. The batteries' arrays are indexed by plan, hour and slot."""

    p_kw: Reals
    q_kvar: Reals
    energy_kwh: Reals
    """The stored energy at the end of each hour."""
    flow: Flow
    figures: Mapping[str, Reals]
    """Each plan's objectives and their components. All are NaN if the power flow of some hour does not converge."""


def scale_kw(feeder: Feeder) -> float:
    """Return the feeder's size in kW, which scales the violations of constraints on power."""
    return max(float(np.abs(feeder.demand_kva).sum()), 1.0)


def only_with_flow(figures: Mapping[str, Reals], flow: Flow) -> dict[str, Reals]:
    return {name: np.where(flow.converged.all(axis=-1), values, np.nan) for name, values in figures.items()}
