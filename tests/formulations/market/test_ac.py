"""The AC market, against hand derivations, a power flow in complex numbers, and a separate model's figures."""

import math

import numpy as np
import pytest

import bilevel as bl
from formulations.market import clear, load_study, solve_storage
from small_models import needs_cyipopt
from studies import write_study

pytestmark = pytest.mark.slow

TWO_BUSES = {
    "buses": "bus,p_demand_mw,v_min_pu,v_max_pu,is_slack\n1,0,1,1,1\n2,100,1,1,0\n",
    "branches": "from_bus,to_bus,r_pu,x_pu,limit_mw\n1,2,0,0.1,500\n",
    "generators": (
        "unit,bus,p_max_mw,q_min_mvar,q_max_mvar,cost_usd_per_mwh\nbase,1,80,-99,99,10\npeak,2,100,-99,99,50\n"
    ),
}
"""The tiny study with a lossless line between two buses that are held at 1 pu."""

MESH = {
    "buses": (
        "bus,p_demand_mw,q_demand_mvar,shunt_mw,shunt_mvar,v_min_pu,v_max_pu,is_slack\n"
        "1,0,0,0,0,0.95,1.05,1\n4,90,30,3,12,0.95,1.05,0\n9,60,-5,0,-8,0.95,1.05,0\n"
    ),
    "branches": (
        "from_bus,to_bus,r_pu,x_pu,b_total_pu,tap,shift_deg,limit_mw,in_service\n"
        "1,4,0.02,0.1,0.05,1,0,45,1\n4,1,0.03,0.2,0.02,0.97,0,,1\n1,9,0.01,0.15,0.1,1.04,-3,,1\n"
        "4,9,0.04,0.1,0,1,0,,1\n4,9,0.01,0.01,0,1,0,,0\n"
    ),
    "generators": "unit,bus,p_max_mw,q_min_mvar,q_max_mvar,cost_usd_per_mwh\na,1,300,-99,99,10\nb,9,99,-50,50,30\n",
    "profiles": "hour,demand\n1,1\n",
    "storage": None,
}


@pytest.fixture
def study(tmp_path):
    return lambda base, **changes: load_study(write_study(tmp_path, **base | changes))


def line_limit(kind):
    return "[market]", f'[network]\nline_limit = "{kind}"\n[market]'


def end_powers(branch, voltage):
    """What enters each end of an ideal transformer in series with a π circuit, in MVA."""
    behind, far = (
        voltage[branch.from_bus] / branch.tap / np.exp(1j * math.radians(branch.shift_deg)),
        voltage[branch.to_bus],
    )
    series, half = (behind - far) / complex(branch.r_pu, branch.x_pu), 0.5j * branch.b_total_pu
    return 100 * behind * np.conj(series + half * behind), 100 * far * np.conj(half * far - series)


@pytest.mark.parametrize("kind", ["pq", "mva"])
def test_the_answer_obeys_kirchhoff_and_the_line_limit(study, kind):
    mesh = study(MESH, study=line_limit(kind))
    dispatch = clear(mesh, network="ac").dispatch
    buses, flows = dispatch.voltages.set_index("bus"), dispatch.flows.set_index("branch")
    voltage = buses.voltage_pu * np.exp(1j * np.radians(buses.angle_deg))
    data = mesh.grid.buses.set_index("bus")
    left = dispatch.generation.groupby("bus").output_mw.sum().reindex(data.index, fill_value=0) - data.p_demand_mw
    left += (
        1j * (buses.generation_mvar - data.q_demand_mvar) - (data.shunt_mw - 1j * data.shunt_mvar) * abs(voltage) ** 2
    )
    ends = {}
    for branch in mesh.grid.branches.query("in_service").itertuples():
        ends[branch.Index] = sent, received = end_powers(branch, voltage)
        left[branch.from_bus] -= sent
        left[branch.to_bus] -= received
        reported = flows.loc[branch.Index, ["flow_mw", "flow_mvar", "loss_mw"]].tolist()
        assert reported == pytest.approx([sent.real, sent.imag, (sent + received).real], abs=1e-6)
    assert abs(left).max() < 1e-5
    sizes = [abs(s) if kind == "mva" else max(abs(s.real), abs(s.imag)) for s in ends[2]]
    assert (max(sizes), flows.loading[2]) == pytest.approx((45, 1))
    assert buses.voltage_pu.between(0.95, 1.05).all()


