"""Jobs in copies of the process. Each case is a program of its own, as earlier tests may have left threads."""

import subprocess
import sys
import time
from pathlib import Path

import loky
import pytest

pytestmark = pytest.mark.skipif(loky.cpu_count() < 2 or sys.platform != "linux", reason="needs two cores, and fork")

_START = """
import os, signal, sys, threading, time, warnings
from formulations.forking import copies, prepared_copies
here = os.getpid()
"""


def run(program):
    done = subprocess.run([sys.executable, "-c", _START + program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_a_copy_gives_its_value_its_warnings_and_its_error_and_ignores_ctrl_c():
    program = """
def job():
    os.kill(os.getpid(), signal.SIGINT)
    warnings.warn("careful")
    return os.getpid()

with copies() as start, warnings.catch_warnings(record=True) as caught:
    print(start(job)() != here, caught[0].message)
    try:
        start(lambda: 1 / 0)()
    except ZeroDivisionError as error:
        print(error)
"""
    assert run(program).splitlines() == ["True careful", "division by zero"]


def test_a_job_is_done_here_if_its_copy_dies_or_cannot_answer_or_another_thread_runs():
    program = """
with copies() as start:
    print(start(lambda: os.getpid() == here or os.kill(os.getpid(), signal.SIGKILL))())
    print(start(lambda: (os.getpid() == here, lambda: "not picklable"))()[0])
    threading.Thread(target=time.sleep, args=(60,), daemon=True).start()
    print(start(os.getpid)() == here)
"""
    assert run(program).split() == ["True"] * 3


def test_a_prepared_copy_takes_a_closure_and_the_job_is_done_here_if_it_cannot():
    program = """
lock = threading.Lock()
with prepared_copies(lambda: setattr(sys, "prepared", True), 2) as (first, second):
    later = "made after the fork"
    print(first(lambda: (sys.prepared, later, os.getpid() != here))(), hasattr(sys, "prepared"))
    print(second(lambda: lock and os.getpid() == here)())
with prepared_copies(lambda: os._exit(1), 1) as (lost,):
    print(lost(os.getpid)() == here)
"""
    assert run(program).splitlines() == ["(True, 'made after the fork', True) False", "True", "True"]


@pytest.mark.parametrize("ending", ["raise KeyboardInterrupt", "os._exit(0)"])
def test_a_busy_copy_does_not_outlive_its_context_or_its_parent(ending):
    program = f"""
import contextlib, multiprocessing
with contextlib.suppress(KeyboardInterrupt), copies() as start:
    start(lambda: time.sleep(600))
    print(multiprocessing.active_children()[0].pid, flush=True)
    {ending}
assert not multiprocessing.active_children()
"""
    pid, deadline = int(run(program)), time.monotonic() + 60
    while is_running(pid) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running(pid)


def test_a_copy_can_use_highs_after_it_has_started_threads_of_its_own():
    program = """
import highspy

def knapsack():
    highs = highspy.Highs()
    highs.silent()
    for name, value in (("threads", 4), ("parallel", "on"), ("presolve", "off")):
        highs.setOptionValue(name, value)
    taken = [highs.addBinary() for _ in range(3)]
    highs.addConstr(2 * taken[0] + 3 * taken[1] + 4 * taken[2] <= 6)
    highs.maximize(3 * taken[0] + 4 * taken[1] + 5 * taken[2])
    return round(highs.getObjectiveValue()), os.getpid() == here

print(*knapsack())
with copies() as start:
    print(*start(knapsack)())
"""
    assert run(program).splitlines() == ["8 True", "8 False"]
