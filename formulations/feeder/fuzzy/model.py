"""The model of the fuzzy study: the batteries' day, hour after hour, and the three objectives of its outer layer."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from formulations.feeder.day import Day, Operation, only_with_flow
from formulations.feeder.encoding import Encoding
from formulations.feeder.fuzzy.hourly_dispatch import Hour, best_power_kw, nearest_power_kw
from formulations.feeder.fuzzy.peak_shaving import most_output_kw
from formulations.feeder.fuzzy.synthetic import synthetic_days
from formulations.feeder.model import Model, required
from formulations.feeder.plans import Batch, Reals
from formulations.feeder.settings import offered
from formulations.feeder.study import FeederStudy
from formulations.feeder.violations import Violation, beyond
from networks import schema
from networks.radial import Complex

DAYS_A_YEAR = 365
_NO_CHOICE = 1e-9  # of the feeder's size: a range of power this narrow is rounding


class FuzzyModel(Model):
    name = "fuzzy"
    senses: ClassVar = {"loss_kwh_per_year": 1.0, "load_deviation_kw": 1.0, "unused_storage_kwh": 1.0}

    def __init__(self, study: FeederStudy) -> None:
        self.settings = settings = required(study.settings.fuzzy, self.name, study.history, schema.HISTORY.file)
        self.offered, self.digest = offered(settings), study.digest(self.name, "history")
        days = synthetic_days(study.history, seed=0)  # their mean is the same for every seed
        demand, shares = days.demand.mean(axis=0), {"pv": self._pv(days.irradiance_w_per_m2.mean(axis=0))}
        self.day = Day(study.feeder(), days.hours, demand, shares, settings.voltage_band, may_export=True)
        self.day.require_baseline()
        self.encoding = Encoding(self.day.feeder, self.offered, full_power=True)
        battery = settings.battery
        self.soc_min, self._efficiency = (battery.soc_min, battery.efficiency) if battery else (0.0, 1.0)

    def on_days(self, demand: Reals, irradiance_w_per_m2: Reals) -> "FuzzyModel":
        """Return a copy of the model in which each plan of a batch has its own day."""
        model = copy(self)
        model.day = replace(self.day, demand=demand, shares={"pv": self._pv(irradiance_w_per_m2)})
        return model

    def operate(self, batch: Batch, p_kw: Reals | None = None, q_kvar: Reals | None = None) -> Operation:
        """These batteries give no reactive power, and a plan that has some is refused when it is read."""
        batteries, net = batch["battery"], self.day.net_demand_kva(batch)
        p_kw = self._schedule(batch, net) if p_kw is None else p_kw
        flow, stored = self.day.flow(net, batteries.places, p_kw), self._change_kwh(p_kw).cumsum(axis=1)
        unfilled = (1 - self.soc_min) * batteries.kwh - stored.max(axis=1, initial=0.0)
        figures = {
            "loss_kwh_per_year": DAYS_A_YEAR * flow.loss_kva.real.sum(axis=1),
            "load_deviation_kw": flow.import_kva.real.std(axis=1),
            "unused_storage_kwh": np.maximum(unfilled, 0).sum(axis=1),
        }
        energy_kwh = self.soc_min * batteries.kwh[:, None] + stored
        return Operation(p_kw, np.zeros_like(p_kw), energy_kwh, flow, only_with_flow(figures, flow))

    def battery_violations(self, batch: Batch, operation: Operation, plan: int) -> Iterator[Violation]:
        (buses, kw, kwh), hours = self.batteries_of(batch["battery"], plan), self.day.hours
        p_kw, energy = operation.p_kw[plan, :, : len(buses)], operation.energy_kwh[plan, :, : len(buses)]
        pv_kw, _, peaks = (each[plan, :, None] for each in self.balance(batch))
        yield from beyond("battery_power", np.abs(p_kw), kw, kw, hours, buses)
        yield from beyond("battery_full", energy, kwh, kwh, hours, buses)
        yield from beyond("battery_empty", energy, self.soc_min * kwh, -kwh, hours, buses)
        yield from beyond("battery_cycle", np.abs(energy[-1] - self.soc_min * kwh), 0.0, kwh, buses=buses)
        yield from beyond("charging_beyond_pv", np.maximum(-p_kw, 0).sum(axis=1), pv_kw, self.day.scale_kw, hours)
        yield from beyond("discharging_off_peak", np.where(peaks, 0.0, p_kw), 0.0, kw, hours, buses)

    def balance(self, batch: Batch) -> tuple[Reals, Reals, NDArray[np.bool_]]:
        """Return, by plan and hour, the PV output, the net demand, and whether that is above its daily mean."""
        pv_kw = batch["pv"].kw.sum(axis=1, keepdims=True) * self.day.shares["pv"]
        net_kw = self.day.demand * self.day.feeder.demand_kva.real.sum() - pv_kw
        return pv_kw, net_kw, net_kw > net_kw.mean(axis=1, keepdims=True) + _NO_CHOICE * self.day.scale_kw

    def _schedule(self, batch: Batch, net_kva: Complex) -> Reals:
        """A battery never holds more than the peak hours to come can take, and so ends the day at its lower limit."""
        batteries, (pv_kw, net_kw, peaks), efficiency = batch["battery"], self.balance(batch), self._efficiency
        usable, to_come = (1 - self.soc_min) * batteries.kwh, peaks.sum(axis=1, keepdims=True) - peaks.cumsum(axis=1)
        stored, p_kw = np.zeros_like(usable), np.zeros((*peaks.shape, usable.shape[1]))
        for now in range(len(self.day.hours)):
            room = np.minimum(usable, to_come[:, [now]] * batteries.kw / efficiency) - stored
            take, give = np.clip(room / efficiency, 0, batteries.kw), np.minimum(stored * efficiency, batteries.kw)
            high = np.where(peaks[:, [now]], give, 0.0)
            low = np.where(room < 0, np.minimum(-room * efficiency, high), -np.minimum(take, pv_kw[:, [now]]))
            hour = Hour(net_kva[:, now], batteries.places, low, high, pv_kw[:, now], high.sum(axis=1))
            shaving = hour
            if self.settings.look_ahead:
                charge_kw = np.minimum(take.sum(axis=1, keepdims=True), pv_kw[:, now:]) * (to_come[:, now:] > 0)
                discharge_kw = np.where(peaks[:, [now]], give, batteries.kw).sum(axis=1, keepdims=True)
                energies = stored.sum(axis=1), np.maximum(room, 0).sum(axis=1)
                most = most_output_kw(net_kw[:, now:], peaks[:, now:], charge_kw, discharge_kw, *energies, efficiency)
                shaving = replace(hour, low_kw=np.where(peaks[:, [now]], np.maximum(low, 0), low), most_kw=most)
            p_kw[:, now] = self._best(shaving, hour)
            stored = np.maximum(stored + self._change_kwh(p_kw[:, now]), 0)
        return p_kw

    def _best(self, shaving: Hour, hour: Hour) -> Reals:
        """Return the hour's best power.

        The peak-shaving bound is relaxed only as far as the network's constraints need.
        """
        least = _NO_CHOICE * self.day.scale_kw
        free, open_ = (np.asarray((each.high_kw - each.low_kw > least).any(axis=1)) for each in (shaving, hour))
        p_kw, held = shaving.rest_kw.copy(), np.zeros_like(free)
        if free.any():
            p_kw[free], held[free] = best_power_kw(self.day, shaving[free])
        if self.settings.look_ahead and (open_ := open_ & ~held).any():
            other_kw, helps = nearest_power_kw(self.day, hour[open_], p_kw[open_])
            helps &= (
                self.day.violations(self.day.flow(hour.net_kva[open_, None], hour.places[open_], p_kw[open_, None])) > 0
            )
            p_kw[open_] = np.where(helps[:, None], other_kw, p_kw[open_])
        return np.where(np.abs(p_kw) > least, p_kw, 0.0)

    def _change_kwh(self, p_kw: Reals) -> Reals:
        return np.where(p_kw < 0, -p_kw * self._efficiency, -p_kw / self._efficiency)

    def _pv(self, irradiance_w_per_m2: Reals) -> Reals:
        return np.minimum(irradiance_w_per_m2 / self.settings.rated_irradiance_w_per_m2, 1.0)
