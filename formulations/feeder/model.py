"""What the two studies' models have in common: each operates a batch of plans, and scores it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from bilevel import BilevelError
from formulations.feeder.day import Day, Operation
from formulations.feeder.encoding import Encoding
from formulations.feeder.plans import Batch, Fleet, Reals
from formulations.feeder.settings import Fuzzy, Pareto, Units
from formulations.feeder.violations import Breach
from formulations.search.evolution import Genes
from networks.io.settings import FILE

Section = TypeVar("Section", Pareto, Fuzzy)


class Model(ABC):
    name: ClassVar[str]
    senses: ClassVar[Mapping[str, float]]
    """The three objectives: 1 for one that is minimised, and −1 for one that is maximised."""
    day: Day
    offered: Mapping[str, Units]
    encoding: Encoding
    digest: str

    @abstractmethod
    def operate(self, batch: Batch, p_kw: Reals | None = None, q_kvar: Reals | None = None) -> Operation:
        """What is not given follows the study's rule."""

    @abstractmethod
    def battery_breaches(self, batch: Batch, operation: Operation, plan: int) -> Iterator[Breach]:
        """Of the study's rules for a schedule."""

    def bred(self, genes: Genes) -> tuple[Batch, Operation]:
        batch, _ = self.encoding.decoded(genes)
        return batch, self.operate(batch)

    def figures(self, genes: Genes) -> dict[str, Reals]:
        """The job that a worker does: each plan's objectives, all to be minimised, and its violation."""
        _, operation = self.bred(genes)
        objectives = np.column_stack([sense * operation.figures[name] for name, sense in self.senses.items()])
        return {"objectives": objectives, "violations": self.day.violations(operation.flow)}

    def batteries_of(self, batteries: Fleet, plan: int) -> tuple[list[int], Reals, Reals]:
        """A plan's buses, power and energy ratings. They belong to its first slots."""
        buses = [bus for _, bus in batteries.units(plan, self.day.feeder)]
        return buses, batteries.kw[plan, : len(buses)], batteries.kwh[plan, : len(buses)]


def required(section: Section | None, name: str, table: pd.DataFrame, file: str) -> Section:
    """The settings of a search, once it is clear that the study has them and their table."""
    faults = [f"{FILE}: has no section [{name}]."] * (section is None) + [f"{file}: is missing or empty."] * table.empty
    if section is None or faults:
        need = f"The {name} study needs it; for an example, run: bilevel new feeder33 FOLDER"
        raise BilevelError("\n".join(f"{fault} {need}" for fault in faults))
    return section
