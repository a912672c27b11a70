"""The owners of a study's storage: who they are, and how each fares in their game."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

import bilevel as bl
from formulations.market.clearing import Dispatch
from formulations.market.schedules import earnings
from formulations.market.study import MarketStudy
from networks import schema


@dataclass(frozen=True, eq=False)
class OneOwner:
    """The case of a single owner of all units.

    `result.objective` is the profit, at that owner's most favourable prices.
    """

    result: bl.Result
    schedule: pd.DataFrame
    dispatch: Dispatch

    @property
    def profit(self) -> float | None:
        return self.result.objective

    @property
    def operator_cost(self) -> float:
        return self.dispatch.operator_cost


def require_owners(study: MarketStudy) -> None:
    """There must be storage, and either all units name their owner or none does."""
    storage = study.grid.storage
    if storage.empty and study.settings.network.case:
        raise bl.BilevelError(
            f"{study.settings.network.case} has no storage. That needs a folder with {schema.STORAGE.file}, "
            f"{schema.PROFILES.file} and a study.toml that names the case under [network]. Or clear the market alone."
        )
    if storage.empty:
        raise bl.BilevelError(
            f"{schema.STORAGE.file}: is missing or has no rows, so there is no storage to schedule. "
            "Add a unit, or clear the market alone."
        )


def read_owners(m: Any, result: bl.Result) -> pd.DataFrame:
    """One row for each owner in a solved game. A figure that does not exist is NaN."""
    players = {owner: result.players[block.name] for owner, block in m.owner.items()}
    rows = [
        (owner, *(math.nan if figure is None else figure for figure in (each.objective, each.regret, each.gain)))
        for owner, each in players.items()
    ]
    return pd.DataFrame(rows, columns=["owner", "profit_usd", "regret_usd", "gain_usd"])


def profits(schedule: pd.DataFrame, study: MarketStudy) -> pd.Series:
    """What each owner's units earn, at a schedule's prices."""
    table = earnings(schedule, study)
    return table.profit_usd.groupby(table.unit.map(study.grid.storage.set_index("unit").owner), sort=False).sum()
