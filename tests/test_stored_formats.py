"""The stored sample of each file format still opens, and means what it meant. The answers are derived by hand."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bilevel as bl
from formulations import feeder, market, planning

STORED = Path(__file__).parent / "stored"
WITHOUT_STORAGE = 365 * (400 + 800 + 1000 + 100)
"""Demand is 40 and then 100 MW. The peaker starts for the last 20."""
WITH_STORAGE = 365 * 1400 + 1.1 * 40 * 1000
"""The storage moves those 20 MW to the first hour, and is paid off in a year at 10 %."""


def run(*arguments):
    command = [sys.executable, "-m", "bilevel_cli", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def earlier(name, tmp_path):
    """A copy of a result folder and its `result.json`, with stand-ins for the page and figures, and a user's file."""
    folder = Path(shutil.copytree(STORED / "earlier" / name, tmp_path / name))
    result = json.loads((folder / "result.json").read_text("utf-8"))
    for file in [*(() if "sha256" in result else result["files"]), "mine.txt"]:  # a checksum would tell a stand-in
        if not (folder / file).exists():
            (folder / file).write_text("earlier")
    return folder, result


def keys(content, path=""):
    """Every key of a JSON object, with those around it."""
    if isinstance(content, dict):
        return {key for name, inner in content.items() for key in {f"{path}.{name}"} | keys(inner, f"{path}.{name}")}
    return {key for inner in content for key in keys(inner, path)} if isinstance(content, list) else set()


def assert_replaced(folder, before, after):
    """By results that still have every file, key and column. The user's file stays."""
    assert after["format"] == before["format"] == 1
    assert keys(before) - keys(after) == set()
    assert {name for name in before["files"] if not name.startswith("plans/")} - set(after["files"]) == set()
    untouched = [file.name for file in folder.iterdir() if file.is_file() and file.read_bytes() == b"earlier"]
    assert untouched == ["mine.txt"]
    for table in (STORED / "earlier" / folder.name).glob("*.csv"):
        old, new = (file.read_text("utf-8").splitlines()[0].split(",") for file in (table, folder / table.name))
        assert new[: len(old)] == old


@pytest.mark.parametrize("name", ["market", "workbook"])
def test_a_market_study(name):
    # Less wind and sun, demand is 40 and then 100 MW. The owner moves 20 MWh from a price of 10 to one of 50.
    outcome = market.solve_storage(market.load_study(STORED / name))
    assert outcome.result.status == "optimal"
    assert outcome.result.objective == pytest.approx(20 * (50 - 10) - 2 * 20)
    assert outcome.no_storage.dispatch.operator_cost == pytest.approx(2 * 5 + 400 + 800 + 1000)


def test_a_study_with_a_case():
    # The cheap unit can ramp only from 40 to 70 MW.
    assert market.clear(market.load_study(STORED / "case")).dispatch.operator_cost == pytest.approx(400 + 700 + 1500)


def test_a_planning_study():
    outcome = planning.plan_storage(planning.load_study(STORED / "planning"))
    assert (outcome.result.status, outcome.plan) == ("optimal", {2: 40})
    assert outcome.result.objective == pytest.approx(WITH_STORAGE)
    assert outcome.no_storage.cost_usd == pytest.approx(WITHOUT_STORAGE)


def test_a_feeder_study():
    study = feeder.load_study(STORED / "feeder")
    assert (len(study.profiles), len(study.history), study.warnings) == (24, 48, ())
    assert (study.settings.pareto.pv.buses, study.settings.fuzzy.battery.efficiency) == ([2], 0.9)
    # A current of 1 pu through 0.1 pu leaves 0.9 pu of voltage, and so of power.
    flow = study.feeder().flow(study.feeder().demand_kva)
    assert (abs(flow.voltage_pu[1]), flow.loss_kva.real) == pytest.approx((0.9, 100))


def test_a_feeder_plan():
    # The turbine gives 100 kW in every hour, at 500 kg of CO2 a MWh.
    outcome = feeder.plan_pareto(feeder.load_study(STORED / "feeder"), evaluate=STORED / "feeder-plan.csv")
    assert outcome.chosen.objectives["co2_saved_kg_per_year"] == pytest.approx(0.1 * 8760 * 500)


def test_a_plan_that_a_feeder_search_saved_keeps_its_objectives():
    folder = STORED / "earlier" / "feeder"
    saved = json.loads((folder / "result.json").read_text("utf-8"))["plans"][-1]
    outcome = feeder.plan_pareto(feeder.load_study(STORED / "feeder"), evaluate=folder / saved["file"])
    assert outcome.chosen.objectives == pytest.approx(saved["objectives"])


@pytest.mark.parametrize(("name", "published"), [("moore", -22), ("written", 102)])
def test_an_instance(name, published):
    result = bl.solve(bl.formats.read(STORED / "mps-aux" / f"{name}.aux"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(published))


def test_saved_evaluations_are_reused(tmp_path):
    checkpoint = shutil.copy(STORED / "earlier" / "plan" / "evaluations.sqlite", tmp_path)
    outcome = planning.plan_storage(
        planning.load_study(STORED / "planning"), effort=planning.Effort(checkpoint=checkpoint)
    )
    assert (outcome.solves["exact"], outcome.solves["exact_reused"]) == (0, 2)
    assert outcome.solves["relaxed_reused"] > 0
    assert outcome.result.objective == pytest.approx(WITH_STORAGE)


@pytest.mark.parametrize(
    ("command", "source"),
    [
        pytest.param("storage", "market", marks=pytest.mark.slow),
        ("solve", "mps-aux/moore.aux"),
        pytest.param("feeder pareto", "feeder", marks=pytest.mark.slow),
    ],
)
def test_a_result_folder_is_replaced(command, source, tmp_path):
    folder, before = earlier(command.split()[0], tmp_path)
    assert_replaced(folder, before, run(*command.split(), STORED / source, "--out", folder))


@pytest.mark.slow
def test_another_command_removes_the_earlier_files_and_no_others(tmp_path):
    folder, _ = earlier("storage", tmp_path)
    after = run("solve", STORED / "mps-aux" / "moore.aux", "--out", folder)
    assert {file.name for file in folder.iterdir() if file.is_file()} == {"result.json", "mine.txt", *after["files"]}


@pytest.mark.slow
def test_a_planning_folder_is_extended(tmp_path):
    folder, before = earlier("plan", tmp_path)
    after = run("plan", STORED / "planning", "--case=4", "--out", folder)
    assert_replaced(folder, before, after)
    totals = {row["case"]: row["total_usd"] for row in after["cases"]}
    assert totals == pytest.approx({1: WITHOUT_STORAGE, 4: WITH_STORAGE})
    assert after["solves"]["exact"] == 0
