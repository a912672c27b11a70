"""`bilevel feeder` as a user runs it."""

import json
import signal
import subprocess
import sys

import pytest

from apart import evaluations_in, wait_for
from feeders import write_feeder


@pytest.fixture(autouse=True)
def small(tmp_path):
    return write_feeder(tmp_path / "small")


@pytest.mark.slow
def test_a_front_is_the_same_on_workers_and_resumed_and_its_plans_evaluate_to_themselves(bilevel, tmp_path):
    result = json.loads(bilevel("feeder", "pareto", "small", "--json", "--workers", 2).stdout)
    first, folder = result["plans"][0], tmp_path / "results/small-feeder-pareto"
    assert list(first["objectives"]) == ["npv_usd", "co2_saved_kg_per_year", "loss_saved_kwh_per_year"]
    assert list(first["units"][0]) == ["technology", "bus", "power_kw", "energy_kwh"]
    assert (first["feasible"], {"bus", "hour", "p_kw", "q_kvar"} <= set(first["schedule"][0])) == (True, True)
    assert all((folder / name).exists() for name in ("report.html", "front.png", "feeder.svg", "batteries.png"))

    refused = bilevel("feeder", "pareto", "small", "--evaluate", folder / first["file"], "--out", folder)
    assert (refused.returncode, "which this run would replace" in refused.stderr) == (2, True)
    (given,) = json.loads(bilevel("feeder", "pareto", "small", "--evaluate", folder / first["file"], "--json").stdout)[
        "plans"
    ]
    assert given["objectives"] == pytest.approx(first["objectives"])

    longer = [
        json.loads(bilevel("feeder", "pareto", "small", "--generations", 9, "--json", *out).stdout)
        for out in ([], ["--out", "anew"])
    ]
    assert ["saved evaluations" in " ".join(each["notes"]) for each in longer] == [True, False]
    assert longer[0]["plans"] == longer[1]["plans"]


def test_a_plan_that_breaks_a_limit_is_scored_and_told_where(bilevel, tmp_path):
    (tmp_path / "my plan.csv").write_text("Technology;Bus;Power_kW\r\nPV;4;10,5\r\n", encoding="utf-16")
    done = bilevel(
        "feeder", "fuzzy", write_feeder(tmp_path / "small", study=("0.06", "0.055")), "--evaluate", "my plan.csv"
    )
    assert (done.returncode, "Status: infeasible" in done.stdout, "10.5" in done.stdout) == (0, True, True)
    assert "Voltage is below the band at bus 3 in hour 4:" in done.stdout


@pytest.mark.slow
def test_no_feasible_plan_is_exit_code_1(bilevel, tmp_path):
    done = bilevel("feeder", "pareto", write_feeder(tmp_path / "small", study=("band = 0.05", "band = 0.001")))
    assert (done.returncode, "Least infeasible plan: Voltage is below the band" in done.stdout) == (1, True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_keeps_the_front(tmp_path):
    command = [
        sys.executable,
        "-m",
        "bilevel_cli",
        "feeder",
        "pareto",
        "small",
        "--generations",
        "100000",
        "--out",
        "out",
        "--json",
    ]
    options = {"stdout": subprocess.PIPE, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, cwd=tmp_path, **options) as run:
        wait_for(lambda: evaluations_in(tmp_path / "out") >= 8)
        run.send_signal(signal.SIGINT)
        result = json.loads(run.communicate(timeout=120)[0])
    assert (run.returncode, result["status"], result["notes"][0]) == (0, "feasible", "Interrupted.")
