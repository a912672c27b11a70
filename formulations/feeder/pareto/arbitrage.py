"""The batteries' arbitrage: the inner LP of the Pareto study, solved by merit order.

A battery maximises price × (discharge − charge), gives back its efficiency times what it takes, and discharges at most
its energy rating a day. That constraint also keeps a cyclic state of charge within the rating. So it charges in the
cheapest hours and discharges in the dearest, until the next kWh would lose money or the rating is used. The order is
the same for every battery, which solves a whole population at once.
"""

from dataclasses import replace

import numpy as np

from formulations.feeder.plans import Fleet, Reals

_FEWEST_HOURS = 0.1  # where arbitrage never pays, a battery that is built for its reactive power still has a rating


class Arbitrage:
    def __init__(self, prices: Reals, efficiency: float) -> None:
        order, count = np.argsort(prices, kind="stable"), len(prices)
        self._efficiency, self._cheaper = efficiency, np.argsort(order)
        self._dearer = count - 1 - self._cheaper
        # The profit of a kW is piecewise linear in the hours of discharge, so its best is at a corner. No hour both
        # charges and discharges, as it would at a negative price to waste energy.
        corners = np.unique(np.concatenate([np.arange(count + 1.0), efficiency * np.arange(count + 1.0)]))
        corners = corners[np.ceil(np.round(corners / efficiency, 9)) + np.ceil(np.round(corners, 9)) <= count]
        profits = self._output(corners[:, None]) @ prices
        self._best_hours = corners[np.argmax(profits >= profits.max() - 1e-12 * np.abs(prices).sum())]

    def output_kw(self, batteries: Fleet) -> Reals:
        """Return the batteries' output by plan, hour and slot."""
        hours = np.divide(batteries.kwh, batteries.kw, out=np.zeros_like(batteries.kw), where=batteries.kw > 0)
        shares = self._output(np.minimum(hours, self._best_hours)[..., None])
        return (shares * batteries.kw[..., None]).swapaxes(1, 2)

    def trimmed(self, batteries: Fleet) -> Fleet:
        """Reduce each energy rating to what the battery's power can use, since more would only add to its price."""
        useful_kwh = np.ceil(10 * batteries.kw * max(self._best_hours, _FEWEST_HOURS)) / 10
        return replace(batteries, kwh=np.minimum(batteries.kwh, useful_kwh))

    def change_kwh(self, output_kw: Reals) -> Reals:
        """Return the change of the stored energy. As in the paper, the whole loss falls on charging."""
        return np.where(output_kw < 0, -self._efficiency * output_kw, -output_kw)

    def energy_kwh(self, output_kw: Reals) -> Reals:
        """Return the stored energy at the end of each hour, from the lowest start that keeps it non-negative."""
        stored = self.change_kwh(output_kw).cumsum(axis=1)
        return stored - stored.min(axis=1, keepdims=True, initial=0.0)

    def _output(self, hours: Reals) -> Reals:
        """Return each hour's output as a share of the power rating, for this many hours of full discharge."""
        return np.clip(hours - self._dearer, 0, 1) - np.clip(hours / self._efficiency - self._cheaper, 0, 1)
