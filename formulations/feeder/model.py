"""The interface that the Pareto and fuzzy models share: operate a batch of plans, and evaluate its objectives."""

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
from formulations.feeder.violations import Violation
from formulations.search.evolution import Genes
from networks.io.settings import FILE

Section = TypeVar("Section", Pareto, Fuzzy)


class Model(ABC):
    name: ClassVar[str]
    senses: ClassVar[Mapping[str, float]]
    """The sense of each of the three objectives: 1 if it is minimised, and −1 if it is maximised."""
    day: Day
    offered: Mapping[str, Units]
    encoding: Encoding
    digest: str

    @abstractmethod
    def operate(self, batch: Batch, p_kw: Reals | None = None, q_kvar: Reals | None = None) -> Operation:
        """Operate the plans. A schedule that is not given follows the study's dispatch rule."""

    @abstractmethod
    def battery_violations(self, batch: Batch, operation: Operation, plan: int) -> Iterator[Violation]:
        """Yield the violations of the study's constraints on a battery's schedule."""

    def bred(self, genes: Genes) -> tuple[Batch, Operation]:
        batch, _ = self.encoding.decoded(genes)
        return batch, self.operate(batch)

    def figures(self, genes: Genes) -> dict[str, Reals]:
        """Return each plan's objectives, all to be minimised, and its violation. This is the job that a worker runs."""
        _, operation = self.bred(genes)
        objectives = np.column_stack([sense * operation.figures[name] for name, sense in self.senses.items()])
        return {"objectives": objectives, "violations": self.day.violations(operation.flow)}

    def batteries_of(self, batteries: Fleet, plan: int) -> tuple[list[int], Reals, Reals]:
        """Return the buses, power ratings and energy ratings of a plan's batteries, which fill its first slots."""
        buses = [bus for _, bus in batteries.units(plan, self.day.feeder)]
        return buses, batteries.kw[plan, : len(buses)], batteries.kwh[plan, : len(buses)]


def required(section: Section | None, name: str, table: pd.DataFrame, file: str) -> Section:
    """Return the settings of a search, after checking that the study has them and the table that they need."""
    faults = [f"{FILE}: has no section [{name}]."] * (section is None) + [f"{file}: is missing or empty."] * table.empty
    if section is None or faults:
        need = f"The {name} study needs it; for an example, run: bilevel new feeder33 FOLDER"
        raise BilevelError("\n".join(f"{fault} {need}" for fault in faults))
    return section
