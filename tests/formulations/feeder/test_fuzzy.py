"""The fuzzy study, against its definitions, pymoo's GA on the inner layer, and power-grid-model."""

import numpy as np
import pandas as pd
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from bilevel import BilevelError
from feeders import Independent, confirm, day_of, feeder33, independently, published, units, write_feeder
from formulations import feeder
from formulations.feeder.fuzzy.hourly_dispatch import Hour, best_power_kw
from formulations.feeder.fuzzy.membership import memberships
from formulations.feeder.fuzzy.model import FuzzyModel
from formulations.feeder.fuzzy.peak_shaving import most_output_kw
from formulations.feeder.fuzzy.synthetic import synthetic_days
from formulations.feeder.plan_files import read_plan
from formulations.feeder.scoring import score_genes, score_plan

pytestmark = pytest.mark.slow


@pytest.fixture
def small(tmp_path):
    return feeder.load_study(write_feeder(tmp_path / "small"))


def operated(study, table):
    """Without the search for extremes that a score needs."""
    model = FuzzyModel(study)
    return score_plan(model, read_plan(table, model))


def assert_keeps_the_rules(study, plan):
    day, battery = day_of(study, "fuzzy"), study.settings.fuzzy.battery
    pv_kw = plan.units.power_kw[plan.units.technology == "pv"].sum() * day.pv
    net_kw, output = (
        1e3 * study.buses.p_demand_mw.sum() * day.demand - pv_kw,
        plan.schedule.pivot(index="hour", columns="bus", values="p_kw"),
    )
    assert (-output.clip(upper=0).sum(axis=1) <= pv_kw.loc[output.index] + 1e-6).all()
    assert (output[net_kw.loc[output.index] <= net_kw.mean()] <= 0).all(axis=None)
    unused = 0
    for unit in plan.units[plan.units.technology == "battery"].itertuples():
        kw, usable = output[unit.bus], (1 - battery.soc_min) * unit.energy_kwh
        stored = (-kw.clip(upper=0) * battery.efficiency - kw.clip(lower=0) / battery.efficiency).cumsum()
        assert (kw.abs().max() <= unit.power_kw + 1e-6, stored.iloc[-1]) == (True, pytest.approx(0, abs=1e-4))
        assert -1e-4 <= stored.min() <= stored.max() <= usable + 1e-4
        unused += usable - stored.max()
    flows = independently(study, "fuzzy", plan)
    expected = [365 * flows.loss_kw.sum(), flows.import_kva.real.std(), unused]
    assert list(plan.objectives.values()) == pytest.approx(expected, rel=1e-6, abs=1e-3)


def test_synthetic_days_keep_to_their_uncertainty_sets():
    history = feeder33().history
    days, other = (synthetic_days(history, seed).table() for seed in (1, 2))
    assert (days.day.max(), days.equals(other), days.equals(synthetic_days(history, 1).table())) == (365, False, True)
    for column in ("demand", "irradiance_w_per_m2"):
        hourly, daily = history.groupby(["month", "hour"])[column], history.groupby(["month", "day"])[column].mean()
        away = (days.set_index(["month", "hour"])[column] - hourly.mean()).abs().groupby(["month", "hour"]).max()
        assert (away <= hourly.std() + 1e-9).all()
        assert away.sum() > 0.7 * hourly.std().sum()
        means = days.groupby(["month", "day"])[column].mean()
        assert (
            (means - daily.groupby("month").mean()).abs().groupby("month").max() <= daily.groupby("month").std()
        ).all()
        assert days.groupby("hour")[column].mean().tolist() == pytest.approx(
            history.groupby("hour")[column].mean().tolist()
        )
        assert days[column].min() >= 0


def test_where_all_days_have_one_mean_so_have_the_synthetic_ones():
    history = pd.DataFrame({"year": 0, "month": 1, "day": [1, 1, 2, 2], "hour": [1, 2, 1, 2], "demand": [1.0, 3, 3, 1]})
    assert synthetic_days(history.assign(irradiance_w_per_m2=0.0), 0).demand.mean(axis=1) == pytest.approx([2, 2])


def test_memberships():
    assert memberships([5, 10, 20, 30, 40, 50], 10, 40) == pytest.approx([1, 1, 3**0.5 / 2, 0.5, 0, 0])
    assert memberships(7, 7, 7) == 1


@pytest.mark.parametrize(
    ("first", "stored", "room", "expected"), [(0, 0, 99, -3.5), (0, 0, 4, -3), (2, 6, 0, 4), (3, 2, 0, 2)]
)
def test_peak_shaving_by_hand(first, stored, room, expected):
    """Net demand is 1, 3, 8 and 6: level at 4.5 with room to spare, and else at 4 in both valley and peak."""
    net, power = np.array([[1.0, 3, 8, 6]])[:, first:], np.full((1, 4 - first), 10.0)
    assert most_output_kw(net, net > 4.5, power, power, np.array([stored]), np.array([room]), 1.0) == pytest.approx(
        expected
    )


