"""The market study on cases worked by hand."""

import pytest

import bilevel as bl
from formulations.market import clear, load_study, solve_storage
from studies import TINY, TWO_OWNERS, write_study

RAMPS = "unit,bus,p_max_mw,cost_usd_per_mwh,ramp_up_mw_per_h,ramp_down_mw_per_h\nbase,1,80,10,{},{}\npeak,2,100,50,,\n"
NO_LOST_LOAD = ("lost_load_usd_per_mwh = 1000", "")


@pytest.fixture
def study(tmp_path):
    return lambda **changes: load_study(write_study(tmp_path, **changes))


@pytest.mark.parametrize("solver", [None, "highs", "scip"])
def test_the_tiny_study(study, solver):
    outcome = solve_storage(study(), solver=solver)
    assert (outcome.result.status, outcome.result.objective) == ("optimal", pytest.approx(760))
    assert outcome.schedule.drop(columns="unit").to_numpy().ravel() == pytest.approx(
        [1, 20, 0, 20, 10, 2, 0, 20, 0, 50]
    )
    assert outcome.worst_case_profit == pytest.approx(-40)
    assert outcome.firm.profit == pytest.approx(0.999 * 760)
    assert (outcome.dispatch.operator_cost, outcome.no_storage.dispatch.operator_cost) == pytest.approx((1400, 2200))
    # Competition bids the price spread down to the wear, 2 USD/MWh.
    assert (outcome.competitive.operator_cost, outcome.competitive.profit) == pytest.approx((1400, 0), abs=1e-6)


def test_off_a_price_step_the_best_schedule_is_the_one_to_bid(study):
    """At a price of g, moving s MWh earns (100 − s)·s − (40 + s)·s − 2·s, which is most at s = 14.5."""
    generators = "unit,bus,p_max_mw,cost_usd_per_mwh,cost_usd_per_mw2h\nonly,1,200,0,0.5\n"
    outcome = solve_storage(study(generators=generators))
    assert (outcome.result.status, outcome.firm_is_safer) == ("optimal", False)
    assert (outcome.result.objective, outcome.worst_case_profit) == pytest.approx((420.5, 420.5))
    assert solve_storage(study()).firm_is_safer


def test_losses_and_wear_are_counted_on_the_stored_energy(study):
    """Selling 20 MW draws 25 MWh, for which 27.78 MW is bought at 10."""
    outcome = solve_storage(study(storage=("30,1,1,1", "30,0.9,0.8,1")))
    assert outcome.result.objective == pytest.approx(20 * 50 - 25 / 0.9 * 10 - 2 * 25)


def test_a_unit_never_charges_and_discharges_at_once(study):
    """At a price of −10, burning energy would pay. The rule forbids it, and one hour allows no cycle."""
    changes = {"generators": (",80,10", ",80,-10"), "storage": ("30,1,1,1", "30,0.5,0.5,0")}
    outcome = solve_storage(study(**changes, profiles="hour,demand\n1,0.4\n"))
    assert (outcome.result.status, outcome.result.objective) == ("optimal", pytest.approx(0))
    assert outcome.competitive.operator_cost == pytest.approx(-400)


def test_a_unit_that_cannot_idle_still_gets_a_firm_schedule(study):
    """It must keep 5 MWh, so it buys 25 and sells 20."""
    outcome = solve_storage(study(storage=("50,0,0", "50,0,5")))
    assert outcome.result.objective == pytest.approx(20 * 50 - 25 * 10 - 45)
    assert outcome.firm.profit == pytest.approx(outcome.result.objective, rel=2e-3)
    assert outcome.firm.schedule.energy_mwh.iloc[-1] == pytest.approx(5)


def test_a_unit_with_no_way_off_its_price_step_is_told_that_there_is_no_firm_schedule(study):
    outcome = solve_storage(study(storage=("50,0,0", "50,20,0"), profiles="hour,demand\n1,1\n"))
    assert (outcome.result.objective, outcome.worst_case_profit) == pytest.approx((980, 180))
    assert outcome.firm is None
    assert "No firm schedule" in outcome.notes[0]