def test_a_price_is_the_slope_of_the_cost(study):
    mesh = study(MESH)
    price = clear(mesh, network="ac").dispatch.prices.set_index("bus").price_usd_per_mwh[4]
    costs = []
    for demand in (89.99, 90.01):
        mesh.grid.buses.loc[mesh.grid.buses.bus == 4, "p_demand_mw"] = demand
        costs.append(clear(mesh, network="ac").dispatch.operator_cost)
    assert price == pytest.approx((costs[1] - costs[0]) / 0.02, rel=1e-4)


@pytest.mark.parametrize(("kind", "carried"), [("pq", 60), ("mva", 60 * math.sqrt(1 - 0.03**2))])
def test_each_kind_of_line_limit(study, kind, carried):
    """At an angle δ the line carries 1000 sin δ MW, and 2000 sin(δ/2) MVA."""
    changes = {"branches": TWO_BUSES["branches"].replace("500", "60"), "profiles": "hour,demand\n1,1\n"}
    outcome = clear(study(TWO_BUSES, **changes, study=line_limit(kind)), network="ac")
    assert outcome.result.status == "local"
    assert outcome.dispatch.operator_cost == pytest.approx(10 * carried + 50 * (100 - carried))


@pytest.mark.parametrize(
    ("network", "carried"), [("dc", 1000 * math.radians(3)), ("ac", 1000 * math.sin(math.radians(3)))]
)
def test_an_angle_limit_holds_before_the_phase_shift(study, network, carried):
    branches = "from_bus,to_bus,r_pu,x_pu,shift_deg,angle_max_deg\n1,2,0,0.1,-1,2\n"
    outcome = clear(study(TWO_BUSES, branches=branches, profiles="hour,demand\n1,1\n"), network=network)
    assert outcome.dispatch.flows.flow_mw.tolist() == pytest.approx([carried])


@pytest.mark.parametrize("network", ["dc", "ac"])
def test_a_shunt_is_a_load_that_the_profile_does_not_scale(study, network):
    buses = "bus,p_demand_mw,shunt_mw,v_min_pu,v_max_pu\n1,0,0,1,1\n2,100,7,1,1\n"
    outcome = clear(study(TWO_BUSES, buses=buses, profiles="hour,demand\n1,0.5\n"), network=network)
    assert outcome.dispatch.operator_cost == pytest.approx(570)


def test_lost_load_keeps_its_power_factor(study):
    """The one bus has 20 Mvar for a load of 100 MW and 50 Mvar, so 60 % of it goes."""
    buses = "bus,p_demand_mw,q_demand_mvar,v_min_pu,v_max_pu\n2,100,50,0.9,1.1\n"
    generators = "unit,bus,p_max_mw,q_min_mvar,q_max_mvar,cost_usd_per_mwh\ng,2,200,0,20,10\n"
    lone = study({}, buses=buses, branches=None, generators=generators, profiles="hour,demand\n1,1\n")
    assert clear(lone, network="ac").dispatch.lost_load_mwh == pytest.approx(60)


@pytest.mark.parametrize("solver", [None, pytest.param("cyipopt", marks=needs_cyipopt)])
def test_without_losses_the_owner_earns_what_it_does_in_the_dc_market(study, solver):
    outcome = solve_storage(study(TWO_BUSES), network="ac", solver=solver)
    assert (outcome.result.status, outcome.result.bound, outcome.firm) == ("local", None, None)
    assert (outcome.result.objective, outcome.dc_profit) == pytest.approx((760, 760))
    assert outcome.worst_case_profit == pytest.approx(-40, abs=1e-3)
    assert -40 - 1e-3 <= outcome.recleared.profit <= 760 + 1e-3
    assert (outcome.recleared.operator_cost, outcome.dc_schedule.operator_cost) == pytest.approx((1400, 1400))


