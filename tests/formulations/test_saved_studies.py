"""A study of any kind gives the clean files' result however it was saved, and names all its faults at once."""

import re
import shutil
import subprocess
import sys
import unicodedata
from functools import cache

import pytest

import bilevel as bl
from dialects import TITLES, Dialect, as_workbook, assert_same_study, resave
from formulations import feeder, market, planning
from formulations.catalogue import locate
from planning_studies import write_planning
from studies import TINY, TWO_OWNERS, write_study

LOADERS = {"rts24-market": market.load_study, "rts24-planning": planning.load_study, "feeder33": feeder.load_study}
DIALECTS = [
    Dialect("utf-8-sig", newline="\r\n", title=TITLES[1], empty_rows=True, empty_columns=2),
    Dialect("cp1252", ";", ",", "\r\n", declared=True, space="\xa0", shouting=True, shuffled=True),
    Dialect("utf-16", "\t", ",", "\r\n", TITLES[3], shuffled=True),
    Dialect("utf-16-le", ",", ",", title=TITLES[2], space=" ", all_quoted=True),
    Dialect("utf-16-be", ";", newline="\r", shouting=True),
]
CASE = """mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 1 1 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1.02 10 1 80 0];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0];
"""
NO_NETWORK = {"buses": None, "branches": None, "generators": None}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A built-in study's folder, with three days of any history, and what it reads as."""

    @cache
    def clean(name):
        folder = shutil.copytree(locate(name), tmp_path_factory.mktemp("clean") / name)
        for history in folder.glob("history.csv"):
            history.write_text("\n".join(history.read_text().splitlines()[:73]))
        return folder, LOADERS[name](folder)

    return clean


def faults_of(load, study):
    with pytest.raises(bl.BilevelError) as caught:
        load(study)
    return str(caught.value).splitlines()


def assert_faults(found, *expected):
    assert len(found) == len(expected), found
    for pattern in expected:
        assert any(re.search(pattern, fault) for fault in found), (pattern, found)


@pytest.mark.parametrize("name", LOADERS)
@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda dialect: dialect.encoding)
def test_every_file_of_every_kind_reads_the_same(clean, tmp_path, name, dialect):
    folder, expected = clean(name)
    found = LOADERS[name](resave(folder, tmp_path / "mes études" / "été 2024", dialect))
    if name == "rts24-planning" and dialect.shouting:  # a day is called what the settings call it
        found.settings.days = {day.lower(): weight for day, weight in found.settings.days.items()}
        found.grid.profiles["day"] = found.grid.profiles.day.str.lower().astype(object)
    assert_same_study(found, expected)


@pytest.mark.parametrize("name", LOADERS)
def test_a_workbook_reads_the_same_by_its_folder_or_its_own_name(clean, tmp_path, name):
    folder, expected = clean(name)
    workbook = as_workbook(folder, tmp_path / "étude")
    assert_same_study(LOADERS[name](workbook.parent).checked(), expected)
    assert_same_study(LOADERS[name](str(workbook)), expected)


def test_the_order_of_rows_settles_no_tie(tmp_path):
    """Twin units at two buses, no marked slack, parallel lines and a cost curve: any of them could break a tie."""
    tables = {
        "buses": "bus,p_demand_mw\n1,0\n2,100\n",
        "branches": "from_bus,to_bus,x_pu\n1,2,0.1\n1,2,0.2\n",
        "generators": "unit,bus,p_max_mw,cost_usd_per_mwh\nA,1,70,10\nB,1,70,10\nC,2,70,10\nD,2,70,0\n",
        "cost_curves": "unit,output_mw,cost_usd_per_h\nD,0,0\nD,10,50\nD,70,650\n",
        "profiles": TINY["profiles.csv"],
    }
    backward = {name: "\n".join([text.split()[0], *text.split()[:0:-1]]) for name, text in tables.items()}
    first, second = (
        market.clear(market.load_study(write_study(tmp_path / name, **files))).dispatch
        for name, files in (("forward", tables), ("backward", backward))
    )
    assert first.operator_cost == pytest.approx(2 * 50 + 10 * (30 + 90))
    assert first.generation.equals(second.generation)
    assert first.prices.equals(second.prices)
    assert first.flows.drop(columns="branch").equals(second.flows.drop(columns="branch"))


