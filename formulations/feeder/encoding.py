"""Encodes plans as genes from 0 to 1, and defines their sampling, crossover and mutation.

Each possible unit has a slot of genes: whether it is built, its site, its sizes, and any that the study adds. Sites
are in the feeder's order, so a small change of that gene moves a unit along its lateral.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bilevel import BilevelError
from formulations.feeder.day import scale_kw
from formulations.feeder.plans import TECHNOLOGIES, Batch, Fleet, Reals
from formulations.feeder.settings import Units
from formulations.search.evolution import Evolution, Genes
from networks.radial import Feeder

_BUILT, _SITE, _KW, _KWH, _FURTHER = range(5)
_UNBUILT = 0.2  # a unit is built where its gene is above this
_SMALLEST = 0.01  # of the largest size, or of the feeder's demand if that is less
_STRETCH = 1.04  # so that a range of the gene, not one value, gives the largest size
_JUMPS = 0.3  # genes of a child that are drawn again, on average


class Encoding:
    def __init__(
        self, feeder: Feeder, offered: Mapping[str, Units], further: int = 0, full_power: bool = False
    ) -> None:
        """Each battery has that many `further` genes. With `full_power`, only its energy is sized."""
        self._full_power, self._scale_kw = full_power, scale_kw(feeder)
        self._offered, self._sites, self._slots, self.length = offered, {}, {}, 0
        for name in TECHNOLOGIES:
            units, width = offered.get(name), _FURTHER + further if name == "battery" else _KWH
            count = units.max_units if units else 0
            buses = (units and units.buses) or feeder.buses[1:]
            self._sites[name] = np.array(sorted({feeder.place[bus] for bus in buses}))
            self._slots[name] = self.length + np.arange(count * width).reshape(count, width)
            self.length += count * width

    def decoded(self, genes: Genes) -> tuple[Batch, Reals]:
        """Return the plans, and the batteries' further genes by plan, slot and gene."""
        batch = {}
        for name, columns in self._slots.items():
            slots, sites, units = genes[:, columns], self._sites[name], self._offered.get(name)
            places = sites[np.minimum((slots[..., _SITE] * len(sites)).astype(int), len(sites) - 1)]
            built = slots[..., _BUILT] > _UNBUILT
            same = (places[:, :, None] == places[:, None]) & built[:, None]
            built &= ~np.tril(same, -1).any(axis=2)  # of several at one bus, only the first
            order = np.lexsort((places, ~built), axis=1)
            slots = np.take_along_axis(slots, order[..., None], axis=1)
            places, built = (np.take_along_axis(each, order, axis=1) for each in (places, built))
            max_kw, is_sized = units.max_kw if units else 1.0, not (name == "battery" and self._full_power)
            kw = np.where(built, self._size(slots[..., _KW], max_kw) if is_sized else max_kw, 0.0)
            kwh = built * self._size(slots[..., _KWH], getattr(units, "max_kwh", 1.0)) if name == "battery" else 0 * kw
            batch[name] = Fleet(places * built, kw, kwh)
        return batch, slots[..., _FURTHER:] * built[..., None]

    def sample(self, count: int, random: np.random.Generator) -> Genes:
        """Sample plans with any number of units. In each plan, the sizes of a technology lean to small or to large."""
        if not self.length:
            raise BilevelError("The study allows no unit, so there is nothing to search. Raise a max_units.")
        genes = random.random((count, self.length))
        for name, units in self._offered.items():
            sizes = self._slots[name][:, _KW:_FURTHER].ravel()
            genes[:, sizes] **= np.exp(random.uniform(-2, 1.5, (count, 1)))
            genes[:, sizes] *= min(1.0, self._scale_kw / units.max_kw) ** 0.5  # no unit dwarfs the feeder at first
            genes[-1, self._slots[name][:, _BUILT]] = 0.0
        return genes

    def evolution(self, first: Genes, generations: int, random: np.random.Generator, objectives: int) -> Evolution:
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        class MutationWithJumps(PM):
            """Polynomial mutation with added jumps.

            Small steps alone seldom build a unit or move one to another lateral.
            """

            def _do(self, problem: Any, genes: Genes, *arguments: Any, **options: Any) -> Genes:
                stepped = super()._do(problem, genes, *arguments, **options)
                chance, fresh = random.random((2, *genes.shape))
                return np.where(chance < _JUMPS / genes.shape[1], fresh, stepped)

        options = {
            "crossover": SBX(prob=0.9, eta=10),
            "mutation": MutationWithJumps(prob=1.0, eta=15),
            "constrained": True,
        }
        return Evolution(first, generations, random, self._ordered, objectives=objectives, **options)

    def _ordered(self, genes: Genes) -> Genes:
        """Sort the slots by site, so that crossover pairs units that are near each other."""
        genes = genes.copy()
        for columns in self._slots.values():
            slots = genes[:, columns]
            genes[:, columns] = np.take_along_axis(slots, slots[..., _SITE].argsort(axis=1)[..., None], axis=1)
        return genes

    def _size(self, genes: Reals, largest: float) -> Reals:
        """Decode a size to three digits. Squaring the gene resolves small sizes even under a large upper bound."""
        sizes = np.maximum(_STRETCH * largest * genes**2, _SMALLEST * min(largest, self._scale_kw))
        digits = 2 - np.floor(np.log10(sizes))
        up, down = 10.0 ** np.maximum(digits, 0), 10.0 ** np.maximum(-digits, 0)
        return np.asarray(np.minimum(np.round(sizes * up / down) * down / up, largest))
