"""What differs on Windows, simulated: code pages, unwritable folders, open files and parent processes."""

import errno
import io
import locale
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import bilevel as bl
from apart import is_gone, wait_for
from formulations.report import folder, named_file


def test_an_explanation_and_an_example_can_be_printed_into_a_file(monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda *_: "cp1252")
    file = io.TextIOWrapper(written := io.BytesIO(), "cp1252", write_through=True)
    print(bl.explain(bl.gallery["bard-1988"].build(), big_m=False), *bl.gallery.values(), file=file)
    text = written.getvalue().decode("cp1252")
    assert "<=" in text and "mu" in text and "-22" in text and "\\u" not in text


@pytest.mark.slow
def test_the_command_spells_out_what_the_code_page_lacks():
    program = "from bilevel_cli.process import guarded\nwith guarded(): print('\\u221222 \\u2264 \\u03bb \\xd7')"
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert run.stdout.decode("cp1252").strip() == "-22 <= lambda ×"


@pytest.mark.parametrize(
    "write",
    [
        lambda place: folder.check_writable(place, ["table.csv"]),
        lambda place: named_file.check_writable(place / "kkt.txt"),
        lambda place: bl.formats.write(bl.gallery["mersha-dempe-2006"].build(), place / "model.aux"),
    ],
)
def test_an_unwritable_folder_is_tried_once(write, tmp_path, monkeypatch):
    """Windows denies the new file, though it calls the folder writable. Python's tempfile then tries other names."""
    tries = []

    def deny(path, *_, **__):
        tries.append(path)
        assert len(tries) < 5
        raise PermissionError(errno.EACCES, "Access is denied")

    class WindowsOs:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    with monkeypatch.context() as patch, pytest.raises(bl.BilevelError, match="Access is denied"):
        patch.setattr("tempfile._os", WindowsOs())
        patch.setattr(os, "open", deny)
        patch.setattr(os, "mkdir", deny)
        write(tmp_path)


def test_a_file_that_is_open_in_another_program_is_refused_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "result.json").write_text('{"versions": {"bilevel": "0.1.0"}, "files": ["table.csv"]}')
    (tmp_path / "table.csv").touch()
    opened = Path.open

    def as_beside_excel(path, mode="r", *arguments, **options):
        if path.name == "table.csv" and mode not in ("r", "rb"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, mode, *arguments, **options)

    folder.check_writable(tmp_path, ["table.csv"])
    monkeypatch.setattr(Path, "open", as_beside_excel)
    with pytest.raises(bl.BilevelError, match=r"table\.csv is open.*Close the file"):
        folder.check_writable(tmp_path, ["table.csv"])
    with pytest.raises(bl.BilevelError, match="Close the file"):
        named_file.check_writable(tmp_path / "table.csv")


_PARENT = """
import os, time
from bilevel.parallel.processes import process_pool

def keep_the_parents_number():
    parent = os.getppid()
    os.getppid = lambda: parent
    return os.getpid()

with process_pool(1) as pool:
    print(pool.submit(keep_the_parents_number).result(), flush=True)
    time.sleep(600)
"""


@pytest.mark.slow
def test_a_worker_ends_with_a_killed_parent_though_it_keeps_that_parents_number():
    with subprocess.Popen([sys.executable, "-c", _PARENT], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    wait_for(lambda: is_gone(worker))