@pytest.mark.parametrize("name", ["Storage .CSV", "storage.csv.csv", "storage.txt", "STORAGE.tsv"])
def test_a_table_is_found_under_the_names_that_programs_give_it(tmp_path, name):
    (write_study(tmp_path) / "storage.csv").rename(tmp_path / name)
    for litter in ("._storage.csv", ".~lock.storage.csv#", "~$data.xlsx"):
        (tmp_path / litter).write_bytes(b"\0\1")
    grid = market.load_study(tmp_path).grid
    assert (grid.storage.unit.tolist(), grid.warnings()) == (["S"], [])


def test_a_folder_with_settings_in_capitals_goes_before_the_built_in_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = write_study(tmp_path / "rts24-market")
    (folder / "study.toml").rename(folder / "Study.TOML")
    assert market.load_study("rts24-market").name == "Tiny"


@pytest.mark.parametrize("typed", ["Données/Réseau 1.m", "données\\\\réseau 1.M", " ./DONNÉES/Réseau 1.m"])
def test_a_case_is_found_in_any_letter_case_and_form_of_accent(tmp_path, typed):
    path = tmp_path / unicodedata.normalize("NFD", "Données/Réseau 1.m")
    path.parent.mkdir()
    path.write_text(CASE)
    write_study(tmp_path, **NO_NETWORK, study=f'format = 1\n[network]\ncase = "{typed}"')
    assert market.load_study(tmp_path).settings.network.base_mva == 10


def test_a_name_with_an_accent_is_one_name_in_all_tables(tmp_path):
    curve = unicodedata.normalize("NFD", "unit,output_mw,cost_usd_per_h\nCafé,0,0\nCafé\u200b,10,50\n")
    study = market.load_study(write_study(tmp_path, generators=("base", "Café"), cost_curves=curve))
    assert study.grid.cost_segments() == {"Café": [(0, 5)]}


