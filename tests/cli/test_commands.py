"""The installed command, run as a user runs it."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from studies import write_study


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_storage_prints_a_summary_and_writes_its_folder(bilevel, tmp_path):
    done = bilevel("storage", "tiny")
    assert (done.returncode, done.stderr) == (0, "")
    for text in ("optimal (proved)", "760.00", "-40.00", "759.24", "+20.0", "competitive", "2,200.00"):
        assert text in done.stdout
    folder = tmp_path / "results" / "tiny-storage"
    result = json.loads((folder / "result.json").read_text())
    assert set(contents(folder)) == {"result.json", *result["files"]}
    assert pd.read_csv(folder / "schedule.csv").to_dict("records") == result["schedule"]
    assert {"report.html", "schedule.png", "schedule.svg"} <= set(result["files"])
    assert "the owner earns 760.00 USD" in (folder / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["report.html", "prices.png"])
def test_a_users_page_or_picture_is_refused_before_the_work(bilevel, tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    done = bilevel("clear", "tiny", "--out", "out")
    assert (done.returncode, done.stdout, contents(tmp_path / "out")) == (2, "", {name: b"mine"})


@pytest.mark.slow
def test_json_is_all_that_is_printed(bilevel, tmp_path):
    done = bilevel("storage", "tiny", "--json", "--out", "out", "--network", "dc", "--gap", "1e-6", "--seed", "3")
    result = json.loads(done.stdout)
    assert result == json.loads((tmp_path / "out" / "result.json").read_text())
    assert (result["format"], result["status"], result["certificate"]["passed"]) == (1, "optimal", True)
    assert result["settings"] == {"network": "dc", "solver": None, "time_limit": None, "gap": 1e-6, "seed": 3}
    figures = [result[key] for key in ("profit", "bound", "gap", "operator_cost", "worst_case_profit")]
    assert figures == pytest.approx([760, 760, 0, 1400, -40], abs=1e-6)
    assert result["schedule"][1] == pytest.approx(
        {"unit": "S", "hour": 2, "charge_mw": 0, "discharge_mw": 20, "energy_mwh": 0, "price_usd_per_mwh": 50}
    )
    assert result["firm"]["schedule"][1]["discharge_mw"] == pytest.approx(19.98)
    assert (result["competitive"]["operator_cost"], result["no_storage"]["operator_cost"]) == pytest.approx(
        (1400, 2200)
    )


@pytest.mark.slow
def test_new_copies_a_study_that_clear_reads_and_overwrites_nothing(bilevel):
    assert bilevel("new", "rts24-market", "my study").returncode == 0
    result = json.loads(bilevel("clear", "my study", "--json").stdout)
    assert result["operator_cost"] == pytest.approx(434_929.03, abs=0.01)
    assert (len(result["prices"]), set(result["prices"][0])) == (24 * 24, {"bus", "hour", "price_usd_per_mwh"})
    again = bilevel("new", "rts24-market", "tiny")
    assert again.returncode == 2
    assert "already exists" in again.stderr


def test_solvers(bilevel):
    lines = bilevel("solvers").stdout.splitlines()
    assert any("scip" in line and "ready" in line and "SOS1" in line for line in lines)


@pytest.fixture(scope="module")
def earlier_results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    command = [sys.executable, "-m", "bilevel_cli", "storage", write_study(folder / "tiny"), "--out", folder / "out"]
    subprocess.run(command, capture_output=True, check=True)
    return folder / "out"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["broken"], 2, "error: buses.csv, row 3: p_demand_mw is 'many'"),
        (["rts24-markt"], 2, "nearest known name is 'rts24-market'"),
        (["tiny", "--solver", "cplx"], 2, "no solver 'cplx'"),
        (["tiny", "--time-limit", "0"], 1, "earlier results in out are kept"),
    ],
)
def test_a_failed_run_says_why_and_leaves_earlier_results_whole(
    bilevel, tmp_path, earlier_results, arguments, code, message
):
    write_study(tmp_path / "broken", buses=("2,100", "2,many"))
    before = contents(shutil.copytree(earlier_results, tmp_path / "out"))
    done = bilevel("storage", *arguments, "--out", "out", "--json")
    assert done.returncode == code
    assert message in done.stderr
    assert contents(tmp_path / "out") == before


def test_help_imports_nothing_heavy():
    code = "import sys, bilevel_cli.app; print({'pyomo', 'numpy', 'pandas', 'matplotlib', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
