"""The examples' answers, found without the engine.

A market's least cost is a convex, piecewise linear function of what the storage sells, and its slopes are
the prices. Most storage models here choose one linear part of it for each hour, as a plain MILP.
"""

import runpy
from itertools import combinations, product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from scipy import optimize, spatial

SCRIPTS = Path(__file__).parents[2] / "scripts" / "examples"
OPTIONS = {"mip_rel_gap": 1e-7, "mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False}


def example(name):
    """What the script defines."""
    return SimpleNamespace(**runpy.run_path(str(SCRIPTS / f"{name}.py")))


def optimum(m, objective, sense=pyo.maximize):
    m.objective = pyo.Objective(expr=objective, sense=sense)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m, options=OPTIONS))
    return m.objective()


def sheet():
    """A model that is written one variable and one row at a time."""
    m = pyo.ConcreteModel()
    m.x, m.z, m.rows = pyo.VarList(), pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
    return m


def variable(m, lower=0, upper=None):
    x = m.x.add()
    x.bounds = lower, upper
    return x


def choice(m, count):
    binaries = [m.z.add() for _ in range(count)]
    m.rows.add(sum(binaries) == 1)
    return binaries


def store(m, flows, efficiency, capacity):
    """The stored energy after each (charge, discharge)."""
    levels = [0]
    for charge, discharge in flows:
        levels.append(variable(m))
        m.rows.add(levels[-1] == levels[-2] + efficiency * charge - discharge)
        m.rows.add(levels[-1] <= capacity)
    return levels[1:]


def merit_order(m, plants, demand, net, power):
    """For each plant that can be marginal: its cost, whether it is, and the net sale if so."""
    steps, below = [], 0
    for size, cost in sorted(plants, key=lambda plant: plant[1]):
        least, most = max(-power, demand - below - size), min(power, demand - below)
        steps += [(cost, least, most)] * (least <= most)
        below += size
    parts = [(cost, z, variable(m, None)) for (cost, *_), z in zip(steps, choice(m, len(steps)), strict=True)]
    for (_, least, most), (_, z, part) in zip(steps, parts, strict=True):
        m.rows.add(part >= least * z)
        m.rows.add(part <= most * z)
    m.rows.add(sum(part for *_, part in parts) == net)
    return parts


def offers(data, demand_mw, weather, priced=True):
    """Only plants' costs matter as offer prices. An offer is taken in full above its price, and not below."""
    m, power, revenue = sheet(), data.POWER_MW, 0
    levels, flows = [0, *(cost for _, cost in data.PLANTS.values() if priced)], {day: [] for day in weather}
    for demand in demand_mw:
        charge, offered, asks = variable(m, 0, power), variable(m, 0, power), choice(m, len(levels))
        for day, factor in weather.items():
            sold = variable(m)
            m.rows.add(sold <= offered)
            flows[day].append((charge, sold))
            parts = merit_order(m, data.PLANTS.values(), factor * demand, sold - charge, power)
            revenue += sum(cost * part for cost, _, part in parts)
            for level, ask in zip(levels, asks, strict=True):
                m.rows.add(sold <= power * (1 - ask + sum(z for cost, z, _ in parts if cost >= level)))
                m.rows.add(offered - sold <= power * (1 - ask + sum(z for cost, z, _ in parts if cost <= level)))
    for day in weather:
        store(m, flows[day], data.EFFICIENCY, data.ENERGY_MWH)
    return optimum(m, revenue / len(weather))


