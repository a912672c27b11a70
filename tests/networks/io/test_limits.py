"""Past each limit comes a quick refusal that names it, in a process whose memory and CPU time are capped."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from dialects import as_workbook, repack
from studies import write_study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

CAPPED = """
import json, resource, sys, time
from pathlib import Path
import openpyxl
from bilevel import BilevelError
from formulations.market import load_study

in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 750_000_000, resource.RLIM_INFINITY))
for study in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30, resource.RLIM_INFINITY))
    try:
        print(json.dumps(f"{len(load_study(study).grid.hours)} hours were read"), flush=True)
    except BilevelError as error:
        print(json.dumps(str(error)), flush=True)
"""


def lines(header, pattern, count):
    return header + "\n" + "".join(pattern.format(n, n + 1) + "\n" for n in range(1, count + 1))


def chain(buses, hours):
    return {
        "buses": lines("bus,p_demand_mw", "{},1", buses),
        "branches": lines("from_bus,to_bus,x_pu", "{},{},1", buses - 1),
        "profiles": lines("hour,demand", "{},1", hours),
    }


def assert_answers(expected):
    """`expected` has a part of the message for each study."""
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CAPPED, *map(str, expected)]
    done = subprocess.run(command, capture_output=True, text=True, env=one_thread, timeout=1800)
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 0, (list(expected.values())[len(answers) :][:1], done.stderr)
    for answer, part in zip(answers, expected.values(), strict=True):
        assert part in answer
        assert len(answer) < 3000


def test_tables_settings_and_workbooks(tmp_path):
    units = lines("unit,bus,p_max_mw,cost_usd_per_mwh", "G{},1,1,1", 5000)
    studies = [
        (chain(118, 8760), "8760 hours were read"),
        (chain(100_001, 1), "buses.csv: has 100,001 rows of data, and the limit is 100,000"),
        (chain(2, 100_001), "profiles.csv: has 100,001 rows of data, and the limit is 100,000"),
        (chain(1000, 8760), "make 17,537,520, and the limit is 5,000,000"),
        ({"buses": "\n" * 2_000_000}, "buses.csv: has 2,000,000 lines, and the limit is 1,048,576"),
        ({"buses": "," * 11_000_000}, "cells with the empty ones, and the limit is 10,000,000"),
        ({"buses": "bus" + ",a" * 20_000}, "has 20,001 columns, and the limit is 16,384"),
        ({"buses": ("100", "1" * 5_000_000)}, "buses.csv, row 3: is not CSV: field larger than"),
        ({"buses": ("100", "1" * 100_000 + "x")}, "which is not a number"),
        ({"generators": ("base", "b" * 100_000)}, "unit has 100,000 characters, and the limit is 200"),
        (
            {"generators": units, "cost_curves": lines("unit,output_mw,cost_usd_per_h", "H{},1,1", 5000)},
            "more such faults",
        ),
        ({"study": "#" * 1_000_001}, "study.toml: has 1,000,001 bytes, and the limit is 1,000,000"),
        ({"study": "a = " + "[" * 100_000}, "nest too deeply. The limit is 50"),
        ({"study": "a = " + "{a = " * 100_000}, "nest too deeply. The limit is 50"),
        ({"study": '"a".' * 100_000 + "a = 1"}, "nest too deeply. The limit is 50"),
        ({"study": ("1000", "9" * 100_000)}, "thousands of digits"),
        ({"study": ("1000", "0x" + "f" * 100_000)}, "thousands of digits"),
    ]
    expected = {write_study(tmp_path / str(n), **changes): part for n, (changes, part) in enumerate(studies)}

    os.truncate((huge := write_study(tmp_path / "huge")) / "buses.csv", 10**10)
    expected[huge] = "buses.csv: has 10,000,000,000 bytes, and the limit is 50,000,000"
    os.mkfifo((piped := write_study(tmp_path / "piped", buses=None)) / "buses.csv")
    expected[piped] = "buses.csv: is a folder, a pipe or a device"

    plain = write_study(tmp_path / "plain")
    with zipfile.ZipFile(bomb := as_workbook(plain, tmp_path / "bomb"), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 60_000_000)
    expected[bomb] = "bytes, and the limit is 50,000,000"
    wide = "".join(f'<row r="{n}"><c r="XFD{n}"><v>1</v></c></row>' for n in range(20, 5000)).encode()
    for name, old, new, part in (
        ("entities", b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "declares XML entities"),
        ("far", b'<row r="3"', b'<row r="2000000000"', "has more rows than the limit of 1,048,576"),
        ("wide", b"</sheetData>", wide + b"</sheetData>", "spans more cells than the limit of 10,000,000"),
    ):
        path = as_workbook(plain, tmp_path / name)
        repack(path, lambda xml, old=old, new=new: xml.replace(old, new, 1) if b"is_slack" in xml else xml)
        expected[path] = part
    assert_answers(expected)


@pytest.mark.slow
def test_cases(tmp_path):
    ones = "a = 1:1e6; a = a * 0 + 1;"
    cases = [
        ("x = " + "(" * 51 + "1" + ")" * 51, "the brackets nest too deeply, and the limit is 50"),
        ("x" + ".a" * 100_000 + " = 1", "the fields nest too deeply, and the limit is 50"),
        ("x = " + "-" * 100_000 + "1", "mpc.bus is missing"),
        ("x = 1:1e9", "the limit is 1,048,576"),
        ("x = [1 2];" + "x = [x x];" * 60, "more values than the limit of 50,000,000"),
        ("x = [1 2];" + "x = [x; x];" * 60, "a matrix grows past the limit"),
        (ones + "x = a(a, a);", "a matrix grows past the limit"),
        (ones + "x = [" + "a; " * 10_000 + "];", "a matrix grows past the limit"),
        (ones + "".join(f"x{n} = a;" for n in range(10_000)), "more values than the limit of 50,000,000"),
        (ones + "x = a" + " + a" * 10_000, "more values than the limit of 50,000,000"),
        ("x = 1;" * 20_001, "more statements than the limit of 20,000"),
        (";" * 40_000_000, "more tokens than the limit of 2,000,000"),
        (
            "mpc.version = '2'; mpc.baseMVA = 1; mpc.gen = []; mpc.branch = [];"
            "b = (1:100001)'; mpc.bus = [b b b b b b b b b b b b b];",
            "mpc.bus has 100,001 buses, and the limit is 100,000",
        ),
    ]
    for number, (text, _) in enumerate(cases):
        (tmp_path / f"{number}.m").write_text(text)
    assert_answers({tmp_path / f"{number}.m": part for number, (_, part) in enumerate(cases)})
