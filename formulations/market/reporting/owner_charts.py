"""The figure of a game among storage owners: what each earns, beside one owner and perfect competition."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.market.reporting.storage_charts import STYLES
from formulations.report.labels import fitted
from formulations.report.page import Chart, number
from formulations.report.palette import GREY

if TYPE_CHECKING:
    from formulations.report.sheet import Sheet

_MOST_OWNERS = 12
_REGIMES = {"profit_usd": "Rival owners", "one_owner_profit_usd": "One owner", "competitive_profit_usd": "Competitive"}


def owners(table: pd.DataFrame) -> Chart:
    shown = table.loc[table.profit_usd.abs().nlargest(_MOST_OWNERS).index].sort_index()
    usd = shown.set_index("owner")[list(_REGIMES)].rename(columns=_REGIMES).dropna(axis=1)

    def draw(sheet: "Sheet") -> None:
        ax, height = sheet.panel(0.27 * usd.size + 0.1 * len(usd), title="Profit (USD)"), 0.8 / usd.shape[1]
        low, high = min(0.0, usd.min(axis=None)), max(1.0, usd.max(axis=None))
        for place, (name, values) in enumerate(usd.items()):
            rows = np.arange(len(usd)) - 0.4 + (place + 0.5) * height
            sheet.key(ax.barh(rows, values, height=0.9 * height, color=STYLES[name]["color"]), name)
            for row, value in zip(rows, values, strict=True):
                ax.text(max(0.0, value) + 0.015 * (high - low), row, number(value, 0), va="center")
        sheet.name_rows(ax, [fitted(owner, 20) for owner in usd.index])
        ax.set(xlim=(low, high + 0.25 * (high - low)), xticks=[], frame_on=False)
        ax.axvline(0, color=GREY, linewidth=0.8)

    caption = "What each owner's units earn in the game, and when all units are run in another way."
    caption += f" These are the {len(usd)} largest of {len(table)} owners." * (len(usd) < len(table))
    alt = " ".join(f"{row.owner} earns {number(row.profit_usd)} USD in the game." for row in shown.itertuples())
    return Chart("owners", "Each owner's profit", caption, alt, draw)
