"""The model of the Pareto study: arbitrage, reactive power, and the three objectives (11)–(13) of its paper."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from bilevel import BilevelError
from formulations.feeder.day import Day, Operation, only_with_flow
from formulations.feeder.encoding import Encoding
from formulations.feeder.model import Model, required
from formulations.feeder.pareto.arbitrage import Arbitrage
from formulations.feeder.pareto.reactive_power import holding_band
from formulations.feeder.plans import Batch, Reals
from formulations.feeder.settings import offered
from formulations.feeder.study import FeederStudy
from formulations.feeder.violations import Violation, beyond
from formulations.search.evolution import Genes
from networks import schema

_NONE_WANTED = 0.25  # a gene below this wants no reactive power
_KW_PER_MW = 1e3


class ParetoModel(Model):
    name = "pareto"
    senses: ClassVar = {"npv_usd": -1.0, "co2_saved_kg_per_year": -1.0, "loss_saved_kwh_per_year": -1.0}

    def __init__(self, study: FeederStudy) -> None:
        file, profiles = schema.FEEDER_PROFILES.file, study.profiles.sort_values("hour")
        self.settings = settings = required(study.settings.pareto, self.name, profiles, file)
        self.offered, self.digest = offered(settings), study.digest(self.name, "profiles")
        shares = {name: profiles[name].to_numpy() for name in ("wind", "pv") if profiles[name].notna().all()}
        for name in sorted(self.offered.keys() - shares.keys() - {"battery"}):
            if self.offered.pop(name).max_units:
                raise BilevelError(f"{file}: the column {name!r} is missing. Add it, or remove pareto.{name}.")
        demand, hours = profiles.demand.to_numpy(), profiles.hour.tolist()
        self.day = Day(study.feeder(), hours, demand, shares, settings.voltage_band, may_export=False)
        self.day.require_baseline()
        self.encoding = Encoding(self.day.feeder, self.offered, further=2)
        tariff = profiles.price_usd_per_mwh + profiles.transmission_fee_usd_per_mwh
        self.prices_usd_per_mwh = settings.price_factor * tariff.to_numpy()
        self._co2 = profiles.co2_kg_per_mwh.to_numpy()
        battery = settings.battery
        self._arbitrage = Arbitrage(self.prices_usd_per_mwh, battery.round_trip_efficiency if battery else 1.0)
        self._max_kvar = battery.max_kvar if battery else 0.0

    def bred(self, genes: Genes) -> tuple[Batch, Operation]:
        """Two genes give a battery's wanted kvar, up to the feeder's own, at the lightest and the heaviest demand."""
        batch, further = self.encoding.decoded(genes)
        batch = {**batch, "battery": self._arbitrage.trimmed(batch["battery"])}
        demand, levels = self.day.demand, (further - _NONE_WANTED) / (1 - _NONE_WANTED)
        heaviness = ((demand - demand.min()) / (np.ptp(demand) or 1.0))[:, None]
        shares = np.maximum(levels[:, None, :, 0] * (1 - heaviness) + levels[:, None, :, 1] * heaviness, 0) ** 2
        most = np.clip(self.day.feeder.demand_kva.imag.sum() * demand.max(), -self._max_kvar, self._max_kvar)
        return batch, self.operate(batch, wanted_kvar=most * shares)

    def operate(
        self, batch: Batch, p_kw: Reals | None = None, q_kvar: Reals | None = None, wanted_kvar: Reals | None = None
    ) -> Operation:
        batteries, net = batch["battery"], self.day.net_demand_kva(batch)
        p_kw = self._arbitrage.output_kw(batteries) if p_kw is None else p_kw
        if q_kvar is None:
            wanted = np.zeros_like(p_kw) if wanted_kvar is None else wanted_kvar
            q_kvar = holding_band(self.day, net, batteries, p_kw, wanted, self._max_kvar)
        flow, days = self.day.flow(net, batteries.places, p_kw + 1j * q_kvar), self.settings.days_per_year
        made_kw = (batch[name].kw.sum(axis=1, keepdims=True) * share for name, share in self.day.shares.items())
        delivered_mwh = days * sum(made_kw, p_kw.sum(axis=2)) / _KW_PER_MW
        benefit = (delivered_mwh * self.prices_usd_per_mwh).sum(axis=1)
        investment, upkeep = self._costs(batch, q_kvar)
        figures = {
            "npv_usd": (benefit - upkeep) * self._present_worth() - investment,
            "co2_saved_kg_per_year": (delivered_mwh * self._co2).sum(axis=1),
            "loss_saved_kwh_per_year": days * (self.day.baseline.loss_kva - flow.loss_kva).real.sum(axis=1),
            "investment_usd": investment,
            "benefit_usd_per_year": benefit,
            "upkeep_usd_per_year": upkeep,
        }
        return Operation(p_kw, q_kvar, self._arbitrage.energy_kwh(p_kw), flow, only_with_flow(figures, flow))

    def battery_violations(self, batch: Batch, operation: Operation, plan: int) -> Iterator[Violation]:
        (buses, kw, kwh), hours = self.batteries_of(batch["battery"], plan), self.day.hours
        p_kw, q_kvar = operation.p_kw[plan, :, : len(buses)], operation.q_kvar[plan, :, : len(buses)]
        yield from beyond("battery_power", np.abs(p_kw), kw, kw, hours, buses)
        yield from beyond("reactive_power", np.abs(q_kvar), self._max_kvar, max(self._max_kvar, 1.0), hours, buses)
        yield from beyond("battery_throughput", np.maximum(p_kw, 0).sum(axis=0), kwh, kwh, buses=buses)
        yield from beyond("battery_cycle", np.abs(self._arbitrage.change_kwh(p_kw).sum(axis=0)), 0.0, kwh, buses=buses)

    def _costs(self, batch: Batch, q_kvar: Reals) -> tuple[Reals, Reals]:
        """Return the investment and the yearly upkeep. By (10), reactive power adds to both of a battery's ratings."""
        settings, batteries = self.settings, batch["battery"]
        investment, upkeep = np.zeros(len(q_kvar)), np.zeros(len(q_kvar))
        kva = np.hypot(batteries.kw, np.abs(q_kvar).max(axis=1))
        for costs, sizes in ((settings.wind, batch["wind"].kw), (settings.pv, batch["pv"].kw), (settings.battery, kva)):
            if costs:
                investment += costs.usd_per_kw * sizes.sum(axis=1)
                upkeep += costs.upkeep_usd_per_kw_year * sizes.sum(axis=1)
        if settings.battery:
            investment += settings.battery.usd_per_kwh * np.hypot(batteries.kwh, np.abs(q_kvar).sum(axis=1)).sum(axis=1)
        return investment, upkeep

    def _present_worth(self) -> float:
        """Return the present worth of one USD a year."""
        factor = (1 + self.settings.inflation_rate) / (1 + self.settings.discount_rate)
        return float(sum(factor**year for year in range(1, self.settings.years + 1)))
