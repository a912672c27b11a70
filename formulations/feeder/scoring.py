"""One plan with all its figures, as a run returns it."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from formulations.feeder import violations
from formulations.feeder.day import Day, Operation
from formulations.feeder.model import Model
from formulations.feeder.plans import Batch, Plan, batch_of, in_slots, units_of
from formulations.search.evolution import Genes
from networks.radial import Flow


@dataclass(frozen=True, eq=False)
class ScoredPlan:
    """Where some hour has no power flow, every objective is None, and that hour's figures are NaN."""

    units: pd.DataFrame
    """`technology`, `bus`, `power_kw` and `energy_kwh`."""
    objectives: dict[str, float | None]
    schedule: pd.DataFrame
    """Each battery's output to the grid: `bus`, `hour`, `p_kw`, `q_kvar`, and `energy_kwh` at the hour's end."""
    hours: pd.DataFrame
    """Each `hour`'s `import_kw`, `import_kvar`, `loss_kw`, `v_min_pu` and `v_max_pu`."""
    voltages: pd.DataFrame
    """The voltages in per unit, with a row for each hour and a column for each bus."""
    breaches: pd.DataFrame
    """The constraint violations: each one's `limit` (the constraint's name), `hour`, `bus`, `value` and `allowed`."""
    costs: dict[str, float | None] = field(default_factory=dict)
    """In the Pareto study, the parts of the net present value."""
    marks: tuple[str, ...] = ()
    """On a front: the objectives in which it is best, and "compromise"."""
    score: float | None = None
    """In the fuzzy study, the geometric mean of the `memberships`."""
    memberships: dict[str, float] = field(default_factory=dict)

    @property
    def feasible(self) -> bool:
        return self.breaches.empty


def score_plan(model: Model, plan: Plan) -> ScoredPlan:
    day = model.day
    batch = batch_of(plan, day.feeder, model.offered)
    given = (in_slots(each, batch["battery"], day.feeder, len(day.hours)) for each in (plan.p_kw, plan.q_kvar))
    return _scored(model, batch, model.operate(batch, *given), 0)


def score_genes(model: Model, genes: Genes) -> list[ScoredPlan]:
    parts = np.split(genes, range(model.day.plans_at_once, len(genes), model.day.plans_at_once))
    bred = ((len(part), model.bred(part)) for part in parts)
    return [_scored(model, *operated, plan) for count, operated in bred for plan in range(count)]


def _scored(model: Model, batch: Batch, operation: Operation, number: int) -> ScoredPlan:
    day, (buses, _, _) = model.day, model.batteries_of(batch["battery"], number)
    plan = Plan(units_of(batch, number, day.feeder))
    figures = {
        name: None if math.isnan(each[number]) else float(each[number]) for name, each in operation.figures.items()
    }
    schedule = {"bus": np.repeat(buses, len(day.hours)).astype(int), "hour": np.tile(day.hours, len(buses))}
    for name in ("p_kw", "q_kvar", "energy_kwh"):
        schedule[name] = getattr(operation, name)[number, :, : len(buses)].T.ravel() + 0.0  # no negative zero
    broken = [
        *violations.of_network(day, operation.flow, number),
        *model.battery_violations(batch, operation, number),
        *violations.of_sizes(plan, model.offered, day.feeder.buses[1:]),
    ]
    return ScoredPlan(
        plan.table(),
        {name: figures.pop(name) for name in model.senses},
        pd.DataFrame(schedule).sort_values(["bus", "hour"], ignore_index=True),
        *_hourly(day, operation.flow, number),
        violations.table(broken),
        figures,
    )


def _hourly(day: Day, flow: Flow, plan: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    voltages, supply = np.abs(flow.voltage_pu[plan]), flow.import_kva[plan]
    hours = {"hour": day.hours, "import_kw": supply.real, "import_kvar": supply.imag}
    hours |= {"loss_kw": flow.loss_kva[plan].real, "v_min_pu": voltages.min(axis=1), "v_max_pu": voltages.max(axis=1)}
    by_bus = pd.DataFrame(voltages, pd.Index(day.hours, name="hour"), pd.Index(day.feeder.buses, name="bus"))
    return pd.DataFrame(hours), by_bus.sort_index(axis=1)
