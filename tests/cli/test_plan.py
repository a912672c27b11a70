"""`bilevel plan` as a user runs it: alone, killed and resumed, and on a real Dask cluster on the loopback address."""

import json
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from apart import evaluations_in, wait_for
from planning_studies import day_cost, write_planning

LONG = "--method", "bga", "--exact-search", "--runs", 1, "--iterations", 6, "--population", 4, "--scenarios", 3
"""Some dozens of solves."""


@pytest.fixture(autouse=True)
def small(tmp_path):
    return write_planning(tmp_path / "small")


@pytest.fixture
def start(tmp_path):
    """Starts Python modules, which do not outlive the test."""
    with ExitStack() as stack:

        def run(*arguments, **options):
            options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
            process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], cwd=tmp_path, text=True, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield run


@pytest.fixture(scope="module")
def local_answer(tmp_path_factory):
    folder = write_planning(tmp_path_factory.mktemp("local") / "small")
    command = [sys.executable, "-m", "bilevel_cli", "plan", "small", *map(str, LONG), "--json"]
    return json.loads(subprocess.run(command, cwd=folder.parent, capture_output=True, check=True).stdout)


def answer(result):
    return [result[key] for key in ("plan", "total", "days")]


def test_a_search_prints_its_plan_and_writes_the_contracts_keys(bilevel, small, tmp_path):
    done, out = bilevel("plan", "small"), tmp_path / "results" / "small-plan"
    assert (done.returncode, done.stderr) == (0, "")
    assert "Status: optimal" in done.stdout
    result = json.loads((out / "result.json").read_text())
    assert result["plan"] == [{"bus": 3, "size_mwh": 60}]
    assert result["days"] == pytest.approx({day: day_cost(small, day, {3: 60}) for day in ("calm", "busy")}, rel=1e-3)
    assert result["operation"] == pytest.approx(200 * result["days"]["calm"] + 165 * result["days"]["busy"])
    assert result["bound"] <= result["total"] == pytest.approx(result["investment"] + result["operation"])
    assert all((out / name).stat().st_size for name in ("report.html", "plan.csv", "cost.png", *result["files"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--case", 8], "cases are 1 to 7"),
        (["--case", 3, "--method", "bga"], "Case 3 is 'BPSO', which --method would change"),
        (["--runs", 2], "--runs belongs to --method bga or bpso"),
        (["--sweep", "ten"], "--sweep is 'ten'"),
        (["--evaluate", "3:25"], "offers only 20, 40, 60"),
    ],
)
def test_bad_options_end_with_their_cause_and_no_folder(bilevel, tmp_path, options, cause):
    done = bilevel("plan", "small", *options)
    assert (done.returncode, cause in done.stderr, (tmp_path / "results").exists()) == (2, True, False)


@pytest.mark.slow
def test_a_killed_run_resumes_without_repeating_and_a_changed_study_starts_anew(bilevel, start, small, local_answer):
    out = small.parent / "out"
    run = start("bilevel_cli", "plan", "small", *LONG, "--out", out, "--workers", 2)
    wait_for(lambda: evaluations_in(out) >= 8)
    run.kill()
    run.wait()
    with closing(sqlite3.connect(out / "evaluations.sqlite")) as file:
        (before,) = file.execute("SELECT count(*) FROM answers").fetchone()
    needed = local_answer["solves"]["exact"]
    assert 8 <= before < needed
    resumed = json.loads(bilevel("plan", "small", *LONG, "--out", out, "--json").stdout)
    assert (resumed["solves"]["exact_reused"], resumed["solves"]["exact"]) == (before, needed - before)
    assert answer(resumed) == answer(local_answer)
    write_planning(small, generators=("200,10,", "200,11,"))
    changed = json.loads(
        bilevel("plan", "small", "--evaluate", "none", "--scenarios", 3, "--out", out, "--json").stdout
    )
    assert (changed["solves"]["exact_reused"], changed["solves"]["exact"]) == (0, 6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_returns_the_best_plan_so_far(start, tmp_path):
    options = {"stdout": subprocess.PIPE, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    run = start(
        "bilevel_cli", "plan", "small", *LONG[:3], "--runs", 1000, "--scenarios", 3, "--out", "out", "--json", **options
    )
    wait_for(lambda: evaluations_in(tmp_path / "out") >= 8)
    run.send_signal(signal.SIGINT)
    result = json.loads(run.communicate(timeout=60)[0])
    assert (run.returncode, result["status"], result["notes"][0]) == (0, "feasible", "Interrupted.")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_answer(start, tmp_path, local_answer):
    from distributed import Client

    loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    start("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", file := tmp_path / "scheduler.json")
    wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    workers = [start("dask", "worker", address, *loopback, "--no-nanny", "--nthreads", 1) for _ in range(2)]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        run = start("bilevel_cli", "plan", "small", *LONG, "--scheduler", address, "--out", "out", "--json", **pipes)
        wait_for(lambda: evaluations_in(tmp_path / "out") >= 8)
        workers[0].kill()
        before = evaluations_in(tmp_path / "out")
        output, errors = run.communicate(timeout=120)
        (by_the_other,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert (run.returncode, "warning" in errors) == (0, False)
    assert answer(json.loads(output)) == answer(local_answer)
    assert by_the_other >= local_answer["solves"]["exact"] - before - 2 > 0


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_refused(bilevel):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        done = bilevel("plan", "small", "--scheduler", address)
    assert (done.returncode, done.stderr.startswith(f"error: The scheduler {address} does not answer")) == (2, True)
