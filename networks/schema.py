"""Every column of the grid's tables: its type, its unit (in its name), its default and its range."""

from dataclasses import replace
from math import inf, nan

from networks import limits
from networks.io.cells import Field
from networks.io.tables import Table

_UNIT, _BUS = Field("unit", "text"), Field("bus", "whole")
_RAMPS = Field("ramp_up_mw_per_h", default=inf, at_least=0), Field("ramp_down_mw_per_h", default=inf, at_least=0)

BUSES = Table(
    "buses.csv",
    (
        _BUS,
        Field("p_demand_mw"),
        Field("q_demand_mvar", default=0.0),
        Field("shunt_mw", default=0.0),
        Field("shunt_mvar", default=0.0),
        Field("v_min_pu", default=nan, above=0),
        Field("v_max_pu", default=nan, above=0),
        Field("is_slack", "flag", default=False),
    ),
    key="bus",
    order=("bus",),
    most_rows=limits.BUSES,
)

BRANCHES = Table(
    "branches.csv",
    (
        Field("from_bus", "whole"),
        Field("to_bus", "whole"),
        Field("r_pu", default=nan),
        Field("x_pu"),
        Field("b_total_pu", default=0.0),
        Field("tap", default=1.0, above=0),
        Field("shift_deg", default=0.0),
        Field("angle_min_deg", default=-inf),
        Field("angle_max_deg", default=inf),
        Field("limit_mw", default=inf, above=0),
        Field("in_service", "flag", default=True),
    ),
    optional=True,  # a single bus has none
    order=("from_bus", "to_bus"),
)

GENERATORS = Table(
    "generators.csv",
    (
        _UNIT,
        _BUS,
        Field("p_min_mw", default=0.0),
        Field("p_max_mw", at_least=0),
        Field("q_min_mvar", default=nan, no_limit=-inf),
        Field("q_max_mvar", default=nan, no_limit=inf),
        Field("cost_usd_per_h", default=0.0),
        Field("cost_usd_per_mwh"),
        Field("cost_usd_per_mw2h", default=0.0, at_least=0),
        *_RAMPS,
    ),
    key="unit",
    order=("unit",),
)

COST_CURVES = Table(
    "cost_curves.csv", (_UNIT, Field("output_mw"), Field("cost_usd_per_h")), optional=True, order=("unit",)
)

RAMPS = Table("ramps.csv", (_UNIT, *_RAMPS), key="unit", optional=True)
"""For a study whose generators come from a case."""

RENEWABLES = Table(
    "renewables.csv",
    (
        _UNIT,
        _BUS,
        Field("capacity_mw", at_least=0),
        Field("profile", "text"),
        Field("cut_in_m_per_s", default=nan, at_least=0),
        Field("rated_m_per_s", default=nan, above=0),
        Field("cut_out_m_per_s", default=nan, above=0),
    ),
    key="unit",
    order=("bus", "unit"),
    optional=True,
)

STORAGE = Table(
    "storage.csv",
    (
        _UNIT,
        Field("owner", "text", default=""),
        _BUS,
        Field("energy_max_mwh", at_least=0),
        Field("energy_min_mwh", default=0.0, at_least=0),
        Field("energy_initial_mwh", at_least=0),
        Field("energy_final_mwh", default=nan, at_least=0),
        Field("charge_max_mw", at_least=0),
        Field("discharge_max_mw", at_least=0),
        Field("charge_efficiency", above=0, at_most=1),
        Field("discharge_efficiency", above=0, at_most=1),
        Field("degradation_usd_per_mwh", default=0.0, at_least=0),
    ),
    key="unit",
    order=("bus", "unit"),
    optional=True,
)

PROFILES = Table(
    "profiles.csv",
    (Field("hour", "whole"), Field("demand", at_least=0)),
    key="hour",
    open_ended=True,
    order=("hour",),
    most_rows=limits.HOURS,
)

# A planning study has several days, generators that start and stop, and a catalogue of storage.
DAILY_PROFILES = replace(PROFILES, fields=(Field("day", "text"), *PROFILES.fields), key=None, order=("day", "hour"))

COMMITMENT = (
    Field("startup_cost_usd", default=0.0, at_least=0),
    Field("shutdown_cost_usd", default=0.0, at_least=0),
    Field("min_up_h", "whole", default=0, at_least=0),
    Field("min_down_h", "whole", default=0, at_least=0),
)

COMMITTED_GENERATORS = replace(GENERATORS, fields=(*GENERATORS.fields, *COMMITMENT), order=("bus", "unit"))

CANDIDATES = Table(
    "candidates.csv",
    (Field("size_mwh", above=0), Field("price_usd_per_mwh", at_least=0)),
    key="size_mwh",
    order=("size_mwh",),
)

# A feeder has no generators to dispatch. Its studies have a typical day, or a history of days.
FEEDER_BUSES = replace(
    BUSES, fields=(*BUSES.fields, Field("p_generation_mw", default=0.0), Field("q_generation_mvar", default=0.0))
)

FEEDER_BRANCHES = replace(
    BRANCHES,
    fields=tuple(Field("r_pu", at_least=0) if field.name == "r_pu" else field for field in BRANCHES.fields),
    optional=False,
)

FEEDER_PROFILES = Table(
    PROFILES.file,
    (
        *PROFILES.fields,
        Field("pv", default=nan, at_least=0, at_most=1),
        Field("wind", default=nan, at_least=0, at_most=1),
        Field("price_usd_per_mwh"),
        Field("transmission_fee_usd_per_mwh", default=0.0),
        Field("co2_kg_per_mwh", at_least=0),
    ),
    key="hour",
    optional=True,
    order=("hour",),
    most_rows=limits.HOURS,
)

HISTORY = Table(
    "history.csv",
    (
        Field("year", "whole", default=0),
        Field("month", "whole", at_least=1, at_most=12),
        Field("day", "whole", at_least=1, at_most=31),
        *PROFILES.fields,
        Field("irradiance_w_per_m2", at_least=0),
    ),
    optional=True,
    order=("year", "month", "day", "hour"),
)
