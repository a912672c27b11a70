"""Study folders for tests, and a DC market written straight into matrices to check the product against."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

TINY = {
    "study.toml": 'format = 1\nkind = "market"\nname = "Tiny"\n\n[market]\nlost_load_usd_per_mwh = 1000\n',
    "buses.csv": "bus,p_demand_mw,is_slack\n1,0,1\n2,100,0\n",
    "branches.csv": "from_bus,to_bus,x_pu,limit_mw\n1,2,0.1,500\n",
    "generators.csv": "unit,bus,p_min_mw,p_max_mw,cost_usd_per_mwh\nbase,1,0,80,10\npeak,2,0,100,50\n",
    "profiles.csv": "hour,demand\n1,0.4\n2,1\n",
    "storage.csv": (
        "unit,bus,energy_max_mwh,energy_initial_mwh,energy_final_mwh,charge_max_mw,discharge_max_mw,"
        "charge_efficiency,discharge_efficiency,degradation_usd_per_mwh\nS,2,50,0,0,30,30,1,1,1\n"
    ),
}
"""Demand is 40 and then 100 MW. The peaker sets the second price only while the storage sells at most 20 MW.

So the owner moves 20 MWh, for 20 × (50 − 10) − 2 × 20 = 760. Without storage the cost is 400 + 800 + 1000.
"""

TWO_OWNERS = (
    TINY["storage.csv"].replace("unit,", "unit,owner,").replace("S,", "S,Ash & Co,") + "T,1,2,50,0,0,30,30,1,1,1\n"
)


def write_study(folder, **changes):
    """The tiny study. A keyword such as `buses` gives a file's whole text, an (old, new) edit, or None to omit it."""
    files = dict(TINY)
    for stem, change in changes.items():
        name = "study.toml" if stem == "study" else f"{stem}.csv"
        if isinstance(change, tuple):
            assert change[0] in files[name]
            change = files[name].replace(*change)
        files[name] = change
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        if text is not None:
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def market_cost(folder, schedule, scale=1.0):
    """The operator's least cost with the storage following `scale` times a schedule, by shift factors."""
    bus, line, unit, wind, store, hour = (
        pd.read_csv(folder / f"{name}.csv")
        for name in ("buses", "branches", "generators", "renewables", "storage", "profiles")
    )

    def at(buses):
        return (bus.bus.to_numpy()[:, None] == buses.to_numpy()).astype(float)

    incidence, hours = (at(line.from_bus) - at(line.to_bus)).T, len(hour)
    flows = incidence / line.x_pu.to_numpy()[:, None]
    shift = flows @ np.linalg.pinv(incidence.T @ flows, rcond=1e-10)
    demand = np.outer(hour.demand, bus.p_demand_mw)
    rows = pd.DataFrame(schedule)
    sold = rows.assign(mw=rows.discharge_mw - rows.charge_mw).pivot(index="hour", columns="unit", values="mw")
    net = demand - scale * sold[store.unit].to_numpy() @ at(store.bus).T
    supply = np.hstack([at(unit.bus), at(wind.bus), np.eye(len(bus))])
    line_rows = sparse.kron(sparse.eye(hours), shift @ supply)
    ramp_rows = sparse.kron(np.diff(np.eye(hours), axis=0), np.eye(len(unit), supply.shape[1]))
    limits, loading = np.tile(line.limit_mw, hours), (net @ shift.T).ravel()
    ramps = np.tile(unit.ramp_up_mw_per_h, hours - 1), np.tile(unit.ramp_down_mw_per_h, hours - 1)
    lower = np.tile(np.r_[unit.p_min_mw, np.zeros(len(wind) + len(bus))], hours)
    upper = np.hstack([np.tile(unit.p_max_mw, (hours, 1)), np.outer(hour.wind, wind.capacity_mw), demand])
    solved = linprog(
        np.tile(np.r_[unit.cost_usd_per_mwh, np.zeros(len(wind)), np.full(len(bus), 10_000)], hours),
        A_ub=sparse.vstack([line_rows, -line_rows, ramp_rows, -ramp_rows]),
        b_ub=np.r_[limits + loading, limits - loading, *ramps],
        A_eq=sparse.kron(sparse.eye(hours), np.ones(supply.shape[1])),
        b_eq=net.sum(axis=1),
        bounds=np.column_stack([lower, upper.ravel()]),
    )
    assert solved.status == 0
    return solved.fun


def profit_range(folder, schedule, step=1e-4):
    """A schedule's profit at the worst and at the best prices: the cost's slopes on its two sides, less wear."""
    rows = pd.DataFrame(schedule).merge(pd.read_csv(folder / "storage.csv"), on="unit")
    throughput = rows.charge_mw * rows.charge_efficiency + rows.discharge_mw / rows.discharge_efficiency
    less, same, more = (market_cost(folder, schedule, 1 + change) for change in (-step, 0, step))
    wear = throughput @ rows.degradation_usd_per_mwh
    return (same - more) / step - wear, (less - same) / step - wear
