"""How a plan of the fuzzy study fares on each synthetic day, with its batteries dispatched again for that day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bilevel.deadline import Deadline
from formulations.feeder import violations
from formulations.feeder.fuzzy.model import DAYS_A_YEAR, FuzzyModel
from formulations.feeder.fuzzy.synthetic import synthetic_days
from formulations.feeder.plans import Plan, Unit, batch_of
from formulations.search.timer import Timer

_GRACE_SECONDS = 5.0  # after the time limit or Ctrl-C


def on_single_days(
    model: FuzzyModel, history: pd.DataFrame, units: pd.DataFrame, seed: int, timer: Timer, interrupted: bool
) -> pd.DataFrame | None:
    """Return one row a day, in which `breaks` names the violated network constraints; or None if it was cut short."""
    deadline, tables = Deadline((0.0 if interrupted else timer.remaining) + _GRACE_SECONDS), []
    try:
        days, size = synthetic_days(history, seed), model.day.plans_at_once
        plan = Plan([Unit(*row) for row in units.fillna(0.0).itertuples(index=False)])
        for first in range(0, len(days.months), size):
            if deadline.expired:
                return None
            timer.say(f"synthetic day {first + 1} of {len(days.months)}")
            profiles = days.demand[first : first + size], days.irradiance_w_per_m2[first : first + size]
            tables.append(pd.DataFrame(dict(_columns(model.on_days(*profiles), plan))))
    except KeyboardInterrupt:
        return None
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, "month", days.months)
    table.insert(0, "day", table.index + 1)
    return table


def _columns(model: FuzzyModel, plan: Plan) -> Iterator[tuple[str, object]]:
    day, count = model.day, len(model.day.demand)
    operation = model.operate(batch_of(plan, day.feeder, model.offered, copies=count))
    flow, figures, voltages = operation.flow, operation.figures, np.abs(operation.flow.voltage_pu)
    yield "loss_kwh", figures["loss_kwh_per_year"] / DAYS_A_YEAR
    yield from ((name, figures[name]) for name in ("load_deviation_kw", "unused_storage_kwh"))
    yield "reverse_flow_kwh", np.maximum(-flow.import_kva.real, 0).sum(axis=1)
    yield "v_min_pu", voltages.min(axis=(1, 2))
    yield "v_max_pu", voltages.max(axis=(1, 2))
    yield (
        "breaks",
        [" ".join(sorted({each.limit for each in violations.of_network(day, flow, n)})) for n in range(count)],
    )
    yield "no_plan_loss_kwh", day.baseline.loss_kva.real.sum(axis=1)
    yield "no_plan_load_deviation_kw", day.baseline.import_kva.real.std(axis=1)
    yield "no_plan_v_min_pu", np.abs(day.baseline.voltage_pu).min(axis=(1, 2))
