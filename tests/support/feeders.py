"""Feeders for the tests, and the independent power flow that they are checked against."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from formulations.feeder import load_study

_CHECKS = Path(__file__).parents[2] / "scripts/checks"
_FLOW = runpy.run_path(str(_CHECKS / "independent_flow.py"))
Independent, flows_of, day_of, confirm = (_FLOW[name] for name in ("Independent", "flows_of", "day_of", "confirm"))
published = runpy.run_path(str(_CHECKS / "published_plans.py"))["published"]

SETTINGS = """format = 1
kind = "feeder"

[network]
base_mva = 1

[pareto]
voltage_band = 0.05
years = 2
days_per_year = 100
inflation_rate = 0.0
discount_rate = 1.0
population = 12
generations = 6
pv = { max_units = 1, max_kw = 400, usd_per_kw = 10, upkeep_usd_per_kw_year = 1 }

[pareto.battery]
max_units = 2
max_kw = 100
max_kvar = 300
max_kwh = 200
usd_per_kw = 4
usd_per_kwh = 2
upkeep_usd_per_kw_year = 0.5
round_trip_efficiency = 0.8

[fuzzy]
voltage_band = 0.06
population = 12
generations = 4
pv = { max_units = 1, max_kw = 600 }
battery = { max_units = 2, max_kw = 200, max_kwh = 500, soc_min = 0.2, efficiency = 0.9 }
"""
FILES = {
    "study.toml": SETTINGS,
    "buses.csv": "bus,p_demand_mw,q_demand_mvar\n1,0,0\n2,0.2,0.1\n3,0.3,0.1\n4,0.1,0.05\n",
    "branches.csv": "from_bus,to_bus,r_pu,x_pu,in_service\n"
    "1,2,0.04,0.04,1\n2,3,0.06,0.05,1\n4,2,0.05,0.05,1\n3,4,0.1,0.1,0\n",
    "profiles.csv": (
        "hour,demand,pv,price_usd_per_mwh,co2_kg_per_mwh\n1,0.4,0,10,500\n2,0.6,0.8,20,600\n3,1,0.2,60,700\n4,0.8,0,30,600\n"
    ),
    "history.csv": "month,day,hour,demand,irradiance_w_per_m2\n"
    + "".join(
        f"6,{day},{hour},{demand + 0.02 * day},{sun * (0.8 + 0.1 * day)}\n"
        for day in (1, 2, 3)
        for hour, (demand, sun) in enumerate([(0.4, 0), (0.4, 700), (0.5, 600), (0.9, 0), (0.8, 0), (0.5, 0)], start=1)
    ),
}


def write_feeder(folder, **changes):
    """Four buses. Each keyword is a file's stem, with a pair of old and new text, or None to leave the file out."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in FILES.items():
        change = changes.get(name.partition(".")[0], ("", ""))
        if change is not None:
            assert change[0] in text
            (folder / name).write_text(text.replace(*change), encoding="utf-8")
    return folder


@cache
def _feeder33():
    return load_study("feeder33")


def feeder33(**fuzzy):
    """A copy to change."""
    study = _feeder33().checked()
    for name, value in fuzzy.items():
        setattr(study.settings.fuzzy, name, value)
    return study


def units(*rows):
    return pd.DataFrame([(*row, np.nan)[:4] for row in rows], columns=["technology", "bus", "power_kw", "energy_kwh"])


def independently(study, search, plan):
    return flows_of(study, search, plan.units.to_dict("records"), plan.schedule.to_dict("records"))