def test_a_feeder_takes_its_base_and_its_voltage_from_a_case(clean, tmp_path):
    (case := tmp_path / "two.m").write_text(CASE)
    alone = feeder.load_study(case).checked()
    assert (alone.name, alone.settings.network.source_voltage_pu, len(alone.history)) == ("two", 1.02, 8760)
    (tmp_path / "study.toml").write_text('format = 1\n[network]\ncase = "two.m"\nsource_voltage_pu = 1.0')
    (tmp_path / "storage.csv").write_text("unit\n")
    study = feeder.load_study(tmp_path)
    assert (study.settings.network.base_mva, study.settings.network.source_voltage_pu) == (10, 1.0)
    assert "storage.csv: is not read by a feeder study" in study.warnings[0]


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("lost_load_usd_per_mwh = 1000,5  # a, b = 1,200", 1000.5),
        ("Lost-Load-USD-per-MWh\xa0=\xa01,5e3", 1500),
        ('" lost load usd per mwh " = 7', 7),
        ("lost_load_usd_per_mwh = 1,200\n[network]\nbase_mva = 0,5", 1.2),
        ("lost_load_usd_per_mwh = 1.200", 1.2),
    ],
)
def test_a_setting_is_read_as_it_was_typed(tmp_path, line, value):
    settings = f'FORMAT = 1\nKind = " Market"\nname = "a = 1,5 # b"\n[ Market ]\n{line}'
    study = market.load_study(write_study(tmp_path, study=settings))
    assert (study.name, study.settings.market.lost_load_usd_per_mwh) == ("a = 1,5 # b", value)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("1000", "10,000"), "line 6: the value is '10,000', where ',' may mark thousands or decimals"),
        (("1000", "10.000\n[network]\nbase_mva = 0,5"), "line 6: the value is '10.000', where '.' may mark"),
        (("1000", "10 000"), "line 6.* without marks between its thousands. The line is: lost_load"),
        (("1000", "nan"), "market.lost_load_usd_per_mwh is nan, but must be a finite number"),
        (("1000", "inf"), "market.lost_load_usd_per_mwh is inf, but must be a finite number"),
        (("1000", "-5"), "market.lost_load_usd_per_mwh is -5, but must be greater than 0"),
        (("1000", "1e300"), r"market.lost_load_usd_per_mwh is 1e\+300, but must be no larger than"),
        (("1000", '"1000"'), "must be a valid number, without quotes"),
        (("1000", "1000\nLOST_LOAD_USD_PER_MWH = 5"), "'market.lost_load_usd_per_mwh' appears twice"),
        (("1000", "1000\nlost_load_usd_per_mwh = 5"), "Cannot overwrite a value.* The line is: lost_load"),
        (('"Tiny"', "\u201cTiny\u201d"), "straight quotes"),
        (('"Tiny"', "Tiny"), "Text needs quotes"),
        (("format", "My study\nformat"), "needs # before it"),
        (("format = 1", "format = true"), "has format = True"),
        (("1000", '1000\n[network]\ncase = "C:\\Users\\a.m"'), "write / for each backslash"),
    ],
)
def test_a_faulty_setting_is_named(tmp_path, edit, message):
    assert_faults(faults_of(market.load_study, write_study(tmp_path, study=edit)), f"^study.toml.*{message}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"profiles": ("0.4", "NaN")}, "profiles.csv, row 2: demand is 'NaN', which is not a number"),
        ({"generators": ("80", "inf")}, "generators.csv, row 2: p_max_mw is 'inf', which is not a number"),
        ({"branches": ("500", "-inf")}, "branches.csv, row 2: limit_mw is '-inf'"),
        ({"generators": ("peak", "base")}, "generators.csv, row 3: unit base is already in row 2"),
        ({"profiles": ("2,1", "1,1")}, "profiles.csv, row 3: hour 1 is already in row 2"),
        ({"storage": ("S,2,50", "S,2,-50")}, "storage.csv, row 2: energy_max_mwh is -50, but must be at least 0"),
        ({"storage": ("30,1,1,", "30,1,1.01,")}, "row 2: discharge_efficiency is 1.01, but must be at most 1"),
        ({"storage": ("30,1,1,", "30,1,95%,")}, "row 2: discharge_efficiency is '95%'.* such as 0.95"),
        ({"storage": TWO_OWNERS.replace("T,1,", "T,ash & co,")}, "owner is 'ash & co', and elsewhere 'Ash & Co'"),
        ({"generators": 'bus,p_max_mw,cost_usd_per_mwh,unit\n1,8,1,"a\n2,9,5,b\n'}, "row 2: unit .* open quote"),
        ({"generators": "a,1,8,1\nunit,bus,p_max_mw,cost_usd_per_mwh\nb,2,9,5\n"}, "row 1: looks like data"),
        ({"generators": "unit,bus,p_max_mw,cost_usd_per_mwh,p_min_mw\na,1,80,5,10,\n"}, "row 2: .* decimal comma"),
        ({"generators": ("peak,2,0,100,50", "peak,1,0,100,50\nTotal,2,0,180,60")}, "row 4: 'Total' is the sum"),
        ({"profiles": "1,0.4\n2,1\n"}, "profiles.csv: has no header .* needs the columns hour, demand"),
        ({"profiles": ",hour,demand\n0,1,1\n"}, "row 2: column 1 has a value and no name"),
        ({"profiles": "sep=;\nhour;demand\n1;x\n"}, "profiles.csv, row 2: demand is 'x'"),
        ({"Buses": TINY["buses.csv"], "buses": None, "buses ": "bus"}, "is the same table as"),
    ],
)
def test_a_fault_in_a_table_is_named_once(tmp_path, changes, message):
    assert_faults(faults_of(market.load_study, write_study(tmp_path, **changes)), message)


@pytest.mark.parametrize("cell", ["1 234,5", "1\u202f234,5", "1.234,5", "1,234.5", "1'234.5", "+12345E-1"])
def test_thousands_are_read_where_they_can_be_nothing_else(tmp_path, cell):
    study = market.load_study(write_study(tmp_path, buses=f"bus;p_demand_mw\n1;0\n2;{cell}\n"))
    assert study.grid.buses.p_demand_mw.tolist() == [0, 1234.5]


def test_a_market_study_names_all_its_faults(tmp_path):
    write_study(
        tmp_path,
        study="name = 5\n[market]\nlost_load = 1\n",
        buses=("100", "lots"),
        branches=("1,2,0.1", "1,9,0"),
        generators="unit,bus,p_min_mw,p_max_mw,cost_usd_per_mwh,colour\na,7,9,8,x,red\n",
        profiles="hour,demand,wind\n1,1,?\n3,1,0\n",
        renewables="unit,bus,capacity_mw,profile\nW,1,-9,wind\nV,1,9,sun\n",
        storage=None,
        storge=TINY["storage.csv"],
    )
    assert_faults(
        faults_of(market.load_study, tmp_path),
        "has no format",
        "name is 5",
        "'market.lost_load' is unknown",
        "storge.csv: is not a table",
        "p_demand_mw is 'lots'",
        "to_bus 9 is not a bus",
        "x_pu is 0",
        "'colour' is unknown",
        "cost_usd_per_mwh is 'x'",
        "bus 7 is not a bus",
        r"p_min_mw \(9\) is above",
        r"wind is '\?'",
        "hour 2 is missing",
        "capacity_mw is -9",
        "profile 'sun' is not a column",
    )


