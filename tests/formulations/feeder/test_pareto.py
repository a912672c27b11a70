"""The Pareto study, against hand calculations, general solvers and power-grid-model."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, linprog, milp, minimize

from bilevel import BilevelError
from feeders import Independent, confirm, day_of, feeder33, independently, published, units, write_feeder
from formulations import feeder
from formulations.feeder.pareto.arbitrage import Arbitrage
from formulations.feeder.plans import Fleet
from formulations.feeder.reporting import pages


@pytest.fixture
def small(tmp_path):
    return feeder.load_study(write_feeder(tmp_path / "small"))


def scored(study, plan):
    return feeder.plan_pareto(study, evaluate=plan).plans[0]


def test_without_a_plan():
    outcome = feeder.plan_pareto(feeder33(), evaluate=units())
    assert outcome.no_plan.hours.loss_kw.sum() == pytest.approx(3524.16, abs=0.005)
    assert (outcome.status, set(outcome.plans[0].objectives.values())) == ("infeasible", {0})
    (note,) = pages.notes(outcome)
    assert note.startswith("Voltage is below the band at buses 6–18, 26–33 in hours 1–3, 6–24: at worst 0.91309")
    assert note.endswith("against 0.95, at bus 18 in hour 11.")


@pytest.mark.parametrize(("name", "loss_kwh"), [("a", 2026), ("b", 1885)])
def test_the_papers_plans_lose_what_a_separate_model_gave(name, loss_kwh):
    plan = scored(feeder33(), published(name))
    assert plan.feasible
    assert plan.hours.loss_kw.sum() == pytest.approx(loss_kwh, abs=0.5)
    assert 0.95 <= independently(feeder33(), "pareto", plan).voltage_pu.min() <= 0.950001


@pytest.mark.parametrize("seed", range(12))
def test_arbitrage_earns_what_the_lp_with_a_cyclic_store_does(seed):
    """With negative prices, a binary keeps an hour from both charging and discharging."""
    random = np.random.default_rng(seed)
    hours, efficiency, kw = random.integers(1, 25), random.choice([0.6, 0.75, 1.0]), 100.0
    prices, kwh = random.integers(-40 if seed % 3 == 0 else 10, 60, hours).astype(float), random.uniform(30, 1500)
    eye, zero, one = np.eye(hours), np.zeros((hours, hours)), np.ones(hours)
    store = np.hstack([-efficiency * eye, eye, eye - np.roll(eye, 1, axis=0), zero])
    limits = [
        np.hstack([eye, zero, zero, -kw * eye]),
        np.hstack([zero, eye, zero, kw * eye]),
        np.r_[0 * one, one, 0 * one, 0 * one],
    ]
    rows = [LinearConstraint(store, 0, 0), LinearConstraint(np.vstack(limits), -np.inf, np.r_[0 * one, kw * one, kwh])]
    cost, top = np.r_[prices, -prices, 0 * one, 0 * one], np.r_[kw * one, kw * one, kwh * one, one]
    best = milp(
        cost,
        constraints=rows,
        bounds=Bounds(0, top),
        integrality=np.repeat([0, 0, 0, 1], hours),
        options={"mip_rel_gap": 0},
    )
    if prices.min() > 0:
        assert linprog(cost, [limits[2]], [kwh], store, 0 * one, np.c_[0 * top, top]).fun == pytest.approx(
            best.fun, abs=1e-4
        )
    arbitrage = Arbitrage(prices, efficiency)
    output = arbitrage.output_kw(Fleet(np.zeros((1, 1), int), np.array([[kw]]), np.array([[kwh]])))
    energy = arbitrage.energy_kwh(output).ravel()
    assert prices @ output.ravel() == pytest.approx(-best.fun, abs=1e-3)
    assert energy - np.roll(energy, 1) == pytest.approx(np.where(output < 0, -efficiency * output, -output).ravel())
    assert -1e-9 <= energy.min() <= energy.max() <= kwh + 1e-9


@pytest.mark.parametrize("hour", [7, 9, 19, 20, 22])
def test_reactive_power_is_the_least_that_holds_the_band(hour):
    study, table = feeder33(), published("a")
    schedule = scored(study, table).schedule.query("hour == @hour")
    day, grid = day_of(study, "pareto").loc[hour], Independent(study.buses, study.branches, 10)
    demand = 1e3 * day.demand * (study.buses.p_demand_mw + 1j * study.buses.q_demand_mvar).to_numpy()
    for unit in table[table.technology != "battery"].itertuples():
        demand[unit.bus - 1] -= unit.power_kw * day[unit.technology]

    def margins(mvar):
        net = demand.copy()
        net[schedule.bus - 1] -= schedule.p_kw + 1e3j * mvar
        return 10 * (grid.flows(net[None]).voltage_pu[0] - 0.95)

    options = {"ftol": 1e-12, "eps": 1e-5}
    least = minimize(lambda q: q @ q, np.full(3, 0.5), constraints={"type": "ineq", "fun": margins}, options=options)
    assert schedule.q_kvar.tolist() == pytest.approx(1e3 * least.x, abs=0.2)


def test_a_high_voltage_makes_a_battery_absorb(small):
    small.settings.network.source_voltage_pu, small.settings.pareto.pv.max_kw = 1.049, 500
    small.buses["q_demand_mvar"] = 0.0
    plan = scored(small, units(("pv", 3, 440), ("battery", 3, 1, 1)))
    assert plan.feasible
    assert np.sign(plan.schedule.q_kvar).tolist() == [0, -1, 0, 0]
    assert 1.049999 <= independently(small, "pareto", plan).voltage_pu.max() <= 1.05


def test_the_objectives_by_hand(small):
    """The battery buys 50 kWh at 10 and sells 40 at 60. PV gives 80 at 20 and 20 at 60. Year 1 counts ½, year 2 ¼."""
    table = units(("pv", 3, 100), ("battery", 3, 60, 40)).assign(
        **{f"q_kvar_{h}": [np.nan, q] for h, q in enumerate([0, -30, 80, 10], 1)}
    )
    plan, kva, rating = scored(small, table), 100, np.hypot(40, 120)
    benefit, upkeep = 100 * (-0.5 + 2.4 + 1.6 + 1.2), 100 * 1 + kva * 0.5
    assert plan.schedule.p_kw.tolist() == pytest.approx([-50, 0, 40, 0])
    assert plan.objectives["npv_usd"] == pytest.approx(0.75 * (benefit - upkeep) - (1000 + 4 * kva + 2 * rating))
    assert plan.objectives["co2_saved_kg_per_year"] == pytest.approx(100 * (-25 + 28 + 48 + 14))
    before, after = (independently(small, "pareto", each).loss_kw.sum() for each in (scored(small, units()), plan))
    assert plan.objectives["loss_saved_kwh_per_year"] == pytest.approx(100 * (before - after))


def schedule(*kw):
    return {f"p_kw_{hour}": power for hour, power in enumerate(kw, start=1)}


@pytest.mark.parametrize(
    ("table", "limit", "hour", "bus"),
    [
        (
            units(("pv", 3, 400), ("battery", 3, 100, 200)).assign(
                **{k: [np.nan, v] for k, v in schedule(-100, 80, 0, 0).items()}
            ),
            "reverse_flow",
            2,
            None,
        ),
        (units(("battery", 3, 50, 200)).assign(**schedule(-60, 0, 48, 0)), "battery_power", 1, 3),
        (units(("battery", 3, 50, 200)).assign(**schedule(0, 0, 48, 0)), "battery_cycle", None, 3),
        (units(("battery", 3, 50, 30)).assign(**schedule(-50, 0, 40, 0)), "battery_throughput", None, 3),
        (units(("battery", 3, 50, 300)), "battery_max_kwh", None, 3),
        (units(("pv", 2, 10), ("pv", 3, 10), ("battery", 3, 50, 50)), "pv_max_units", None, None),
    ],
)
def test_a_violation_is_named_with_its_hour_and_bus(small, table, limit, hour, bus):
    plan = scored(small, table)
    assert not plan.feasible
    assert [[None if pd.isna(each) else each for each in row[:3]] for row in plan.breaches.to_numpy()] == [
        [limit, hour, bus]
    ]


def test_a_plan_without_a_power_flow_has_no_figures(small):
    outcome = feeder.plan_pareto(small, evaluate=units(("battery", 3, 9000, 7200)))
    (plan,) = outcome.plans
    assert (outcome.status, set(plan.objectives.values()), set(plan.costs.values())) == ("infeasible", {None}, {None})
    assert "The power flow does not converge in hour 1." in pages.notes(outcome)
    assert (plan.hours.loss_kw.isna()[0], feeder.figures(outcome)) == (True, {})


@pytest.mark.slow
def test_a_search_beats_the_papers_plans_and_each_saved_plan_is_confirmed(tmp_path):
    study = feeder33()
    study.settings.pareto.population, study.settings.pareto.generations = 100, 30
    outcome = feeder.plan_pareto(study, feeder.Effort(workers=1), seed=1)
    front = np.array([list(plan.objectives.values()) for plan in outcome.plans])
    assert len(front) >= 10
    assert not any(((front >= row).all(axis=1) & (front > row).any(axis=1)).any() for row in front)
    for name in "ab":
        assert (front >= list(scored(study, published(name)).objectives.values())).all(axis=1).any()
    marks = {mark: number for number, plan in enumerate(outcome.plans) for mark in plan.marks}
    assert [marks[name] for name in outcome.plans[0].objectives] == front.argmax(axis=0).tolist()
    assert outcome.chosen is outcome.plans[marks["compromise"]]
    feeder.save(outcome, tmp_path)
    found = confirm(study, tmp_path)
    assert (found["plans"], found["voltage_error_pu"] < 1e-8, found["loss_error_kw"] < 1e-5) == (len(front), True, True)
    assert (found["farthest_from_1_pu"] <= 0.05, found["most_upstream_kw"] <= 0) == (True, True)
    for number in marks.values():
        again = scored(study, tmp_path / f"plans/plan-{number + 1:03}.csv")
        assert (again.feasible, again.objectives) == (True, pytest.approx(outcome.plans[number].objectives, rel=1e-9))


def test_a_seed_decides_the_front_and_the_sites_are_those_allowed(small):
    small.settings.pareto.battery.buses = [3]
    first, again, other = (feeder.tables(feeder.plan_pareto(small, seed=seed))["units"] for seed in (5, 5, 6))
    assert (first.equals(again), first.equals(other)) == (True, False)
    batteries = first[first.technology == "battery"]
    assert set(batteries.bus) == {3}
    assert (batteries.energy_kwh <= 1.6 * batteries.power_kw + 0.1).all()  # two cheap hours, at 80 %


@pytest.mark.parametrize(
    ("changes", "obstacle"),
    [
        ({"study": ("voltage_band = 0.05", "voltage_band = 0.001")}, "Voltage is below the band"),
        (
            {
                "branches": (
                    "in_service\n1,2,0.04,0.04,1\n2,3,0.06,0.05,1\n4,2,0.05,0.05,1\n3,4,0.1,0.1,0",
                    "limit_mw\n1,2,0.04,0.04,0.2\n2,3,0.06,0.05,\n4,2,0.05,0.05,",
                )
            },
            "over its rating at bus 2",
        ),
        ({"buses": ("2,0.2,0.1", "2,-0.9,0.1")}, "Power flows upstream"),
    ],
)
def test_where_no_plan_is_feasible_the_limit_in_the_way_is_named(tmp_path, changes, obstacle):
    outcome = feeder.plan_pareto(feeder.load_study(write_feeder(tmp_path / "study", **changes)))
    assert (outcome.status, outcome.plans) == ("unknown", [])
    assert obstacle in feeder.save(outcome, tmp_path / "out").read_text(encoding="utf-8")


def test_ctrl_c_and_a_time_limit_keep_the_front_so_far(small):
    def interrupt(progress):
        if progress.step.startswith("generation 2 "):
            raise KeyboardInterrupt

    outcome = feeder.plan_pareto(small, progress=interrupt)
    assert (outcome.status, outcome.evaluated, outcome.notes[0]) == ("feasible", 36, "Interrupted.")
    outcome = feeder.plan_pareto(small, feeder.Effort(time_limit=0))
    assert (outcome.status, outcome.evaluated, "time limit" in outcome.notes[0]) == ("feasible", 12, True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (units(("solar", 3, 10)), "technology 'solar' is unknown"),
        (units(("wind", 3, 10)), "the pareto study has no wind"),
        (units(("pv", 7, 10)), "bus 7 is not a bus"),
        (units(("pv", 3, -10)), "power_kw is -10"),
        (units(("battery", 3, 10)), "needs energy_kwh"),
        (units(("pv", 3, 10, 5)), "pv has no energy_kwh"),
        (units(("pv", 3, 10), ("PV", 3, 5)), "row 3: bus 3 already has pv"),
        (units(("battery", 3, 10, 10)).assign(p_kw_1=1), "p_kw_2 is empty"),
        (units(("battery", 3, 10, 10)).assign(p_kw_5=1), "'p_kw_5' is unknown"),
        (units(("pv", 3, 10)).assign(q_kvar_1=1), "only a battery has a schedule"),
        ("no such plan.csv", "is not a file"),
        (3, "evaluate is a int"),
    ],
)
def test_a_bad_plan_is_refused(small, table, message):
    with pytest.raises(BilevelError, match=message):
        scored(small, table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"profiles": None}, "profiles.csv: is missing"),
        ({"profiles": (",pv,", ",wind,")}, "the column 'pv' is missing"),
        ({"buses": ("3,0.3,", "3,300,")}, "Without any plan, the power flow of hour 1"),
        ({"study": ("max_kw = 400,", "max_kw = 400, buses = [8],")}, "pareto.pv.buses names bus 8"),
    ],
)
def test_a_bad_study_is_refused(tmp_path, changes, message):
    with pytest.raises(BilevelError, match=message):
        feeder.plan_pareto(feeder.load_study(write_feeder(tmp_path, **changes)))


def test_a_source_on_the_edge_of_the_band_is_within_it(small):
    small.buses.loc[9] = small.buses.loc[2].to_dict() | {"bus": 5}
    small.branches.loc[9] = small.branches.loc[2].to_dict() | {"to_bus": 5}  # unloaded, and so on the edge too
    small.settings.network.source_voltage_pu = 1.05
    small.branches[["r_pu", "x_pu"]] *= 2
    plan = scored(small, units(("battery", 3, 1, 1)))
    assert (plan.feasible, plan.hours.v_min_pu.min()) == (True, pytest.approx(0.95, abs=1e-6))
    assert feeder.plan_pareto(small).status == "feasible"
    small.settings.network.source_voltage_pu = 1.051
    with pytest.raises(BilevelError, match="outside the band"):
        feeder.plan_pareto(small)


def test_on_a_feeder_far_smaller_than_the_units_building_nothing_is_tried_too(small, tmp_path):
    small.buses[["p_demand_mw", "q_demand_mvar"]] /= 200
    small.settings.pareto.price_factor = 0.001
    outcome = feeder.plan_pareto(small)
    assert (len(outcome.plans) > 3, len(outcome.plans[0].units), outcome.plans[0].objectives["npv_usd"]) == (True, 0, 0)
    assert "feeder" in feeder.figures(feeder.plan_pareto(small, evaluate=outcome.plans[0].units))
