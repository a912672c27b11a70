"""A small planning study, and its unit commitment written unit by unit as in the paper, to check the product by."""

import itertools
import tomllib

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from studies import write_study

SMALL = {
    "study": """format = 1
kind = "planning"
name = "Small"

[network]
line_rating_factor = 0.5

[days]
calm = 200
busy = 165

[investment]
interest_rate = 0.05
lifetime_years = 10
max_total_mwh = 80
buses = [1, 3]

[storage]
energy_min = 0.2
energy_initial = 0.5
power = 0.5
charge_efficiency = 0.95
discharge_efficiency = 0.9

[operation]
cost_segments = 3
lost_load_usd_per_mwh = 1000

[demand_response]
max_increase = 0.1
max_decrease = 0.2
max_hourly_change_mw = 30

[uncertainty]
samples = 50
""",
    "buses": "bus,p_demand_mw,is_slack\n1,0,1\n2,60,0\n3,140,0\n",
    "branches": "from_bus,to_bus,x_pu,limit_mw\n1,2,0.1,400\n2,3,0.1,400\n1,3,0.1,170\n",
    "generators": (
        "unit,bus,p_min_mw,p_max_mw,cost_usd_per_h,cost_usd_per_mwh,cost_usd_per_mw2h,ramp_up_mw_per_h,"
        "ramp_down_mw_per_h,startup_cost_usd,shutdown_cost_usd,min_up_h,min_down_h\n"
        "base,1,40,160,200,10,0.02,60,70,500,100,3,2\n"
        "mid-a,2,10,30,100,30,0.1,,,150,20,2,2\n"
        "mid-b,2,10,30,100,30,0.1,,,150,20,2,2\n"
        "peak-a,3,5,25,60,70,0,,,40,0,1,1\n"
        "peak-b,3,5,25,60,70,0,,,40,0,0,0\n"
    ),
    "profiles": "day,hour,demand\n"
    + "".join(
        f"{day},{hour},{demand}\n"
        for day, shape in (("calm", (0.3, 0.45, 0.8, 0.5)), ("busy", (0.5, 0.6, 1.0, 0.9, 0.55)))
        for hour, demand in enumerate(shape, start=1)
    ),
    "candidates": "size_mwh,price_usd_per_mwh\n20,30000\n40,28000\n60,27000\n",
    "storage": None,
}
ANNUITY = 0.05 * 1.05**10 / (1.05**10 - 1)


def write_planning(folder, **changes):
    """As `write_study`, from the small planning study."""
    files = dict(SMALL)
    for stem, change in changes.items():
        if isinstance(change, tuple):
            assert change[0] in files[stem]
            change = files[stem].replace(*change)
        files[stem] = change
    return write_study(folder, **files)


def all_plans(folder):
    """Each allowed plan, with its annualised investment."""
    limits = tomllib.loads((folder / "study.toml").read_text())["investment"]
    prices = pd.read_csv(folder / "candidates.csv").set_index("size_mwh").price_usd_per_mwh.to_dict()
    for sizes in itertools.product([0, *prices], repeat=len(limits["buses"])):
        price = sum(size * prices.get(size, 0) for size in sizes)
        if sum(sizes) <= limits.get("max_total_mwh", np.inf) and price <= limits.get("budget_usd", np.inf):
            yield {bus: size for bus, size in zip(limits["buses"], sizes, strict=True) if size}, ANNUITY * price


def totals(folder):
    """The yearly cost of each allowed plan, by its sorted items."""
    days = tomllib.loads((folder / "study.toml").read_text())["days"]
    return {
        tuple(plan.items()): investment + sum(weight * day_cost(folder, day, plan) for day, weight in days.items())
        for plan, investment in all_plans(folder)
    }


class _Milp:
    def __init__(self):
        self.columns, self.rows = [], []

    def add(self, count, lower, upper, cost=0.0, whole=False):
        first = len(self.columns)
        self.columns += zip(*np.broadcast_arrays(np.zeros(count) + lower, upper, cost, whole), strict=True)
        return list(range(first, first + count))

    def require(self, terms, lower=-np.inf, upper=np.inf):
        self.rows.append((terms, lower, upper))

    def least(self):
        lower, upper, cost, whole = np.array(self.columns, dtype=float).T
        i, j, a = zip(*((i, j, a) for i, (terms, _, _) in enumerate(self.rows) for j, a in terms), strict=True)
        matrix = sparse.csr_array((a, (i, j)), shape=(len(self.rows), len(cost)))
        rows = LinearConstraint(matrix, *np.array([row[1:] for row in self.rows]).T)
        solved = milp(
            cost, constraints=rows, integrality=whole, bounds=Bounds(lower, upper), options={"mip_rel_gap": 0}
        )
        assert solved.status in (0, 2)
        return solved.fun if solved.status == 0 else np.inf


