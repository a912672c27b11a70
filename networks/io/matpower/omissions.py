"""Names what a case holds beyond the grid's tables.

What MATPOWER leaves out of an optimal power flow until it is switched on gets a warning, and so does
what only an AC market would feel. A user's constraints and costs always count there, and refuse a market.
"""

from collections.abc import Iterator

import pandas as pd

from networks import schema
from networks.errors import listed
from networks.io.matpower.columns import COST_MODELS, GENCOST
from networks.io.matpower.fields import Struct

_READ = {"version", "baseMVA", "bus", "branch", "gen", "gencost", "dcline"}
_LABELS = {"areas", "bus_name", "genfuel", "gentype"}
_RESULTS = {"et", "f", "iterations", "success"}
_ALWAYS_APPLIED = {"A": "a user's constraints", "N": "a user's costs", "userfcn": "a user's callbacks"}
_EXTENSIONS = {
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "dclinecost": "costs of DC lines",
    **dict.fromkeys(["dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc"], "part of a DC grid"),
    **_ALWAYS_APPLIED,
}


def market_faults(struct: Struct) -> Iterator[str]:
    for name, field in _further_fields(struct).items():
        if name in _ALWAYS_APPLIED:
            yield struct.about(
                field, f"holds {_ALWAYS_APPLIED[name]}, which are not modelled. Remove it to clear without them."
            )


def notes(struct: Struct, generators: pd.DataFrame, hours: int, for_market: bool) -> Iterator[str]:
    yield from _dc_lines(struct)
    for name, field in _further_fields(struct).items():
        what = f"({_EXTENSIONS[name]}) " if name in _EXTENSIONS else ""
        rest = f", like the rest of {struct.name}.{name}" * (name != field)
        yield struct.about(field, f"{what}is not modelled{rest}. Results are those of the case without it.")
    if not for_market:
        return
    gen = struct.table("gen").loc[generators.index]
    flexible = (gen.PMIN < 0) & (gen.PMAX == 0) & ((gen.QMIN != 0) | (gen.QMAX != 0))
    ramping = gen[["RAMP_AGC", "RAMP_10", "RAMP_30"]].any(axis=1) & (hours > 1)
    in_ac = "which only an AC market would feel"
    for chosen, sentence in (
        (gen.PC1 != gen.PC2, f"capability curves in {{}}. They are not modelled, {in_ac}."),
        (flexible, f"dispatchable loads in {{}}. Their constant power factor is not modelled, {in_ac}."),
        (ramping, f"ramp rates in {{}}. They are not used: hourly limits come from {schema.RAMPS.file} alone."),
    ):
        if chosen.any():
            yield struct.about("gen", "has " + sentence.format(_rows(gen.index[chosen].tolist())))
    if rows := _reactive_costs(struct, generators):
        yield struct.about("gencost", f"has costs of reactive power in {_rows(rows)}. They are not modelled, {in_ac}.")


def _further_fields(struct: Struct) -> dict[str, str]:
    """The first field that holds something, under each name that is not read."""
    found: dict[str, str] = {}
    for field in filter(struct.holds, struct.fields):
        found.setdefault(field.partition(".")[0], field)
    return {name: field for name, field in found.items() if name not in _READ | _LABELS | _RESULTS}


def _dc_lines(struct: Struct) -> Iterator[str]:
    if struct.holds("dcline"):
        lines = struct.table("dcline")
        ends = [f"bus {line.F_BUS:.15g} to {line.T_BUS:.15g}" for line in lines[lines.BR_STATUS != 0].itertuples()]
        if ends:
            yield struct.about(
                "dcline",
                f"has DC lines in service ({listed(ends)}), which are not modelled. "
                "Results are those of the network without them, as in MATPOWER without toggle_dcline.",
            )


def _reactive_costs(struct: Struct, generators: pd.DataFrame) -> list[int]:
    """The rows of the second half of gencost that are not all zero."""
    gencost, rows = struct.array("gencost"), []
    for row in (generators.index + len(struct.array("gen"))).tolist():
        if row <= len(gencost):
            values = gencost[row - 1, GENCOST["COST"] - 1 :]
            if (values[1::2] if gencost[row - 1, 0] == COST_MODELS["PW_LINEAR"] else values).any():
                rows.append(row)
    return rows


def _rows(rows: list[int]) -> str:
    return f"row {rows[0]}" if len(rows) == 1 else f"{len(rows)} rows ({listed(rows)})"