@pytest.mark.parametrize("hours", [2, pytest.param(24, marks=pytest.mark.slow)])
def test_a_unit_never_charges_and_discharges_at_once(study, hours):
    """At a price of −10, burning energy in every hour would pay. The rule leaves only cycles, which lose 3/4."""
    profiles = "hour,demand\n" + "".join(f"{hour},0.4\n" for hour in range(hours))
    changes = {"generators": TWO_BUSES["generators"].replace("99,10", "99,-10"), "profiles": profiles}
    outcome = solve_storage(study(TWO_BUSES, **changes, storage=("30,1,1,1", "30,0.5,0.5,0")), network="ac")
    assert outcome.result.status == "local"
    for schedule in (outcome.schedule, outcome.competitive.schedule):
        assert schedule[["charge_mw", "discharge_mw"]].min(axis=1).max() < 1e-6
        assert schedule.charge_mw.max() > 1


def test_a_schedule_that_leaves_a_quadratic_cost_just_at_zero_is_cleared_again(study):
    """Free power fills the store with 50 MWh. Selling that leaves 50 MW to b, whose last one costs 50."""
    generators = (
        "unit,bus,p_max_mw,q_min_mvar,q_max_mvar,cost_usd_per_mwh,cost_usd_per_mw2h\n"
        "a,1,50,-99,99,50,0.1\nb,2,50,-99,99,0,0.5\nfree,1,70,-99,99,0,0\n"
    )
    changes = {"generators": generators, "buses": TWO_BUSES["buses"].replace(",1,1,", ",0.95,1.05,")}
    changes |= {"profiles": "hour,demand\n1,0.2\n2,1.7\n", "storage": ("50,0,0,30,30,1,1,1", "100,0,0,60,60,1,1,0")}
    outcome = solve_storage(study(TWO_BUSES, **changes), network="ac")
    assert (outcome.result.status, outcome.notes) == ("local", ())
    assert (outcome.result.objective, outcome.recleared.profit) == pytest.approx((2500, 2500), abs=0.01)


def test_the_main_job():
    """A separate model, written by hand for Ipopt, finds 8,111; and 447,337.17, 434,971 and 6,893 to compare."""
    outcome = solve_storage(load_study("rts24-market"), network="ac")
    result = outcome.result
    assert (result.status, result.certificate.passed, result.certificate.scope) == ("local", True, "local")
    assert result.objective >= 8111
    assert outcome.no_storage.dispatch.operator_cost == pytest.approx(447_337.17, abs=0.01)
    assert (outcome.competitive.operator_cost, outcome.competitive.profit) == pytest.approx((434_971, 6893), abs=0.5)
    assert outcome.recleared.operator_cost == pytest.approx(outcome.dispatch.operator_cost, rel=1e-8)
    assert outcome.worst_case_profit < outcome.recleared.profit < result.objective
    assert outcome.dc_schedule.profit < result.objective  # by how much depends on which tied DC schedule it is
    assert outcome.dc_profit == pytest.approx(7527.78, abs=0.01)


def test_missing_data_is_named(study):
    generators = TWO_BUSES["generators"].replace("100,-99", "100,")
    with pytest.raises(bl.BilevelError) as error:
        clear(study(TWO_BUSES, generators=generators, branches="from_bus,to_bus,x_pu\n1,2,0.1\n"), network="ac")
    assert "branches.csv: an AC network needs the column 'r_pu'" in str(error.value)
    assert "generators.csv, row 3: q_min_mvar is empty" in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"), [({"network": "acdc"}, '"dc" or "ac"'), ({"network": "ac", "solver": "highs"}, "Use ipopt")]
)
def test_wrong_options_are_refused(study, options, message):
    with pytest.raises(bl.BilevelError, match=message):
        clear(study(TWO_BUSES), **options)


def test_a_market_that_only_a_dc_network_clears_has_no_answer(study):
    """With no reactive power at either end, the line cannot carry anything."""
    generators = "unit,bus,p_max_mw,q_min_mvar,q_max_mvar,cost_usd_per_mwh\nbase,1,200,0,0,10\n"
    outcome = clear(study(TWO_BUSES, generators=generators, study=("lost_load_usd_per_mwh = 1000", "")), network="ac")
    assert (outcome.result.status, outcome.dispatch) == ("unknown", None)
    assert "clears with a DC network" in " ".join(outcome.result.notes)
