"""The grid's tables as a case fills them: what they may hold, and what messages call them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any, ClassVar

from networks.io.matpower.fields import Struct
from networks.io.matpower.network import SOURCES
from networks.io.tables import Table

FIELDS = {"buses": "bus", "branches": "branch", "generators": "gen"}

# What is more likely a slip than meant in a CSV table, and is usual in cases.
_WIDER: dict[str, dict[str, Any]] = {
    "p_min_mw": {"no_limit": -inf},
    "p_max_mw": {"no_limit": inf, "at_least": -inf},
    "v_min_pu": {"above": -inf, "at_least": 0},
    "v_max_pu": {"no_limit": inf},
}


@dataclass(frozen=True, kw_only=True)
class _InCase(Table):
    """Words its faults as the case does, with the line and MATPOWER's names of columns."""

    struct: Struct
    field: str
    edited: Table
    no_limit_entry: ClassVar[str] = "0"
    island_advice: ClassVar[str] = (
        " One connected network is read: join the island, or give its buses type 4 to leave it out."
    )

    def after_loading(self) -> Table:
        return self.edited

    def fault(self, row: Any, cause: str) -> str:
        names = SOURCES[self.field]
        cause = re.sub(r"\b\w+_\w+\b|\btap\b|^bus(?= is)", lambda word: names.get(word[0], word[0]), cause)
        return self.struct.about_row(self.field, row, cause)


def _for_editing(struct: Struct, for_market: bool, usual: Mapping[str, Table]) -> dict[str, Table]:
    """For checks after loading, when a fault lies in a DataFrame and no longer on a line of the file."""
    wider = _WIDER if for_market else _WIDER | {"cost_usd_per_mwh": {"default": nan}}
    tables = {**usual, "cost_curves": replace(usual["cost_curves"], file="cost_curves")}
    for name, field in FIELDS.items():
        columns = tuple(replace(column, **wider.get(column.name, {})) for column in usual[name].fields)
        tables[name] = replace(usual[name], file=f"{struct.name}.{field} of {struct.file}", fields=columns)
    return tables


def for_loading(struct: Struct, for_market: bool, usual: Mapping[str, Table]) -> dict[str, Table]:
    tables = _for_editing(struct, for_market, usual)
    for name, field in FIELDS.items():
        tables[name] = _InCase(**vars(tables[name]), struct=struct, field=field, edited=tables[name])
    return tables