def wind_cvar(data, caution):
    """With five equally likely days, the worst fifth is the worst day."""
    m, power = sheet(), data.POWER_MW
    flows = [(variable(m, 0, power), variable(m, 0, power)) for _ in data.DEMAND_MW]
    store(m, flows, data.EFFICIENCY, data.ENERGY_MWH)
    worst, total = variable(m, None), 0
    for wind in data.WIND_MW.values():
        profit = 0
        for t, (charge, discharge) in enumerate(flows):
            parts = merit_order(
                m, [(wind[t // 4], 0), *data.PLANTS.values()], data.DEMAND_MW[t], discharge - charge, power
            )
            profit += sum(cost * part for cost, _, part in parts)
        m.rows.add(worst <= profit)
        total += profit
    return optimum(m, (1 - caution) * total / len(data.WIND_MW) + caution * worst)


def reserve(data, sells_reserve):
    """Each pair of prices gives a plane below the cost. Where a plane is the highest, its prices clear the market."""
    plants, power = list(data.PLANTS.values()), data.POWER_MW
    lines = [(0, 1, 0)] + [row for _, c, _, r in plants for row in ((1, 0, c), (0, 1, r), (1, -1, c - r))]
    corners = (np.array(pair) for pair in combinations(lines, 2))
    prices = {tuple(np.linalg.solve(a[:, :2], a[:, 2])) for a in corners if np.linalg.det(a[:, :2])}
    prices = np.array(sorted(pair for pair in prices if pair[1] >= 0))
    rents = [
        sum(
            max(0, size * (p - c), most * (q - r), (size - most) * (p - c) + most * (q - r))
            for size, c, most, r in plants
        )
        for p, q in prices
    ]
    m, revenue, flows, held = sheet(), 0, [], []
    for demand in data.DEMAND_MW:
        heights = prices @ [demand, data.RESERVE_SHARE * demand] - rents
        box = [[1, 0, 0, -power], [-1, 0, 0, -power], [0, 1, 0, -power], [0, -1, 0, 0], [0, 0, 1, -2e5]]
        planes = np.column_stack([-prices, -np.ones(len(prices)), heights])
        vertices = spatial.HalfspaceIntersection(np.vstack([planes, box]), np.array([0, power / 2, 1e5])).intersections
        faces = [(k, vertices[abs(vertices @ plane[:3] + plane[3]) < 1e-6, :2]) for k, plane in enumerate(planes)]
        faces, sold = [(k, face) for k, face in faces if len(face) > 2], [0, 0]
        for (k, face), z in zip(faces, choice(m, len(faces)), strict=True):
            weights = [variable(m) for _ in face]
            m.rows.add(sum(weights) == z)
            for i in (0, 1):
                amount = sum(weight * round(float(vertex[i]), 9) for weight, vertex in zip(weights, face, strict=True))
                sold[i] += amount
                revenue += float(prices[k, i]) * amount
        flows.append((variable(m, 0, power), variable(m, 0, power)))
        held.append(sold[1])
        m.rows.add(sold[0] == flows[-1][1] - flows[-1][0])
        m.rows.add(sold[0] + sold[1] <= power)
    for level, amount in zip(store(m, flows, data.EFFICIENCY, data.ENERGY_MWH), held, strict=True):
        m.rows.add(amount <= (level if sells_reserve else 0))
    return optimum(m, revenue)


def siting(data, merchant):
    """The planner's is an ordinary MILP. The merchant's adds the market's duals, with rents of at most 1,000 USD/MWh.

    Its revenue is what the load pays, less the plants' costs and the plants' and lines' rents.
    """
    m, buses = sheet(), list(data.PLANTS)
    incidence = np.array([[(b == start) - (b == end) for b in buses] for start, end in data.LINES])
    reactances, limits = np.array(list(data.LINES.values())).T
    weighted = incidence / reactances[:, None]
    shift = (weighted @ np.linalg.pinv(incidence.T @ weighted)).round(12).tolist()
    sites, modules, net = [m.z.add() for _ in buses], [variable(m) for _ in buses], []
    for site, count in zip(sites, modules, strict=True):
        count.domain = pyo.NonNegativeIntegers
        m.rows.add(count <= data.MOST_MODULES * site)
        flows = [(variable(m), variable(m)) for _ in data.DEMAND_MW]
        store(m, flows, data.EFFICIENCY, data.MODULE_MWH * count)
        for charge, discharge in flows:
            m.rows.add(charge + discharge <= data.MODULE_MW * count)
        net.append([discharge - charge for charge, discharge in flows])

    def rent(slack, most):
        m.rows.add(slack >= 0)
        if not merchant:
            return 0
        multiplier, z = variable(m), m.z.add()
        m.rows.add(slack <= most * z)
        m.rows.add(multiplier <= 1000 * (1 - z))
        return multiplier

    fuel = surplus = 0
    for t, demand in enumerate(data.DEMAND_MW):
        outputs, prices = [variable(m, None) for _ in buses], [variable(m, None)] * len(buses)
        injected = [outputs[i] + net[i][t] - data.LOAD_SHARE[b] * demand for i, b in enumerate(buses)]
        m.rows.add(sum(injected) == 0)
        for factors, limit in zip(shift, limits.tolist(), strict=True):
            flow = sum(a * b for a, b in zip(factors, injected, strict=True))
            up, down = rent(limit - flow, 2 * limit), rent(limit + flow, 2 * limit)
            prices = [price - factor * (up - down) for price, factor in zip(prices, factors, strict=True)]
            surplus -= limit * (up + down)
        for output, price, (b, (size, cost)) in zip(outputs, prices, data.PLANTS.items(), strict=True):
            up, down = rent(size - output, size), rent(output, size)
            if merchant:
                m.rows.add(price == cost + up - down)
            fuel += cost * output
            surplus += price * data.LOAD_SHARE[b] * demand - size * up
    investment = data.SITE_USD * sum(sites) + data.MODULE_USD * sum(modules)
    return optimum(m, surplus - fuel - investment) if merchant else optimum(m, fuel + investment, pyo.minimize)


def cournot_prices(data, owner):
    """With linear demand, the equilibrium maximises one concave function (Monderer and Shapley, 1996)."""
    m, potential, sold = sheet(), 0, {}
    hours = range(len(data.CHOKE_PRICE))
    for (name, (size, cost)), t in product(data.PLANTS.items(), hours):
        sold[name, t] = variable(m, 0, size)
        potential -= cost * sold[name, t]
    flows = [(variable(m, 0, data.POWER_MW), variable(m, 0, data.POWER_MW)) for _ in hours]
    store(m, flows, data.EFFICIENCY, data.ENERGY_MWH)
    for t, (charge, discharge) in enumerate(flows):
        sold[owner, t] += discharge - charge
    totals = [sum(sold[name, t] for name in data.PLANTS) for t in hours]
    potential += sum(a * total for a, total in zip(data.CHOKE_PRICE, totals, strict=True))
    optimum(m, potential - data.SLOPE / 2 * sum(each**2 for each in [*totals, *sold.values()]))
    return [a - data.SLOPE * pyo.value(total) for a, total in zip(data.CHOKE_PRICE, totals, strict=True)]


def load_shed(buses, lines, cut):
    """One LP in outputs, shed loads and angles, over the lines that are left."""
    left = [line for line in lines if line not in cut]
    incidence = np.array([[(b == start) - (b == end) for b in buses] for start, end in left])
    reactances, limits = np.array([lines[line] for line in left]).T
    (sizes, loads), count = np.array(list(buses.values())).T, len(buses)
    flows = np.hstack([np.zeros((len(left), 2 * count)), incidence / reactances[:, None]])
    balance = np.eye(count, 3 * count) + np.eye(count, 3 * count, count) - incidence.T @ flows
    bounds = [(0, most) for most in (*sizes, *loads)] + [(None, None)] * count
    cost = np.repeat([0, 1, 0], count)
    return optimize.linprog(cost, np.vstack([flows, -flows]), np.tile(limits, 2), balance, loads, bounds).fun