def day_cost(folder, day, plan, demand=None):
    """`demand` is by hour and bus, in place of the profile's."""
    settings = tomllib.loads((folder / "study.toml").read_text())
    buses, lines, units, profiles = (
        pd.read_csv(folder / f"{name}.csv") for name in ("buses", "branches", "generators", "profiles")
    )
    demand = np.outer(profiles.demand[profiles.day == day], buses.p_demand_mw) if demand is None else demand
    m, hours, supply = _Milp(), len(demand), {bus: [] for bus in buses.bus}
    for unit in units.fillna(1e4).itertuples():
        supply[unit.bus].append((_add_unit(m, unit, hours, settings["operation"]["cost_segments"]), 1))
    for bus, size in plan.items():
        charge, discharge = _add_storage(m, size, settings["storage"], hours)
        supply[bus] += [(discharge, 1), (charge, -1)]
    if price := settings["operation"].get("lost_load_usd_per_mwh"):
        for place, bus in enumerate(buses.bus):
            supply[bus].append((m.add(hours, 0, demand[:, place], price), 1))
    angles = {bus: m.add(hours, -1e4, 1e4) for bus in buses.bus}
    for line in lines.itertuples():
        limit = settings["network"]["line_rating_factor"] * line.limit_mw
        flow = m.add(hours, -limit, limit)
        supply[line.from_bus].append((flow, -1))
        supply[line.to_bus].append((flow, 1))
        for t in range(hours):
            m.require([(flow[t], line.x_pu), (angles[line.from_bus][t], -1), (angles[line.to_bus][t], 1)], 0, 0)
    for (place, bus), t in itertools.product(enumerate(buses.bus), range(hours)):
        m.require([(each[t], sign) for each, sign in supply[bus]], demand[t, place], demand[t, place])
    return m.least()


def _add_unit(m, unit, hours, secants):
    """Equations (6) to (14)."""
    low, high = unit.p_min_mw, unit.p_max_mw
    on, output, cost = m.add(hours, 0, 1, whole=True), m.add(hours, 0, high), m.add(hours, 0, np.inf, 1.0)
    start, stop = m.add(hours, 0, 1, unit.startup_cost_usd), m.add(hours, 0, 1, unit.shutdown_cost_usd)
    steps = np.linspace(low, high, secants + 1)
    for t in range(hours):
        m.require([(output[t], 1), (on[t], -low)], lower=0)
        m.require([(output[t], 1), (on[t], -high)], upper=0)
        for a, b in itertools.pairwise(steps):
            slope = unit.cost_usd_per_mwh + unit.cost_usd_per_mw2h * (a + b)
            level = unit.cost_usd_per_h - unit.cost_usd_per_mw2h * a * b
            m.require([(cost[t], 1), (output[t], -slope), (on[t], -level)], lower=0)
    for t in range(1, hours):
        m.require([(start[t], 1), (stop[t], -1), (on[t], -1), (on[t - 1], 1)], 0, 0)
        for now, then, ramp in ((t, t - 1, unit.ramp_up_mw_per_h), (t - 1, t, unit.ramp_down_mw_per_h)):
            m.require([(output[now], 1), (output[then], -1), (on[then], low - ramp), (on[now], -low)], upper=0)
        for later in range(t + 1, min(hours, t + unit.min_up_h)):
            m.require([(on[later], 1), (on[t], -1), (on[t - 1], 1)], lower=0)
        for later in range(t + 1, min(hours, t + unit.min_down_h)):
            m.require([(on[later], 1), (on[t - 1], 1), (on[t], -1)], upper=1)
    return output


def _add_storage(m, size, shares, hours):
    """Equations (16) to (21)."""
    power, initial = shares["power"] * size, shares["energy_initial"] * size
    charge, discharge, charging = m.add(hours, 0, power), m.add(hours, 0, power), m.add(hours, 0, 1, whole=True)
    energy = [
        *m.add(1, initial, initial),
        *m.add(hours - 1, shares["energy_min"] * size, size),
        *m.add(1, initial, initial),
    ]
    for t in range(hours):
        m.require([(charge[t], 1), (charging[t], -power)], upper=0)
        m.require([(discharge[t], 1), (charging[t], power)], upper=power)
        stored = [(charge[t], shares["charge_efficiency"]), (discharge[t], -1 / shares["discharge_efficiency"])]
        m.require([(energy[t], 1), (energy[t + 1], -1), *stored], 0, 0)
    return charge, discharge
