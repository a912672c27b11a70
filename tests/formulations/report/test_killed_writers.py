"""Writers that are really killed, that really run out of room, or that meet each other in one folder."""

import json
import multiprocessing
import os
import shutil
import signal
import sys
from itertools import count

import pandas as pd
import pytest

import bilevel as bl
from formulations.report import named_file
from formulations.report.folder import Record, as_json, check_writable, holds_results, write

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs signals"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]
USERS = {"notes.txt": b"mine", "evaluations.sqlite": b"saved", "plans/mine.csv": b"mine", ".writing-notes/a": b"mine"}
CHANGES = ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir")


def results(run, *tables, size=1):
    """What to write, and all the files that this should give."""
    frames = {name: pd.DataFrame({"run": [run] * size}) for name in tables}
    record = Record({"run": run}, frames, {"same.svg": b"in every run"})
    text = as_json(record, {})
    files = {f"{name}.csv": ("run\n" + f"{run}\n" * size).encode() for name in tables}
    return (record, text), {**files, "same.svg": b"in every run", "result.json": f"{text}\n".encode()}


FIRST, OLD = results("first", "prices", "gone", "plans/plan-001")
SECOND, NEW = results("second", "prices", "plans/plan-001", "more/plan-002")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def visible(folder):
    return {name: each for name, each in contents(folder).items() if name not in USERS and not name.startswith(".")}


def started(job):
    process = multiprocessing.get_context("fork").Process(target=job, daemon=True)
    process.start()
    return process


def exit_code(process):
    process.join(120)
    return process.exitcode


def signalled(job, step, number=signal.SIGKILL):
    """Whether the job came to that many operations on files. It gets the signal just before the last."""

    def run():
        steps = count()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        sys.addaudithook(lambda event, _: event in CHANGES and next(steps) == step and os.kill(os.getpid(), number))
        job()

    code = exit_code(started(run))
    assert code in (0, -number)
    return code != 0


@pytest.fixture
def fresh(tmp_path):
    def make():
        shutil.rmtree(folder := tmp_path / "out", ignore_errors=True)
        for name, content in (OLD | USERS).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder

    return make


def kill_between_the_renames(fresh):
    folder = fresh()

    def run():
        last = folder / "result.json"
        sys.addaudithook(
            lambda event, paths: (
                event == "os.rename" and str(paths[1]) == str(last) and signal.raise_signal(signal.SIGKILL)
            )
        )
        write(folder, *SECOND)

    assert exit_code(started(run)) == -signal.SIGKILL
    assert visible(folder).keys() == NEW.keys() - {"result.json"}
    return folder


def test_a_kill_at_any_step_never_mixes_two_runs_and_the_next_run_finds_one_of_them_whole(fresh):
    seen = set()
    for step in count():
        folder = fresh()
        if not signalled(lambda folder=folder: write(folder, *SECOND), step):
            break
        left = visible(folder)
        assert left.items() <= OLD.items() or left.items() <= NEW.items()
        assert left in (OLD, NEW) or "result.json" not in left
        seen.add("old" if left == OLD else "new" if left == NEW else "between")
        check_writable(folder, SECOND[0].files)
        assert contents(folder) == (NEW if left == NEW else OLD) | USERS
        assert not list(folder.glob(".bilevel*"))
    assert seen == {"old", "between", "new"}
    assert contents(folder) == NEW | USERS


def test_a_repair_may_be_killed_too(fresh, tmp_path):
    damaged = kill_between_the_renames(fresh)
    for step in count():
        folder = shutil.copytree(damaged, tmp_path / str(step))
        killed = signalled(lambda folder=folder: holds_results(folder), step)
        assert holds_results(folder)
        assert contents(folder) == OLD | USERS
        if not killed:
            break
    assert step > len(OLD) + len(NEW)


def test_a_repair_keeps_what_the_user_has_saved_since_the_kill(fresh):
    folder = kill_between_the_renames(fresh)
    (folder / "prices.csv").write_bytes(b"edited")
    assert holds_results(folder)
    assert contents(folder) == OLD | USERS | {"prices.csv": b"edited"}


def test_a_request_to_end_waits_for_the_renames(fresh):
    for step in count(step=3):
        folder = fresh()
        if not signalled(lambda folder=folder: write(folder, *SECOND), step, signal.SIGTERM):
            break
        assert contents(folder) in (OLD | USERS, NEW | USERS)
    assert step > len(OLD) + len(NEW)


def test_a_file_that_does_not_fit_leaves_the_earlier_results(fresh):
    import resource

    folder, (large, _) = fresh(), results("second", "prices", size=10_000)
    named_file.write(folder / "kkt.txt", b"earlier\n", "text")
    before = contents(folder)

    def run():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5_000, 5_000))
        with pytest.raises(bl.BilevelError, match=r"File too large.*Make room"):
            write(folder, *large)
        with pytest.raises(bl.BilevelError, match="File too large"):
            named_file.write(folder / "kkt.txt", b"x" * 10_000, "text")

    assert exit_code(started(run)) == 0
    assert contents(folder) == before


def test_runs_that_write_at_once_take_turns(fresh):
    folder = fresh()
    writers = [started(lambda run=run: [write(folder, *run) for _ in range(15)]) for run in (FIRST, SECOND) * 2]
    assert [exit_code(writer) for writer in writers] == [0] * 4
    last = json.loads((folder / "result.json").read_text())["run"]
    assert contents(folder) == {"first": OLD, "second": NEW}[last] | USERS
