"""A case reads as MATLAB would read it and means what MATPOWER takes it to mean, or is refused with line and cause."""

from math import inf

import pytest

from networks import DataError
from networks.matpower import read_case, read_network

CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    10 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
    20 2 40 10 1.5 -2 1 1 0 20 1 1.1 0.9;
    70 1 1.234 5 0 0 1 1 0 20 1 1.05 0.95;
];
mpc.gen = [
    10 0 0 Inf -Inf 1 100 1 80 0;
    20 0 0 9 -9 1 100 0 50 0;
    20 0 0 30 -20 1 100 1 60 5;
];
mpc.branch = [
    10 20 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;
    10 20 0.02 0.2 0 30 0 0 0.98 -3 1 -20 25;
    20 70 -0.03 -0.3 0 99 0 0 0 0 1 0 0;
    10 70 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.gencost = [
    2 0 0 3 0.5 10 7 0 0 0;
    2 0 0 4 1 1 1 1 0 0;
    1 0 0 3 0 0 20 400 40 1000;
];
"""
NEXT = CASE.count("\n") + 1
BUS_80 = "mpc.bus = [mpc.bus; 80 {} {} 0 0 0 1 1 0 20 1 1.1 0.9];\n"


@pytest.fixture
def read(tmp_path):
    def read(change="", reader=read_case):
        """The case with an (old, new) edit, with statements added, or replaced by the given bytes."""
        if isinstance(change, tuple):
            assert change[0] in CASE
        text = CASE.replace(*change) if isinstance(change, tuple) else CASE + change if isinstance(change, str) else ""
        (tmp_path / "three.m").write_bytes(change if isinstance(change, bytes) else text.encode())
        return reader(tmp_path / "three.m")

    return read


def test_the_tables_follow_matpowers_conventions(read):
    case = read()
    grid = case.grid.checked()
    assert (case.base_mva, grid.hours, grid.slack_bus, grid.warnings()) == (50, [1], 10, [])
    assert grid.buses.loc[2].tolist() == [20, 40, 10, 1.5, -2, 0.9, 1.1, False]
    assert grid.demand_mw()[70, 1] == 1.234
    assert grid.branches.loc[1].tolist() == [10, 20, 0.01, 0.1, 0.02, 1, 0, -inf, inf, inf, True]
    assert grid.branches.loc[2].tolist() == [10, 20, 0.02, 0.2, 0, 0.98, -3, -20, 25, 30, True]
    assert grid.branches.loc[3].tolist() == [20, 70, -0.03, -0.3, 0, 1, 0, -inf, inf, 99, True]
    assert not grid.branches.in_service[4]
    assert grid.generators.index.tolist() == [1, 3]
    assert grid.generators.loc[1].tolist() == ["gen1", 10, 0, 80, -inf, inf, 7, 10, 0.5, inf, inf]
    assert grid.generators.loc[3].tolist() == ["gen3", 20, 5, 60, -20, 30, 0, 0, 0, inf, inf]
    assert grid.cost_segments() == {"gen3": [(0, 20), (-200, 30)]}


@pytest.mark.parametrize(
    "change",
    [
        CASE.encode("utf-8-sig"),
        CASE.encode("utf-16"),
        CASE.replace("\n", "\r\n").encode(),
        CASE.replace("\n", "\r").encode(),
        (CASE + "% Orléans \x81\x85 mpc.baseMVA = 1;").encode("latin-1"),
        (CASE + "% Orléans").encode() + b" \xe9",
        ("mpc", "grid"),
        ("function mpc = three", "% A title\nfunction [mpc] = three()"),
        ("function mpc = three", ""),
        (";\n", "\n"),
        (";\n    ", "; "),
        (" 0 ", "\t0,"),
        (" 0.9;", " 0.9,;  % it's [not] the end ];"),
        ("20 2 40 10", "20 2 ... 1 2 3\n 40 10"),
        ("20 2 40 10", "20 2 40...\n 10"),
        ("40 10 1.5 -2", "4e1 +1D1 3/2 -2."),
        ("40 10 1.5 -2", "50 - 10 (10) 1+.5 -sqrt(4)"),
        ("mpc.gen = [\n", "mpc.gen = [\n%{\n1 2 3\n  %{\n4\n  %}\n5\n%}\n% 6 7;\n\n"),
        ("'2'", '"2"'),
        ("'2'", "2"),
        "%{ is a plain comment when text follows\n",
        "%{\nmpc.baseMVA = 1;\n%}\n",
        "mpc.bus_name = {\n'50% ]; O''Hare';\n\"b }\"; 'c...'\n};\nmpc.genfuel = ['ng'; 'ng'; 'ng'];",
        "mpc.areas = [1 10]; mpc.dcline = [10 70 0]; mpc.A = [];",
        "copy = mpc.bus; copy(:, 3) = 0;",
        "return;\nend\n",
    ],
)
def test_a_case_reads_the_same_however_it_is_written(read, change):
    plain, other = read(), read(change)
    assert (other.base_mva, other.grid.warnings()) == (50, [])
    for table in ("buses", "branches", "generators", "cost_curves"):
        assert getattr(other.grid, table).equals(getattr(plain.grid, table))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^-1*4", [[2]]),
        ("2^3^2", [[64]]),
        ("12/2/3 - 1 - -1", [[2]]),
        ("[1 -2, 1 - 2, 1-2, (1 -2)]", [[1, -2, -1, -1, -1]]),
        ("[mpc.baseMVA (2) -pi/pi]", [[50, 2, -1]]),
        ("1./[2 4].^2", [[0.25, 0.0625]]),
        ("[1 2]' * 3 % it's a column", [[3], [6]]),
        ("mpc.bus(2:end, [1 end - 1])", [[20, 1.1], [70, 1.05]]),
        ("[[1; 2] [3; 4]; 5 6]", [[1, 3], [2, 4], [5, 6]]),
        ("1/0", [[inf]]),
    ],
)
def test_arithmetic_is_matlabs(read, expression, value):
    assert read(f"mpc.x = {expression}").matrices["x"].tolist() == value


def test_units_are_converted_as_the_statements_say(read):
    grid = read(
        """[~, ~, ~, ~, I, TYPE, P, Q] = idx_bus; define_constants
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;
        mpc.bus(:, Q) = mpc.bus(:, P) * sin(acos(0.8)) / 1e3;
        mpc.branch(2, ANGMAX) = 15; mpc.gen([1 3], PMAX) = [81 61];"""
    ).grid
    assert grid.branches.x_pu[1] == pytest.approx(0.1 / 8)
    assert grid.buses.q_demand_mvar[2] == pytest.approx(0.024)
    assert (grid.branches.angle_max_deg[2], grid.generators.p_max_mw.tolist()) == (15, [81, 61])


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load is not a number, a table or a function"),
        ("system('echo run');", "begins with system"),
        ("if false, mpc.baseMVA = 1; end", "begins with if"),
        ("mpc.bus(:, PD) = 0;", "PD is not"),
        ("mpc.bus(mpc.bus(:, 2) == 1, 3) = 0;", "subscript"),
        ("mpc.bus(4, 3) = 0;", "4 is not one of 1 to 3"),
        ("mpc.bus(0, 3) = 0;", "0 is not one of 1 to 3"),
        ("mpc.bus(5) = 0;", "subscript"),
        ("mpc.bus(3, :) = [];", "deletes rows"),
        ("mpc.bus(:, 3) = [1 2];", "1 by 2 values in 3 by 1 places"),
        ("mpc.bus(:, 3) *= 2;", r"'\*' is not expected"),
        ("x = [1 2; 3 4] * [1 2; 3 4];", "linear algebra"),
        ("x = 1 / [1 2];", "linear algebra"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = [1 '];", "is not expected"),
        ("x = 2i;", "'i' is not expected"),
        ("x = 1:2:9;", "':' is not expected"),
        ("x = 1:1e15;", "longer than any table"),
        ("x = {delete('a')};", "'delete' is not expected"),
        ("[a, b] = size(mpc.bus);", "size is not one of idx_bus"),
        ("return; mpc.baseMVA = 1;", "follows the end"),
        ("%{", "never closed"),
        ("x = [1 2", "never closed"),
    ],
)
def test_any_other_statement_refuses_the_case_by_line_and_text(read, statement, cause):
    with pytest.raises(DataError, match=f"three.m, line {NEXT}: .*{cause}") as caught:
        read(statement)
    assert str(caught.value).endswith(statement)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (b"", "three.m: mpc.bus is missing"),
        (b"\0\1\2", "three.m: is not text"),
        (("mpc = three", "[baseMVA, bus, gen, branch] = three"), "line 1: .* version 1"),
        (("'2'", "'1'"), "line 2: mpc.version is '1', so this is a case of version 1"),
        (("mpc.version = '2';", ""), "mpc.version is missing .* version 1"),
        (("= 50", "= 0"), "line 3: mpc.baseMVA must be one number above 0"),
        (("10 3 0 0", "10 3 0"), "line 5: mpc.bus row 1: it has 12 values, and other rows have 13"),
        (("40 10 1.5", "40 ten 1.5"), "line 6: mpc.bus row 2: ten is not a number"),
        (("40 10 1.5", "40 10 1.5.1"), "line 6: mpc.bus row 2: '.1' is not expected"),
        (("40 10 1.5", "40,,10 1.5"), "line 6: mpc.bus row 2: ',' is not expected"),
        (("40 10 1.5", "40 NaN 1.5"), "line 6: mpc.bus row 2: QD is NaN"),
        (("40 10 1.5", "Inf 10 1.5"), "line 6: mpc.bus row 2: PD is 'inf'"),
        (("0.95;\n];", "0.95;"), r"line 4: .*\[ is never closed"),
        (("70 1 1.234", "20 1 1.234"), "line 7: mpc.bus row 3: bus 20 is already in row 2"),
        (("70 1 1.234", "70 5 1.234"), "line 7: mpc.bus row 3: BUS_TYPE is 5"),
        (("1.05 0.95", "0.95 1.05"), r"line 7: mpc.bus row 3: VMIN \(1.05\) is above VMAX"),
        (("1 60 5", "1 4 5"), r"line 12: mpc.gen row 3: PMIN \(5\) is above PMAX \(4\)"),
        (("1 100 1", "1 100 0"), "line 9: mpc.gen has no generator in service"),
        (("20 70 -0.03", "20 71 -0.03"), "line 17: mpc.branch row 3: T_BUS 71 is not a bus in mpc.bus"),
        (("-0.03 -0.3", "0 0"), "line 17: mpc.branch row 3: BR_X is 0"),
        (("0 99", "0 -99"), "line 17: mpc.branch row 3: RATE_A is -99.0, but must be above 0, or 0 for no limit"),
        (("-20 25", "25 -20"), r"line 16: mpc.branch row 2: ANGMIN \(25\) is above ANGMAX"),
        (("0 0 1 0 0;", "0 0 0 0 0;"), "line 7: mpc.bus row 3: bus 70 is an island"),
        ("mpc.gen = mpc.gen(:, 1:9);", "mpc.gen has 9 columns, and needs 10, up to PMIN"),
        ("mpc.branch = 'none';", "mpc.branch holds text"),
        ("x = " + "(" * 2000, "nest too deeply"),
    ],
)
@pytest.mark.parametrize("reader", [read_case, read_network])
def test_a_fault_is_named_in_the_cases_own_terms(read, reader, change, message):
    with pytest.raises(DataError, match=message) as caught:
        read(change, reader)
    assert ".csv" not in str(caught.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("mpc.gencost", "costs"), "three.m: mpc.gencost is missing"),
        ("mpc.gencost = mpc.gencost(1:2, :);", "mpc.gencost has 2 rows. It needs one for each of the 3"),
        (("2 0 0 3 0.5", "3 0 0 3 0.5"), "line 21: mpc.gencost row 1: MODEL is 3"),
        (("3 0.5 10 7 0", "4 0.5 10 7 0"), "row 1: the cost is a polynomial of degree 3"),
        (("3 0.5 10", "3 -0.5 10"), "row 1: the cost is concave"),
        (("3 0.5 10", "3 0.5 NaN"), "row 1: the cost holds nan"),
        (("1 0 0 3", "1 0 0 4"), "row 3: NCOST is 4, which needs 8 values after it, and there are 6"),
        (("1 0 0 3", "1 0 0 1"), "row 3: the cost curve needs at least two"),
        (("40 1000", "40 700"), "line 23: .* not convex: its slope falls from 20 to 15 USD/MWh at 20 MW"),
        (("40 1000", "10 1000"), "row 3: the cost curve goes back from 20 to 10 MW"),
        (("40 1000", "20 1000"), "row 3: the cost curve has two costs at 20 MW"),
        (("-0.03 -0.3", "0.03 0"), "line 17: mpc.branch row 3: BR_X is 0, so the DC flow is undefined"),
        ("mpc.A = [0 0 0 1 0 1]; mpc.l = 0; mpc.u = 1;", "mpc.A holds a user's constraints"),
        ("mpc.N = [0 0 0 1 0 1];", "mpc.N holds a user's costs"),
    ],
)
def test_what_bars_a_market_still_gives_a_network(read, change, message):
    with pytest.raises(DataError, match=message):
        read(change)
    grid = read(change, read_network).grid.checked()
    assert grid.buses.bus.tolist() == [10, 20, 70]
    assert grid.generators.cost_usd_per_mwh.isna().all()


@pytest.mark.parametrize(
    ("given", "limits"), [("0 30", [0, 30]), ("-30 0", [-30, 0]), ("-400 30", [-inf, 30]), ("0 360", [0, inf])]
)
def test_one_zero_angle_limit_alone_is_a_limit(read, given, limits):
    assert read(("-20 25", given)).grid.branches.loc[2, ["angle_min_deg", "angle_max_deg"]].tolist() == limits


def test_branches_may_leave_off_their_angle_limits(read):
    assert read("mpc.branch = mpc.branch(:, 1:11);").grid.branches.angle_max_deg.tolist() == [inf] * 4


@pytest.mark.parametrize(
    ("row", "terms"), [("5 0 0 2 3 4", [4, 3, 2]), ("2 3 4 9 9 9", [4, 3, 0]), ("1 4 9 9 9 9", [4, 0, 0])]
)
def test_a_polynomial_is_counted_from_its_highest_power(read, row, terms):
    generators = read(("3 0.5 10 7 0 0 0", f"{row} 0")).grid.generators
    assert generators.loc[1, ["cost_usd_per_h", "cost_usd_per_mwh", "cost_usd_per_mw2h"]].tolist() == terms


def test_a_curve_that_rounding_has_bent_is_straight(read):
    grid = read(("20 400 40 1000", "13.33 333.33 40 1000")).grid
    assert grid.cost_segments() == {"gen3": [(0, 25)]}
    assert "gen3 is not quite convex" in grid.warnings()[0]


def test_an_isolated_bus_takes_its_equipment_with_it(read):
    grid = read("mpc.bus(2, 2) = 4; mpc.branch(4, [4 11]) = 1;").grid
    assert (grid.buses.bus.tolist(), grid.branches.index.tolist()) == ([10, 70], [4])
    assert grid.generators.unit.tolist() == ["gen1"]
    assert "40 MW of demand and 60 MW of generation" in grid.warnings()[0]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (BUS_80.format(4, 12), "isolated buses (80)"),
        (BUS_80.format(1, 0), "isolated buses (80)"),
        (("70 1 1.234", "70 3 1.234"), "several reference buses (10, 70). Angles are measured from bus 10"),
        (("10 3 0", "10 2 0"), "no reference bus"),
        ("mpc.dcline = [10 70 1; 10 20 0];", f"line {NEXT}: mpc.dcline has DC lines in service (bus 10 to 70)"),
        ("mpc.reserves.zones = [1 1 1]; mpc.reserves.req = 9;", "mpc.reserves.zones (reserve requirements) is not"),
        ("mpc.if.map = [1 -2];", "interface flow limits"),
        ("mpc.softlims.RATE_A.hl_mod = 'remove';", "soft limits"),
        ("mpc.storage = [1 2 3];", "mpc.storage is not modelled"),
        ("mpc.gencost = [mpc.gencost; mpc.gencost];", "reactive power in 2 rows (4, 6)"),
        ("mpc.gen = [mpc.gen [0 50; 0 50; 0 0]];", "capability curves in row 1"),
        (("30 -20 1 100 1 60 5", "0 -20 1 100 1 0 -60"), "dispatchable loads in row 3"),
    ],
)
def test_what_is_not_modelled_is_named_even_after_a_new_check(read, change, warning):
    (found,) = read(change).grid.checked().warnings()
    assert warning in found


def test_a_fault_made_in_python_names_the_column_that_was_changed(read):
    grid = read().grid
    grid.generators.loc[3, "p_max_mw"] = 1
    with pytest.raises(DataError, match=r"mpc.gen of three.m, row 3: p_min_mw \(5\) is above p_max_mw"):
        grid.checked()
