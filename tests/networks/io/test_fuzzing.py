"""Seeded fuzzing of the readers. FUZZ_FACTOR=100 runs a hundred times as many inputs.

What the test wrote must read back equal, unless it is ambiguous. Damaged input may raise nothing but a refusal.
"""

import math
import os
import random
import re
import shutil
import tomllib
from contextlib import suppress

import pytest

import bilevel as bl
from dialects import Dialect, as_workbook, repack, typed, write_workbook
from formulations import feeder, market, planning
from formulations.catalogue import locate
from networks import DataError
from networks.io.cells import Field
from networks.io.matpower.statements import read_struct
from networks.io.tables import Table, check_table, read_file
from networks.io.toml import read_toml
from planning_studies import write_planning
from studies import write_study

ROUNDS = int(os.environ.get("FUZZ_FACTOR", "1"))
TABLE = Table(
    "t.csv",
    (Field("unit", "text"), Field("bus", "whole"), Field("p_mw"), Field("limit_mw", default=math.inf)),
    key="unit",
)
NAMES = "G", "Café ", 'the "big" ', "a,b", "a;b ", "O'Hare-", "€ #", "NA", "bus"
CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 50; define_constants
mpc.bus = [
 1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
 2 1 40 10 1.5 -2 1 1 0 20 1 1.1 0.9; % a note
 3 1 1 5 0 0 1 1 0 20 1 1.05 0.95;
];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 80 0; 2 0 0 30 -20 1 100 1 60 5];
mpc.branch = [1 2 0.01 0.1 0.02 0 0 0 0 0 1 -360 360; 2 3 0.02 0.2 0 30 0 0 0.98 -3 1 -20 25];
mpc.gencost = [2 0 0 3 0.5 10 7 0 0 0; 1 0 0 3 0 0 20 400 40 1000];
mpc.bus_name = {'a'; 'b'; 'c'}; mpc.dcline = [1 3 0];
mpc.bus(2:end, [PD QD]) = mpc.bus(2:3, [3, 4]) * sqrt(4) / 1e1;
"""
VALUES = (
    "0",
    "-1",
    "1",
    "2",
    "3",
    "4",
    "0.5",
    "1e12",
    "1e300",
    "1e-320",
    "NaN",
    "nan",
    "Inf",
    "-inf",
    "",
    "[]",
    "true",
    "''",
)
SCRAPS = (
    *VALUES,
    *"\"',;\t\n\r\0\\[]{}()=.:#%^*é\ufeff\u2028٣",
    "...",
    "end",
    "sep=",
    '"""',
    "%{\n",
    "1979-05-27",
    "9" * 400,
)


def seeds(count):
    return map(random.Random, range(count * ROUNDS))


def number(chance):
    return round(chance.uniform(-1, 1) * 10 ** chance.randrange(6), chance.randrange(6))


def damaged(content, chance):
    """With one to three changes: to a number, a word or a line, or of a few bytes anywhere."""
    for _ in range(chance.randint(1, 3)):
        pattern = chance.choice([rb"-?[0-9.]+", rb"-?[0-9.]+", rb"\w+", rb".*\n", rb"(?s).{0,3}"])
        if found := list(re.finditer(pattern, content)):
            old, scraps = chance.choice(found), VALUES if b"0-9" in pattern else SCRAPS
            new = chance.choice([*(chance.choice(scraps).encode() for _ in range(4)), chance.choice(found)[0], b""])
            new = chance.randbytes(2) if chance.random() < 0.03 else new
            content = content[: old.start()] + new + content[old.end() :]
    return content


def test_a_table_in_any_dialect_reads_back_equal(tmp_path):
    refused = 0
    for chance in seeds(300):
        data = [
            [f"{chance.choice(NAMES)}{n}", chance.randrange(2000), number(chance), chance.choice([math.inf, 1.5, 7.0])]
            for n in range(chance.randint(1, 5))
        ]
        rows = [[field.name for field in TABLE.fields], *([str(c) * (c != math.inf) for c in row] for row in data)]
        dialect = Dialect.random(chance)
        (path := tmp_path / "t.csv").write_bytes(dialect.saved(rows, chance))
        if chance.random() < 0.1:
            path = write_workbook(tmp_path / "t.xlsx", {"Sheet1": typed(dialect.arranged(rows, chance))})
        try:
            frame = read_file(path, TABLE)
        except DataError as error:
            assert any(re.fullmatch(r"-?[0-9]{1,3}\.[0-9]{3}", row[2]) for row in rows), (dialect, error)
            assert all("thousands or decimals" in fault for fault in error.faults)
            refused += 1
        else:
            assert sorted(frame.to_numpy().tolist()) == sorted(data), dialect
            assert check_table(frame, TABLE).equals(frame)
    assert refused < 15 * ROUNDS