def test_without_a_plan_and_with_the_papers():
    """A separate model gave 1,792.69 kWh and 407 kW without, and 1,117 kWh with a simple peak-shaving schedule."""
    study = feeder33()
    alone, plan = operated(study, units()), operated(study, published("fuzzy"))
    assert list(alone.objectives.values()) == pytest.approx([365 * 1792.69, 407, 0], rel=1e-4)
    assert (alone.hours.v_min_pu.min(), alone.feasible) == (pytest.approx(0.939, abs=5e-4), False)
    assert (plan.feasible, plan.hours.loss_kw.sum()) == (True, pytest.approx(1117, rel=0.015))
    assert plan.objectives["load_deviation_kw"] < 98
    assert_keeps_the_rules(study, plan)


@pytest.mark.parametrize("look_ahead", [True, False])
def test_random_plans_keep_the_batteries_rules(look_ahead):
    model = FuzzyModel(study := feeder33(look_ahead=look_ahead))
    genes = model.encoding.sample(12, np.random.default_rng(3))
    plans = score_genes(model, genes if look_ahead else genes**0.2)  # an hour alone charges only from much PV
    assert sum(plan.schedule.p_kw.max() > 100 for plan in plans) >= 3
    for plan in plans:
        assert_keeps_the_rules(study, plan)
        assert set(plan.breaches.limit) <= {"low_voltage", "high_voltage"}


@pytest.mark.parametrize(
    ("demand", "pv_kw", "low", "high", "most"),
    [(0.5, 1000, -1000, 0, 0), (0.72, 0, 0, 1000, 3000), (0.72, 600, -1000, 0, -900), (0.76, 0, 0, 800, 1100)],
)
def test_the_inner_layer_does_as_well_as_a_genetic_algorithm(demand, pv_kw, low, high, most):
    """The GA runs on power-grid-model, and finds the extremes too. Both answers are scored on its scale."""
    study, buses = feeder33(), np.array([8, 17, 31])
    grid, day = Independent(study.buses, study.branches, 10), FuzzyModel(study).day
    net = 1e3 * demand * (study.buses.p_demand_mw + 1j * study.buses.q_demand_mvar).to_numpy()
    net[[7, 13, 30]] -= pv_kw

    def figures(kw):
        trials = np.tile(net, (len(kw), 1))
        trials[:, buses - 1] -= kw
        flows = grid.flows(trials, "iterative_current")
        away = np.abs(flows.voltage_pu - 1)
        limits = np.c_[1e4 * (away.max(axis=1) - 0.06), kw.sum(axis=1) - most, -kw.clip(max=0).sum(axis=1) - 3 * pv_kw]
        return np.c_[flows.loss_kw, np.maximum(-flows.import_kva.real, 0), away.sum(axis=1)], limits

    def least(merit):
        class Inner(Problem):
            def _evaluate(self, kw, out):
                objectives, out["G"] = figures(kw)
                out["F"] = merit(objectives)

        return minimize(Inner(3, 1, n_ieq_constr=3, xl=low, xu=high), GA(40), ("n_gen", 25), seed=0).F[0]

    best, worst = (np.array([sign * least(lambda f, k=k, s=sign: s * f[:, k]) for k in range(3)]) for sign in (1, -1))

    def score(objectives):
        shares = np.clip((objectives - best) / np.maximum(worst - best, 1e-9), 0, 1)
        return np.cos(np.pi / 2 * shares).prod(axis=1) ** (1 / 3)

    places, ones = np.array([[day.feeder.place[bus] for bus in buses]]), np.ones((1, 3))
    hour = Hour(
        net[None, np.array(day.feeder.buses) - 1],
        places,
        low * ones,
        high * ones,
        np.array([3.0 * pv_kw]),
        np.array([1.0 * most]),
    )
    ours, held = best_power_kw(day, hour)
    objectives, limits = figures(ours)
    assert (held[0], limits.max() <= 1e-6) == (True, True)
    assert score(objectives)[0] >= -least(lambda f: -score(f)) - 2e-4


def test_a_search_returns_a_confirmed_plan_that_evaluates_to_its_own_score(small, tmp_path):
    outcome = feeder.plan_fuzzy(small, seed=3)
    (plan,) = outcome.plans
    assert_keeps_the_rules(small, plan)
    shares = [
        np.clip((plan.objectives[name] - best) / (worst - best), 0, 1)
        for name, (best, worst) in outcome.extremes.items()
    ]
    assert plan.score == pytest.approx(np.cos(np.pi / 2 * np.array(shares)).prod() ** (1 / 3))
    assert (outcome.status, len(outcome.days), plan.score) == (
        "feasible",
        3,
        pytest.approx(outcome.tradeoffs.score.max()),
    )
    feeder.save(outcome, tmp_path / "out")
    assert confirm(small, tmp_path / "out")["voltage_error_pu"] < 1e-8
    for given in (tmp_path / "out/plans/plan-001.csv", plan.units):
        again = feeder.plan_fuzzy(small, evaluate=given, seed=4)
        assert (again.extremes, again.plans[0].score) == (outcome.extremes, pytest.approx(plan.score))


