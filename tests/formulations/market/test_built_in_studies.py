"""The built-in studies against figures from separate hand-written models, and against a market in matrices."""

import numpy as np
import pytest

import bilevel as bl
from bilevel.algorithms.settings import settings
from formulations import feeder, planning
from formulations.catalogue import built_in_studies, locate
from formulations.market import clear, load_study, model, solve_storage
from studies import market_cost, profit_range

pytestmark = pytest.mark.slow

FOLDER = locate("rts24-market")


def cents(usd):
    return pytest.approx(usd, abs=0.006)


@pytest.fixture(scope="module")
def main_job():
    return solve_storage(load_study("rts24-market"))


def test_the_main_job_is_proved(main_job):
    assert (main_job.result.status, main_job.result.objective) == ("optimal", cents(7527.78))
    assert main_job.no_storage.dispatch.operator_cost == cents(434_929.03)
    assert main_job.competitive.operator_cost + main_job.competitive.degradation_cost == cents(426_328.62)


def test_its_cost_and_its_best_and_worst_profit_hold_in_a_separate_market(main_job):
    assert market_cost(FOLDER, main_job.schedule) == cents(main_job.dispatch.operator_cost)
    worst, best = profit_range(FOLDER, main_job.schedule)
    assert (worst, best) == pytest.approx((main_job.worst_case_profit, 7527.78), abs=0.05)


def test_its_firm_schedule_pays_at_the_worst_prices_of_a_separate_market(main_job):
    worst, _ = profit_range(FOLDER, main_job.firm.schedule)
    assert worst == pytest.approx(main_job.firm.profit, abs=0.05)
    assert worst >= 0.998 * 7527.78


def test_its_schedule_obeys_the_storage(main_job):
    for (_, rows), initial in zip(main_job.schedule.groupby("unit", sort=False), [40, 40, 20], strict=True):
        energy = initial + (0.95 * rows.charge_mw - rows.discharge_mw / 0.9).cumsum()
        assert rows.energy_mwh.to_numpy() == pytest.approx(energy.to_numpy(), abs=1e-6)
        assert energy.iloc[-1] == pytest.approx(initial)
        assert np.minimum(rows.charge_mw, rows.discharge_mw).max() == 0


def without_ramps():
    study = load_study("rts24-market")
    study.grid.generators[["ramp_up_mw_per_h", "ramp_down_mw_per_h"]] = np.inf
    return study


@pytest.mark.parametrize(
    ("load", "route", "cost", "profit"),
    [
        (lambda: load_study("rts24-market-12units"), {}, 424_572.45, 6702.58),
        (without_ramps, {}, 423_551.10, 3389.22),
        (without_ramps, {"method": "kkt", "encoding": "big-m", "solver": "highs"}, 423_551.10, 3389.22),
        (without_ramps, {"solver": "scip"}, 423_551.10, 3389.22),
    ],
)
def test_variants_are_proved(load, route, cost, profit):
    study = load()
    assert clear(study).dispatch.operator_cost == cents(cost)
    result = bl.solve(model.strategic(study), **route)
    assert (result.status, result.objective) == ("optimal", cents(profit))


@pytest.mark.parametrize("name", built_in_studies())
def test_each_built_in_study_loads_and_credits_its_figures(name):
    if "feeder" in name:
        hours = feeder.load_study(name).profiles.hour.tolist()
    else:
        hours = (planning.load_study(name).grid.on("fall") if "planning" in name else load_study(name).grid).hours
    assert hours == list(range(1, 25))
    assert "Assumed" in (locate(name) / "SOURCES.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("seconds", [0.3, 1.5])
def test_whatever_a_time_limit_leaves_is_valid(seconds):
    result = bl.solve(model.strategic(load_study("rts24-market")), time_limit=seconds)
    assert result.certificate.passed == (result.status != "unknown") == (result.objective is not None)
    assert (result.objective or 0) <= 7527.79
    assert (result.bound or np.inf) >= 7527.77


def test_a_tree_too_large_to_keep_its_solutions_proves_the_same(monkeypatch):
    monkeypatch.setattr(settings, "stored_node_entries", 0)
    result = bl.solve(model.strategic(load_study("rts24-market-12units")), method="branching")
    assert (result.status, result.objective) == ("optimal", cents(6702.58))


def test_a_quadratic_cost_of_the_owners_at_full_size():
    """Large enough to reach the ordering that crashes SCIP's Ipopt. Wear of this kind can only lower the profit."""
    m = model.strategic(load_study("rts24-market"))
    m.profit.set_value(m.profit.expr - 0.01 * sum(mw**2 for mw in m.storage.discharge_mw.values()))
    result = bl.solve(m, time_limit=30)
    assert result.certificate.passed
    assert 0 < result.objective < 7527.78
