"""A plan: which size of storage stands at which bus, what it costs, and whether the study allows it."""

import re
from collections.abc import Mapping
from numbers import Real

from bilevel import BilevelError
from formulations.planning.study import PlanningStudy
from networks.errors import listed

Plan = tuple[tuple[int, float], ...]
"""Buses in rising order, each with its size in MWh."""

NO_STORAGE: Plan = ()
_UNIT = re.compile(r"([+-]?[0-9]{1,15})\s*:\s*([0-9]+\.?[0-9]*)")
_ROUNDING = 1e-9
_MOST_NAMED = 5


def label(plan: Plan) -> str:
    """Return the plan as the text that `plan_of` reads."""
    return ",".join(f"{bus}:{size:.15g}" for bus, size in plan) or "none"


def described(plan: Plan) -> str:
    """Describe the plan in words that fit into a sentence."""
    if not plan or len(plan) > _MOST_NAMED:
        return f"{sum(size for _, size in plan):,g} MWh at {len(plan)} buses" if plan else "no storage"
    *others, last = (f"{size:,g} MWh at bus {bus}" for bus, size in plan)
    return f"{', '.join(others)} and {last}" if others else last


def price_usd(plan: Plan, study: PlanningStudy) -> float:
    prices_usd = study.prices_usd
    return sum(prices_usd[size] for _, size in plan)


def investment_usd(plan: Plan, study: PlanningStudy) -> float:
    """Return the annualised investment."""
    return study.settings.investment.annuity * price_usd(plan, study)


def excess(plan: Plan, study: PlanningStudy) -> str | None:
    """Return which constraint the plan violates, as the end of a sentence about the plan."""
    limits = study.settings.investment
    total_mwh, total_usd = sum(size for _, size in plan), price_usd(plan, study)
    if not within(total_mwh, limits.max_total_mwh):
        return f"has {total_mwh:,g} MWh, above investment.max_total_mwh of {limits.max_total_mwh:,g}"
    if not within(total_usd, limits.budget_usd):
        return f"costs {total_usd:,.0f} USD, above investment.budget_usd of {limits.budget_usd:,.0f}"
    return None


def within(total: float, limit: float | None) -> bool:
    return limit is None or total <= limit * (1 + _ROUNDING)


def plan_of(given: str | Mapping[int, float], study: PlanningStudy) -> Plan:
    """A plan that the study allows, from "none", from "14:300,8:300", or from sizes by bus."""
    if not isinstance(given, str | Mapping):
        raise BilevelError(f"The plan is {given!r}, but must give a size in MWh for each bus, as in {{14: 300}}.")
    units = _parsed(given) if isinstance(given, str) else list(given.items())
    buses, sizes = [bus for bus, _ in units], list(study.prices_usd)
    for bus, size in units:
        if bus not in study.sites:
            where = "in investment.buses" if bus in study.grid.buses.bus.values else "a bus of this study"
            raise BilevelError(f"The plan names bus {bus!r}, which is not {where}: {_range(study.sites)}.")
        if not isinstance(size, Real) or float(size) not in sizes:
            shown = f"{size:g}" if isinstance(size, Real) else repr(size)
            offered = ", ".join(f"{each:.15g}" for each in sizes)
            raise BilevelError(f"The plan has {shown} MWh at bus {bus}, but candidates.csv offers only {offered}.")
        if buses.count(bus) > 1:
            raise BilevelError(f"The plan names bus {bus} twice, but a bus takes one unit at most.")
    plan = tuple(sorted((int(bus), float(size)) for bus, size in units))
    if cause := excess(plan, study):
        raise BilevelError(f"The plan {label(plan)} {cause}. Raise that limit to evaluate it.")
    return plan


def _parsed(text: str) -> list[tuple[int, float]]:
    if text.strip().lower() == "none":
        return []
    units = []
    for part in re.split("[,;]", text):
        if not (unit := _UNIT.fullmatch(part.strip())):
            raise BilevelError(f"{part.strip()!r} is not BUS:MWH. Write a plan as 14:300,8:300, or as none.")
        units.append((int(unit[1]), float(unit[2])))
    return units


def _range(buses: list[int]) -> str:
    return f"{buses[0]} to {buses[-1]}" if len(buses) == buses[-1] - buses[0] + 1 > 2 else listed(buses)
