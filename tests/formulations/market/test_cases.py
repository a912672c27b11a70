"""Markets on MATPOWER cases, and each form of cost, against dispatches worked out by hand."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from formulations.grid.generation import add_generators
from formulations.market import clear, load_study, solve_storage
from networks.matpower import read_network
from studies import TINY, write_study

CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 10 1 80 0; 2 0 0 0 0 1 10 1 100 0];
mpc.branch = [1 2 0 0.01 0 0 0 0 0 0 1 0 0; 1 2 0 0.03 0 0 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
"""The tiny study's network, with two lines."""

SETTINGS = TINY["study.toml"] + '[network]\ncase = "two.m"\n'
CURVES = "unit,output_mw,cost_usd_per_h\n"


@pytest.fixture
def case(tmp_path):
    def case(statements=""):
        (tmp_path / "two.m").write_text(CASE + statements)
        return tmp_path / "two.m"

    return case


@pytest.fixture
def study(tmp_path, case):
    def study(statements="", **changes):
        case(statements)
        changes = {"study": SETTINGS, "buses": None, "branches": None, "generators": None} | changes
        return load_study(write_study(tmp_path, **changes))

    return study


@pytest.mark.parametrize(
    ("statements", "cost", "prices"),
    [
        ("", 800 + 1000, [50, 50]),
        ("mpc.gencost(:, 6) = [5; 6];", 1811, [50, 50]),
        # The first line takes three quarters of the flow, so its 30 MW let 40 through.
        ("mpc.branch(1, 6) = 30;", 400 + 3000, [10, 50]),
        ("mpc.branch(1, [6 11]) = [30 0];", 1800, [50, 50]),
        ("mpc.gen(1, 8) = 0; mpc.gen(2, 9) = Inf; mpc.gencost(1, 6) = 99;", 5000, [50, 50]),
        # 10 + 0.2 × 75 = 20 + 0.2 × 25
        ("mpc.gencost = [2 0 0 3 0.1 10 0; 2 0 0 3 0.1 20 0];", 562.5 + 750 + 62.5 + 500, [25, 25]),
        # The first unit stops at its bend, where its slope goes from 10 to 60.
        ("mpc.gencost = [1 0 0 3 0 0 30 300 80 3300; 2 0 0 2 50 0 0 0 0 0];", 300 + 3500, [50, 50]),
        # It runs on past its last point, and the second unit below its first.
        ("mpc.gencost = [1 0 0 3 0 0 10 100 20 300; 1 0 0 3 50 2000 60 2300 70 2700];", 1500 + 1100, [30, 30]),
        ("mpc.gencost = [1 0 0 2 10 105 20 205; 2 0 0 2 50 0 0 0];", 805 + 1000, [50, 50]),
        # A load that values 30 MW at 60 USD/MWh takes it all.
        (
            "mpc.gen = [mpc.gen; 2 0 0 0 0 1 10 1 0 -30]; mpc.gencost = [mpc.gencost; 2 0 0 2 60 0];",
            800 + 2500 - 1800,
            [50, 50],
        ),
    ],
)
def test_a_case_clears_as_one_hour(case, statements, cost, prices):
    dispatch = clear(load_study(case(statements))).dispatch
    assert dispatch.operator_cost == pytest.approx(cost)
    assert dispatch.prices.price_usd_per_mwh.tolist() == pytest.approx(prices, abs=1e-4)


def test_a_case_alone_has_its_own_base_and_no_lost_load(case):
    loaded = load_study(str(case()))
    network = loaded.settings.network
    assert (loaded.name, loaded.grid.hours, network.base_mva, network.line_limit) == ("two", [1], 10, "mva")
    assert loaded.settings.market.lost_load_usd_per_mwh is None


def test_a_case_stands_in_for_a_studys_tables(study, tmp_path):
    loaded = study()
    assert loaded.settings.network.base_mva == 10
    assert solve_storage(loaded).result.objective == pytest.approx(760)
    assert load_study(write_study(tmp_path / "other")).settings.network.base_mva == 100


def test_storage_against_quadratic_costs(study):
    """Prices are 10 + 0.2 × output. Moving q earns q × ((30 − 0.2q) − (18 + 0.2q) − 2), most at q = 12.5."""
    loaded = study("mpc.gen(1, 9) = 200; mpc.gencost = [2 0 0 3 0.1 10 7; 2 0 0 3 0 50 0];")
    result = solve_storage(loaded).result
    assert (result.status, result.objective) == ("optimal", pytest.approx(62.5, rel=1e-3))