def test_a_column_full_of_faults_hides_no_other(tmp_path):
    profiles = "hour,demand\n" + "".join(f"{hour},x\n" for hour in range(500))
    found = faults_of(market.load_study, write_study(tmp_path, study="oops", profiles=profiles, storage=("S,2", "S,3")))
    assert_faults(found, "not valid TOML", *[f"row {row}: demand is 'x'" for row in range(2, 7)], "bus 3 is not a bus")
    assert found[5].endswith("There are more such faults.")


def test_a_case_and_the_tables_beside_it_name_their_faults_together(tmp_path):
    (tmp_path / "two.m").write_text(CASE.replace("80 0]", "80 90]").replace("[2 0 0 2", "[3 0 0 2"))
    settings = 'format = 1\n[network]\ncase = "two.m"\nline_limit = "amps"'
    write_study(tmp_path, **NO_NETWORK, study=settings, storage=("S,2", "S,3"), ramps="unit\ngen2\n")
    found = faults_of(market.load_study, tmp_path)
    assert_faults(found, "line_limit is 'amps'", "MODEL is 3", r"PMIN \(90\)", "bus 3 is not a bus", "'gen2' is not")


def test_a_planning_study_names_all_its_faults(tmp_path):
    write_planning(
        tmp_path, candidates=("40,", "-40,"), generators=("base,1,40", "base,4,-40"), profiles=("busy", "bsy")
    )
    settings = tmp_path / "study.toml"
    settings.write_text(settings.read_text().replace("0.95", "1.5").replace("[1, 3]", "[1, 1, 9]"))
    assert_faults(
        faults_of(planning.load_study, tmp_path),
        "storage.charge_efficiency is 1.5, but must be less than or equal to 1",
        "size_mwh is -40, but must be above 0",
        "the day 'busy' has no rows",
        "the day 'bsy' is not under",
        "investment.buses names bus 1 twice",
        "investment.buses names bus 9",
        "base needs limits from zero up",
        "bus 4 is not a bus",
    )


def test_a_feeder_study_names_all_its_faults(clean, tmp_path):
    folder = shutil.copytree(clean("feeder33")[0], tmp_path / "feeder")
    for file, old, new in (
        ("study.toml", "efficiency = 0.75", "efficiency = 1.75"),
        ("study.toml", "max_kw = 2000", "max_kw = 2000, buses = [99]"),
        ("buses.csv", "2,0.1,", "2,nan,"),
        ("branches.csv", "\n1,2,", "\n2,4,0.1,0.1,1\n1,2,"),
        ("profiles.csv", "\n1,0.658,0,", "\n1,0.658,2,"),
        ("history.csv", "\n1,1,2,0.505,0", ""),
    ):
        (folder / file).write_text((folder / file).read_text().replace(old, new, 1))
    assert_faults(
        faults_of(feeder.load_study, folder),
        "pareto.battery.round_trip_efficiency is 1.75",
        "fuzzy.pv.buses names bus 99",
        "buses.csv, row 3: p_demand_mw is 'nan'",
        "closes the loop",
        "profiles.csv, row 2: pv is 2, but must be at most 1",
        "month 1, day 1 lacks hour 2",
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("p_max_mw", float("nan"), "p_max_mw is empty"),
        ("p_max_mw", float("inf"), "p_max_mw is 'inf'"),
        ("p_max_mw", -1.0, "p_max_mw is -1.0, but must be at least 0"),
        ("p_max_mw", True, "p_max_mw is 'True'"),
        ("bus", 1.5, "bus is 1.5, but must be a whole number"),
        ("ramp_up_mw_per_h", float("-inf"), "ramp_up_mw_per_h is '-inf'"),
    ],
)
def test_a_change_in_python_is_checked_like_a_file(tmp_path, column, value, message):
    study = market.load_study(write_study(tmp_path))
    study.grid.generators[column] = value
    assert_faults(faults_of(type(study).checked, study), f"row 2: {message}", f"row 3: {message}")


def test_a_study_of_csv_files_does_not_import_openpyxl(tmp_path):
    code = "import sys, formulations.market as m; m.load_study(sys.argv[1]); print('openpyxl' in sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, write_study(tmp_path)], capture_output=True, text=True, check=True
    )
    assert done.stdout == "False\n"
