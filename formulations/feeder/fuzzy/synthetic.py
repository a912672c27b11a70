"""Synthetic days from a history, by the uncertainty sets (4)–(6) of Thokar et al. (2020).

Each hour is drawn within one standard deviation of its month's mean for that hour. A day whose mean strays more than
one standard deviation of the month's daily means is drawn in toward the month's mean day. Days come in mirrored pairs,
so their mean is exactly the history's, whatever the seed.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from formulations.feeder.plans import Reals


@dataclass(frozen=True, eq=False)
class SyntheticDays:
    """As many in each month as the history has, up to one year's. The profiles are by day and hour."""

    hours: list[int]
    months: NDArray[np.int64]
    demand: Reals
    irradiance_w_per_m2: Reals

    def table(self) -> pd.DataFrame:
        days, count = len(self.months), len(self.hours)
        when = {"day": np.repeat(np.arange(1, days + 1), count), "month": np.repeat(self.months, count)}
        profiles = {"demand": self.demand.ravel(), "irradiance_w_per_m2": self.irradiance_w_per_m2.ravel()}
        return pd.DataFrame({**when, "hour": np.tile(self.hours, days), **profiles})


def synthetic_days(history: pd.DataFrame, seed: int) -> SyntheticDays:
    random, hours = np.random.default_rng(seed), sorted(set(history.hour.tolist()))
    months, demand, sun = list[int](), list[Reals](), list[Reals]()
    for month, rows in history.sort_values(["year", "day", "hour"]).groupby("month"):
        count = rows.day.nunique()
        months += [month] * count
        for drawn, column in ((demand, rows.demand), (sun, rows.irradiance_w_per_m2)):
            drawn.append(_drawn(column.to_numpy().reshape(-1, len(hours)), count, random))
    return SyntheticDays(hours, np.array(months), np.concatenate(demand), np.concatenate(sun))


def _drawn(days: Reals, count: int, random: np.random.Generator) -> Reals:
    mean, budget = days.mean(axis=0), days.mean(axis=1).std()
    reach = np.minimum(days.std(axis=0), mean)  # neither a day nor its mirror may be negative
    deviations = reach * random.uniform(-1, 1, (count // 2, len(mean)))
    strayed = np.abs(deviations.mean(axis=1, keepdims=True))
    deviations *= np.divide(budget, strayed, out=np.ones_like(strayed), where=strayed > budget)
    pairs = np.stack([deviations, -deviations], axis=1).reshape(-1, len(mean))
    return np.asarray(mean + np.vstack([pairs, np.zeros((count % 2, len(mean)))]))