def test_settings_with_decimal_commas_read_back_equal(tmp_path):
    for chance in seeds(300):
        values, mark = [number(chance) for _ in range(4)], chance.choice(".,")
        quote = chance.choice(['"', "'", '"""', "'''"])
        template = f"a = {{}} # it's = 1,5\nname = {quote}x = 2,5, #{quote}\n"
        template += "b = [1,2]\n[c]\nd = {{e={},f = {}}}\ng={}"
        dialect = Dialect.random(chance)
        text = template.format(*(str(value).replace(".", mark) for value in values)).replace("\n", dialect.newline)
        (path := tmp_path / "study.toml").write_bytes(text.encode(dialect.encoding))
        if mark == "," and all(re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", str(value)) for value in values):
            with pytest.raises(DataError, match="thousands or decimals"):
                read_toml(path)
        else:
            assert read_toml(path) == tomllib.loads(template.format(*values))


def test_valid_toml_keeps_its_meaning_and_the_rest_is_refused(tmp_path):
    sound = (locate("feeder33") / "study.toml").read_bytes() + b"a = '''x = 1,5'''\nb = \"\\\" = 2,5 #\"\nc = [1,5]\n"
    valid = 0
    for chance in seeds(300):
        (path := tmp_path / "study.toml").write_bytes(content := damaged(sound, chance))
        try:
            expected = tomllib.loads(content.decode())
        except ValueError:
            with suppress(DataError):
                read_toml(path)
        else:
            assert repr(read_toml(path)) == repr(expected), content
            valid += 1
    assert valid > 30


def expression(chance, depth):
    """MATLAB's text and its value. There are brackets only where precedence needs them, and by chance."""
    if depth == 0:
        value = chance.randint(1, 40) / 4
        return chance.choice([f"{value:g}", f"{value:.3e}", f"{value * 10:g}D-1"]), value, 3
    (left, a, left_rank), (right, b, right_rank) = (expression(chance, chance.randrange(depth)) for _ in range(2))
    operator = chance.choice(["+", "-", "*", ".*", *["/", "./"] * (abs(b) > 1e-3), "^", "negate"])
    if operator == "^":
        return f"{left if left_rank >= 2 else f'({left})'}^2", a**2, 2
    if operator == "negate":
        return f"-{left if left_rank >= 2 else f'({left})'}", -a, 1
    rank, space = int(operator not in "+-"), chance.choice(["", " "])
    left = left if left_rank >= rank and chance.random() < 0.8 else f"({left})"
    right = right if right_rank > rank else f"({right})"
    value = {"+": a + b, "-": a - b, "*": a * b, "/": a / (b or 1)}[operator[-1]]
    return f"{left}{space}{operator}{space}{right}", value, rank


def test_a_matrix_in_any_layout_reads_back_equal(tmp_path):
    for chance in seeds(200):
        width, text, values = chance.randint(1, 4), "", []
        for _ in range(chance.randint(1, 4)):
            row = [expression(chance, chance.choice([0, 0, 1, 3])) for _ in range(width)]
            values += [value for _, value, _ in row]
            text += chance.choice([" ", "\t", ",", " , ", " ... 9 9\n ", "\xa0"]).join(cell for cell, _, _ in row)
            text += chance.choice([";", "\n", ";\n", "; % 1 2 ];\n", "\n%{\n3 4\n%}\n", ",;\n\n"])
        dialect = Dialect.random(chance)
        (path := tmp_path / "x.m").write_bytes(
            f"mpc.x = [{text}];".replace("\n", dialect.newline).encode(dialect.encoding)
        )
        found = read_struct(path).array("x")
        assert (found.shape[1], found.ravel().tolist()) == (width, pytest.approx(values)), text


def small_feeder(folder):
    shutil.copytree(locate("feeder33"), folder)
    (folder / "history.csv").write_text(
        "month,day,hour,demand,irradiance_w_per_m2\n1,1,1,1,0\n1,1,2,1,9\n1,2,1,1,0\n1,2,2,1,0\n"
    )
    return folder


def full_market(folder):
    return write_study(
        folder,
        profiles="hour,demand,wind,speed\n1,0.4,0.5,4\n2,1,0.2,9\n",
        renewables="unit,bus,capacity_mw,profile,cut_in_m_per_s,rated_m_per_s,cut_out_m_per_s\nW,1,9,wind,,,\nV,2,9,speed,3,12,25\n",
        cost_curves="unit,output_mw,cost_usd_per_h\nbase,0,0\nbase,10,50\nbase,20,200\n",
    )


def planning_on_a_case(folder):
    write_planning(
        folder,
        **dict.fromkeys(["buses", "branches", "generators"]),
        study=("[network]", '[network]\ncase = "three.m"'),
        ramps="unit,ramp_up_mw_per_h,min_up_h\ngen1,10,2\ngen2,,\n",
    )
    (folder / "three.m").write_text(CASE)
    return folder


def lone_case(folder):
    folder.mkdir()
    (folder / "three.m").write_text(CASE)
    return folder / "three.m"


def workbook(folder):
    return as_workbook(full_market(folder.with_name("csv")), folder)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("write", "load"),
    [
        (full_market, market.load_study),
        (write_planning, planning.load_study),
        (small_feeder, feeder.load_study),
        (planning_on_a_case, planning.load_study),
        (lone_case, market.load_study),
        pytest.param(lone_case, feeder.load_study, marks=pytest.mark.slow),
        (workbook, market.load_study),
    ],
    ids=["market", "planning", "feeder", "planning on a case", "case", "feeder case", "workbook"],
)
def test_a_damaged_study_is_refused_or_passes_its_checks(tmp_path, write, load):
    study = write(folder := tmp_path / "study")
    load(study)
    sound = {file: file.read_bytes() for file in sorted(folder.iterdir()) if file.suffix != ".md"}
    refused = 0
    for chance in seeds(30):
        for file, content in sound.items():
            file.write_bytes(content)
        for file in chance.choices(list(sound), k=chance.randint(1, 2)):
            if file.suffix == ".xlsx" and chance.random() < 0.9:
                file.write_bytes(sound[file])
                repack(file, lambda xml, chance=chance: damaged(xml, chance) if chance.random() < 0.1 else xml)
            else:
                file.write_bytes(damaged(sound[file], chance))
        try:
            loaded = load(study)
        except bl.BilevelError as error:
            assert all(0 < len(line) < 1000 for line in str(error).split("\n"))
            refused += 1
        else:
            again = loaded.checked()
            if hasattr(again, "grid"):
                assert again.grid.warnings() == loaded.grid.warnings()
    assert refused > 0