def test_storage_against_a_cost_curve(tmp_path):
    """One unit whose curve is the tiny study's two."""
    generators = "unit,bus,p_max_mw,cost_usd_per_mwh\nboth,1,180,4\n"
    curve = CURVES + "both,180,5080\nboth,0,0\nboth,80,480\n"
    loaded = load_study(write_study(tmp_path, generators=generators, cost_curves=curve))
    result = solve_storage(loaded).result
    assert (result.status, result.objective) == ("optimal", pytest.approx(760))
    assert clear(loaded).dispatch.operator_cost == pytest.approx(2200)


def test_linear_costs_add_nothing_to_the_model(tmp_path):
    m = pyo.ConcreteModel()
    add_generators(m, load_study(write_study(tmp_path)).grid)
    assert [component.name for component in m.component_objects()] == ["output_mw", "ramp", "cost_usd"]
    assert (m.cost_usd.polynomial_degree(), m.cost_usd.expr.nargs()) == (1, 4)


def test_ramps_come_from_their_own_table(study):
    """The first unit goes from 40 to 50 MW, whatever the case's ramp columns say."""
    columns = "mpc.gen = [mpc.gen, [1:11; 1:11] * 0]; mpc.gen(2, 19) = 1;"
    loaded = study(columns, ramps="unit,ramp_up_mw_per_h\ngen1,10\n")
    assert clear(loaded).dispatch.operator_cost == pytest.approx(400 + 500 + 2500)
    assert "ramp rates in row 2" in loaded.grid.warnings()[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"buses": TINY["buses.csv"]}, "network.case replaces buses.csv, which the folder also holds"),
        ({"cost_curves": CURVES}, "network.case replaces cost_curves.csv"),
        ({"study": SETTINGS + "base_mva = 100"}, "base_mva is 100, but .* two.m .* baseMVA of 10"),
        ({"study": SETTINGS.replace("two.m", "too.m")}, "network.case is 'too.m', but there is no file"),
        ({"storage": ("S,2", "S,3")}, "storage.csv, row 2: bus 3 is not a bus in mpc.bus of two.m"),
        ({"statements": "mpc.bus(2, 2) = 4;"}, "storage.csv, row 2: bus 2 is isolated in two.m"),
        ({"statements": "mpc.gencost = [];"}, "two.m, line 8: mpc.gencost is missing or empty"),
        ({"ramps": "unit\ngen3\n"}, "ramps.csv, row 2: unit 'gen3' is not a generator in service"),
        ({"ramp": "unit\ngen1\n"}, "ramp.csv: is not a table of a market study, and ramps.csv is absent"),
    ],
)
def test_a_study_at_odds_with_its_case_is_refused(study, changes, message):
    with pytest.raises(bl.BilevelError, match=message):
        study(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cost_curves": CURVES + "bsae,0,0\nbsae,1,1\n"}, "row 2: unit 'bsae' is not a generator .* 'base'"),
        ({"cost_curves": CURVES + "base,0,0\n"}, "row 2: the cost curve of base needs at least two"),
        ({"cost_curves": CURVES + "base,0,0\nbase,1,9\nbase,2,10\n"}, "slope falls from 9 to 1 USD/MWh at 1 MW"),
        ({"cost_curves": CURVES + "base,0,0\nbase,1,9\nbase,2,10\nbase,3,1e9\n"}, "slope falls from 9 to 1"),
        ({"ramps": "unit\nbase\n"}, "ramps.csv: is for a study with a case"),
    ],
)
def test_a_faulty_table_of_costs_or_ramps_is_refused(tmp_path, changes, message):
    with pytest.raises(bl.BilevelError, match=message):
        load_study(write_study(tmp_path, **changes))


def test_a_missing_case_is_named(case, tmp_path):
    with pytest.raises(bl.BilevelError, match=r"absent\.m: cannot be read"):
        load_study(tmp_path / "absent.m")
    with pytest.raises(bl.BilevelError, match=r"For the MATPOWER case, write .*two\.m"):
        load_study(case().with_suffix(""))


def test_a_network_without_costs_makes_no_market(case):
    loaded = load_study(case())
    loaded.grid = read_network(case()).grid
    with pytest.raises(bl.BilevelError, match="gen1 has no cost_usd_per_mwh"):
        clear(loaded)