def test_each_single_day_is_scored_as_if_it_were_the_whole_history(small):
    table = units(("pv", 3, 500), ("battery", 3, 200, 400))
    outcome = feeder.plan_fuzzy(small, feeder.Effort(time_limit=0), evaluate=table)
    assert "cannot be compared" in " ".join(outcome.notes)
    for day, rows in feeder.tables(outcome)["synthetic-days"].groupby("day"):
        small.history = rows
        flows = independently(small, "fuzzy", operated(small := small.checked(), table))
        expected = [flows.loss_kw.sum(), flows.voltage_pu.min(), np.maximum(-flows.import_kva.real, 0).sum()]
        assert outcome.days.loc[day - 1, ["loss_kwh", "v_min_pu", "reverse_flow_kwh"]].tolist() == pytest.approx(
            expected, abs=1e-4
        )


@pytest.mark.parametrize(
    ("kw", "limit", "hour"),
    [
        ([-10, 0, 0, 8.1, 0, 0], "charging_beyond_pv", 1),
        ([0, -10, 8.1, 0, 0, 0], "discharging_off_peak", 3),
        ([0, -50, -50, 81, 0, 0], "battery_full", 3),
        ([0, -10, 0, 0, 0, 0], "battery_cycle", None),
        ([0, 0, 0, 0, 0, 9], "battery_empty", 6),
    ],
)
def test_a_schedule_that_breaks_a_rule(small, kw, limit, hour):
    table = units(("pv", 3, 400), ("battery", 3, 200, 100))
    breaches = operated(small, table.assign(**{f"p_kw_{h}": [np.nan, each] for h, each in enumerate(kw, 1)})).breaches
    assert [None if pd.isna(each) else each for each in breaches.hour[breaches.limit == limit]] == [hour]


def test_ctrl_c_among_the_extremes_keeps_the_best_plan(small):
    def interrupt(progress):
        if "generation 1 " in progress.step:
            raise KeyboardInterrupt

    outcome = feeder.plan_fuzzy(small, progress=interrupt)
    assert (outcome.status, outcome.interrupted, "cannot be compared" in outcome.notes[1]) == ("feasible", True, True)


def test_where_no_plan_is_feasible(small):
    small.settings.fuzzy.voltage_band = 0.001
    outcome = feeder.plan_fuzzy(small)
    assert (outcome.status, "low_voltage" in set(outcome.nearest.breaches.limit)) == ("unknown", True)


def test_a_study_without_batteries(small):
    small.settings.fuzzy.battery, small.settings.fuzzy.voltage_band = None, 0.1
    (plan,) = feeder.plan_fuzzy(small).plans
    assert (plan.units.technology.tolist(), plan.memberships["unused_storage_kwh"]) == (["pv"], 1)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (None, "history.csv: is missing"),
        (("6,2,3,", "6,2,2,"), "appears twice"),
        (("6,3,6,", "6,4,6,"), "lacks hour 6"),
    ],
)
def test_a_bad_history_is_refused(tmp_path, history, message):
    with pytest.raises(BilevelError, match=message):
        feeder.plan_fuzzy(feeder.load_study(write_feeder(tmp_path, history=history)))


def test_a_source_on_the_edge_of_the_band_changes_nothing():
    plans = []
    for volts in (1.0599, 1.06):
        (study := feeder33()).settings.network.source_voltage_pu = volts
        plans.append(operated(study, published("fuzzy")))
    assert (plans[1].feasible, plans[1].objectives) == (True, pytest.approx(plans[0].objectives, rel=0.01))


def test_peak_shaving_gives_way_to_the_band_only_as_far_as_it_must(small):
    table = units(("pv", 3, 200), ("battery", 3, 200, 100))
    levelled = operated(small, table)
    small.settings.fuzzy.voltage_band = band = 1 - levelled.hours.v_min_pu[3] - 2e-4
    plan = operated(small, table)
    assert plan.hours.v_min_pu[3] == pytest.approx(1 - band, abs=1e-4)
    assert 4 not in set(plan.breaches.hour)


def test_ctrl_c_among_the_single_days_keeps_the_plan(small):
    def interrupt(progress):
        if "synthetic day" in progress.step:
            raise KeyboardInterrupt

    outcome = feeder.plan_fuzzy(small, progress=interrupt)
    assert (outcome.status, outcome.days, "not operated" in " ".join(outcome.notes)) == ("feasible", None, True)
