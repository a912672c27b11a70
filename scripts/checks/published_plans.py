"""The plans that the two feeder papers publish. As a script, it writes each as a table for `--evaluate`.

A and B are Table 2 of J. Energy Management and Technology 4(4), 2020, whose one battery rating is read as each unit's.
The third is Table 2 of Thokar et al., Int. J. Renewable Energy Research 10(1), 2020.
"""

import sys
from pathlib import Path

import pandas as pd

_PLANS = {  # by bus: wind in kW, PV in kW, and batteries in kW and kWh
    "a": ({18: 396, 22: 888, 29: 505}, {17: 764, 23: 335, 28: 262}, dict.fromkeys((8, 28, 30), (312, 2018))),
    "b": ({17: 645, 28: 805}, {16: 709, 21: 278, 25: 256}, dict.fromkeys((6, 28, 30), (313, 1896))),
    "fuzzy": ({}, {8: 1820, 14: 540, 31: 1250}, {8: (1000, 4500), 14: (1000, 300), 31: (1000, 2500)}),
}


def published(name: str) -> pd.DataFrame:
    wind, pv, batteries = _PLANS[name]
    rows = [(kind, bus, kw, None) for kind, units in (("wind", wind), ("pv", pv)) for bus, kw in units.items()]
    columns = ["technology", "bus", "power_kw", "energy_kwh"]
    return pd.DataFrame([*rows, *(("battery", bus, *sizes) for bus, sizes in batteries.items())], columns=columns)


def write(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in _PLANS:
        published(name).to_csv(folder / f"plan-{name}.csv", index=False)


if __name__ == "__main__":
    write(Path(sys.argv[1] if sys.argv[1:] else "."))
