"""The command under real signals, and with output that cannot be written."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from apart import PATIENCE, is_gone, needs_linux, wait_for
from planning_studies import write_planning
from studies import write_study

pytestmark = needs_linux
INTERRUPTED = "Interrupted before there was a solution.\n"
SIGNALLING = """
import signal, sys
from bilevel_cli.app import main

event, word, sent = sys.argv.pop(1), sys.argv.pop(1), []

def hook(name, arguments):
    if name == event and word in str(arguments[0]) and not sent:
        sent.append(True)
        signal.raise_signal(signal.SIGINT)

sys.addaudithook(hook)
main()
"""
"""The command, with a Ctrl-C when Python first reports an event about something with this word in its name."""


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def run(*arguments, python=("-m", "bilevel_cli"), **options):
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True} | options
            process = subprocess.Popen([sys.executable, *python, *arguments], cwd=tmp_path, text=True, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield run


def ended(process):
    stdout, stderr = process.communicate(timeout=PATIENCE)
    return process.returncode, stdout, stderr


def saved(folder):
    result = json.loads((folder / "result.json").read_text())
    assert {path.name for path in folder.iterdir()} == {"result.json", *result["files"]}
    return result


def test_ctrl_c_during_the_imports(start):
    assert ended(start("import", "numpy", "storage", python=("-c", SIGNALLING))) == (1, "", INTERRUPTED)


@pytest.mark.slow
def test_ctrl_c_while_a_model_is_built(start, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import signal, pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.rows = pyo.Constraint([1, 2], rule=lambda m, i: signal.raise_signal(signal.SIGINT))\n"
    )
    assert ended(start("solve", "slow.py")) == (1, "", INTERRUPTED)


@pytest.mark.slow
@pytest.mark.parametrize(("event", "word", "has_page"), [("import", "jinja2", False), ("os.rename", "writing", True)])
def test_ctrl_c_after_the_solve_loses_no_answer(start, tmp_path, event, word, has_page):
    code, stdout, stderr = ended(
        start(event, word, "solve", "bard-1988", "--out", "out", "--json", python=("-c", SIGNALLING))
    )
    assert (code, json.loads(stdout)["objective"]) == (0, pytest.approx(17, rel=1e-4))
    assert ("report.html" in saved(tmp_path / "out")["files"]) == has_page == ("interrupted" not in stderr)


@pytest.mark.slow
@pytest.mark.parametrize(("send", "name"), [(os.killpg, "SIGINT"), (os.kill, "SIGKILL")])
def test_workers_that_are_still_starting_end_with_the_command(start, tmp_path, send, name):
    write_planning(tmp_path / "small")
    process = start("plan", "small", "--workers", "2", "--method", "bga", "--exact-search", "--runs", "1000")
    command = psutil.Process(process.pid)

    def a_worker_is_importing():
        return any(
            "numpy" in Path(f"/proc/{each.pid}/maps").read_text()
            for each in command.children()[::-1]
            if is_worker(each)
        )

    wait_for(a_worker_is_importing)
    children = command.children(recursive=True)
    send(process.pid, getattr(signal, name))
    assert "Traceback" not in ended(process)[2]
    wait_for(lambda: all(map(is_gone, children)))


def is_worker(process):
    return "--process-name" in process.cmdline()


@pytest.mark.slow
def test_a_full_disk_under_standard_output_is_an_error_and_the_results_are_saved(start, tmp_path):
    with Path("/dev/full").open("w") as full:
        for arguments in (["solve", "bard-1988", "--out", "out", "--json"], ["--version"]):
            code, _, stderr = ended(start(*arguments, stdout=full))
            assert code == 2
            assert stderr.endswith("error: Standard output cannot be written (No space left on device).\n")
    assert saved(tmp_path / "out")["status"] == "optimal"


@pytest.mark.slow
def test_a_reader_that_has_left_is_no_error(start, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    process = start("solve", "bard-1988", "--out", "out", stdout=writing, stderr=writing)
    os.close(writing)
    assert (process.wait(PATIENCE), saved(tmp_path / "out")["status"]) == (0, "optimal")


@pytest.mark.slow
def test_the_studys_own_folder_may_take_the_results_but_no_file_of_it_an_explanation(bilevel, tmp_path):
    study = write_study(tmp_path / "own")
    before = {path: path.read_bytes() for path in study.iterdir()}
    assert bilevel("solve", "own", "--out", "own").returncode == 0
    refused = bilevel("explain", "own", "--out", "own/buses.csv")
    assert (refused.returncode, "would be replaced" in refused.stderr) == (2, True)
    assert {path: path.read_bytes() for path in before} == before