@pytest.mark.parametrize(
    ("changes", "cost", "prices"),
    [
        ({}, 2200, [10, 50, 10, 50]),
        ({"branches": ("500", "60")}, 400 + 600 + 2000, [10, 10, 10, 50]),
        ({"branches": "from_bus,to_bus,x_pu,tap,limit_mw\n1,2,0.1,2,\n1,2,0.1,1,40\n"}, 3000, [10, 10, 10, 50]),
        ({"study": TINY["study.toml"] + "[network]\nangle_limit_deg = 3.437746771\n"}, 3000, [10, 10, 10, 50]),
        ({"generators": RAMPS.format(10, 99)}, 400 + 500 + 2500, [-30, 50, -30, 50]),
        ({"profiles": "hour,demand\n7,2\n"}, 800 + 5000 + 20_000, [1000, 1000]),
        (
            {
                "renewables": "unit,bus,capacity_mw,profile\nW,2,50,wind\n",
                "profiles": "hour,demand,wind\n1,0.4,1\n2,1,0.5\n",
            },
            750,
            [0, 10, 0, 10],
        ),
    ],
)
def test_clearing(study, changes, cost, prices):
    dispatch = clear(study(**changes)).dispatch
    assert dispatch.operator_cost == pytest.approx(cost)
    assert dispatch.prices.price_usd_per_mwh.tolist() == pytest.approx(prices)


def test_a_profile_that_nothing_uses_is_pointed_out(study):
    assert study().grid.warnings() == []
    assert "'wnid' is not used" in study(profiles="hour,demand,wnid\n1,1,1\n").grid.warnings()[0]


def test_a_power_curve_on_a_share_is_pointed_out(study):
    farm = "unit,bus,capacity_mw,profile,cut_in_m_per_s,rated_m_per_s,cut_out_m_per_s\nW,1,9,wind,3,13,25\n"
    assert "W never runs" in study(renewables=farm, profiles="hour,demand,wind\n1,1,0.9\n").grid.warnings()[0]


def test_a_study_changed_in_python_is_solved_as_changed(study):
    changed = study()
    changed.grid.profiles = changed.grid.profiles.tail(1).assign(demand=2)
    changed.grid.generators["ramp_up_mw_per_h"] = float("nan")
    changed.settings.market.lost_load_usd_per_mwh = 100
    assert clear(changed).dispatch.operator_cost == pytest.approx(800 + 5000 + 20 * 100)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("generators", "bus", [1, 9], "generators.csv, row 3: bus 9 is not a bus"),
        ("storage", "charge_efficiency", 95.0, "must be at most 1"),
        ("storage", "energy_max", 5.0, "nearest known name is 'energy_max_mwh'"),
    ],
)
@pytest.mark.parametrize("job", [clear, solve_storage])
def test_a_study_changed_in_python_is_checked_again(study, job, table, column, value, message):
    changed = study()
    getattr(changed.grid, table)[column] = value
    with pytest.raises(bl.BilevelError, match=message):
        job(changed)


def test_a_single_bus_needs_no_branches(study):
    changes = {"buses": "bus,p_demand_mw\n2,100\n", "branches": None, "generators": ("base,1", "base,2")}
    assert solve_storage(study(**changes)).result.objective == pytest.approx(760)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generators": ("1,0,80", "1,70,80")}, "profiles.csv, row 2: .* hour 1 .* below the 70.0 MW that p_min_mw"),
        ({"study": NO_LOST_LOAD, "profiles": ("2,1", "2,2")}, "row 3: .* hour 2 .* above the 180.0 MW"),
        ({"generators": ("1,0,80", "1,30,80"), "branches": ("500", "20")}, "hour 1 .* limits in branches.csv"),
        ({"study": NO_LOST_LOAD, "generators": RAMPS.format(5, 5), "profiles": ("2,1", "2,1.6")}, "hour 2 .* ramps"),
        ({"storage": ("50,0,0", "50,50,0"), "profiles": "hour,demand\n1,0.1\n2,0.1\n"}, "storage.csv: no schedule"),
        ({"storage": None}, "no storage to schedule"),
        ({"storage": None, "storge": TINY["storage.csv"]}, "storge.csv: is not a table"),
        ({"storage": TWO_OWNERS.replace("T,1,", "T,,")}, "row 3: owner is empty"),
        ({"study": None}, "study.toml: is missing"),
        ({"study": "format = = 1"}, "not valid TOML"),
        ({"study": ("format = 1", "format = 2")}, "has format = 2"),
        ({"study": ('"market"', '"feeder"')}, "has kind = 'feeder'"),
        ({"study": ("lost_load_usd", "lost_laod_usd")}, "nearest known name is 'market.lost_load_usd_per_mwh'"),
        ({"study": ("1000", '"high"')}, "market.lost_load_usd_per_mwh is 'high', but must be a valid number"),
    ],
)
def test_a_study_that_cannot_run_is_refused_with_the_cause(study, changes, message):
    with pytest.raises(bl.BilevelError, match=message):
        solve_storage(study(**changes))
