"""The paper's two searches over plans: a binary genetic algorithm and a binary particle swarm.

A plan is one bit for each site and size, as in the paper. Both searches compare a new plan only with a few others, and
say so through its cutoff. Any cost at or above the cutoff then leads to the same search, so a bound will do for it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formulations.planning.plans import Plan, within
from formulations.planning.study import Genetic, PlanningStudy, Swarm
from formulations.search.evolution import Evolution

Bits = NDArray[np.bool_]
Costs = Callable[[Sequence[Plan], Sequence[float]], list[float]]
"""Gives the costs of some plans, each with its cutoff. The cost of an infeasible plan is infinite."""
_FASTEST = 6.0  # a bit then still flips once in 400 steps
_WORST_USD = 1e30  # in place of infinity, which pymoo does not rank


class Encoding:
    def __init__(self, study: PlanningStudy) -> None:
        self._units = [(bus, size) for bus in study.sites for size in study.prices_usd]
        self._prices_usd, self._limits = study.prices_usd, study.settings.investment
        self.length = len(self._units)

    def plan(self, bits: Bits) -> Plan:
        return tuple(self._units[place] for place in np.flatnonzero(bits))

    def repaired(self, bits: Bits, priority: Any) -> Bits:
        """Repair a plan: keep units in order of priority, one for each bus, while they fit the cap and the budget."""
        kept, buses, total_mwh, total_usd = np.zeros(self.length, dtype=bool), set(), 0.0, 0.0
        for place in sorted(np.flatnonzero(bits).tolist(), key=lambda place: -priority[place]):
            bus, size = self._units[place]
            mwh, usd = total_mwh + size, total_usd + self._prices_usd[size]
            if bus not in buses and within(mwh, self._limits.max_total_mwh) and within(usd, self._limits.budget_usd):
                kept[place], total_mwh, total_usd = True, mwh, usd
                buses.add(bus)
        return kept

    def sample(self, count: int, random: np.random.Generator) -> Bits:
        """Sample plans with any number of units, from one to as many as fit."""
        plans = [self.repaired(np.ones(self.length, dtype=bool), random.random(self.length)) for _ in range(count)]
        for bits in plans:
            units = random.permutation(np.flatnonzero(bits))
            bits[units[random.integers(1, max(1, len(units)), endpoint=True) :]] = False
        return np.array(plans)


def genetic(encoding: Encoding, settings: Genetic, costs: Costs, random: np.random.Generator) -> Iterator[float]:
    """One run, which yields its best cost after each generation. The best of parents and offspring survive."""
    from pymoo.operators.crossover.ux import UniformCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation

    search = Evolution(
        encoding.sample(settings.population, random),
        settings.iterations,
        random,
        lambda rows: np.array([encoding.repaired(bits, random.random(encoding.length)) for bits in rows]),
        crossover=UniformCrossover(prob=settings.crossover),
        mutation=BitflipMutation(prob=settings.mutation, prob_var=settings.mutation_rate),
    )
    cutoff = math.inf
    while (offspring := search.ask()) is not None:
        plans = [encoding.plan(bits) for bits in offspring]
        search.tell(np.minimum(costs(plans, [cutoff] * len(plans)), _WORST_USD))
        living = np.where(search.population_objectives() < _WORST_USD, search.population_objectives(), math.inf)
        cutoff = living.max() if len(living) == settings.population else math.inf
        yield float(living.min())


def swarm(encoding: Encoding, settings: Swarm, costs: Costs, random: np.random.Generator) -> Iterator[float]:
    """One run, which yields its best cost after each step. A bit is set with the sigmoid of its velocity."""
    positions = encoding.sample(settings.population, random)
    velocities = np.where(positions, _FASTEST, -_FASTEST) / 2
    allowed, own_best, own_costs = positions, positions.copy(), np.full(len(positions), math.inf)
    for _ in range(settings.iterations + 1):
        found = np.array(costs([encoding.plan(bits) for bits in allowed], own_costs.tolist()))
        better = found < own_costs
        own_best[better], own_costs[better] = allowed[better], found[better]
        yield float(own_costs.min())
        here, (personal, social) = positions.astype(float), random.random((2, *positions.shape))
        velocities = settings.inertia * velocities + settings.personal_learning * personal * (own_best - here)
        velocities += settings.global_learning * social * (own_best[own_costs.argmin()] - here)
        velocities = np.clip(velocities, -_FASTEST, _FASTEST)
        positions = random.random(positions.shape) < 1 / (1 + np.exp(-velocities))
        allowed = np.array([encoding.repaired(bits, random.random(encoding.length)) for bits in positions])
