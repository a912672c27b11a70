"""A user's `.py` file gives its model, or one line that says where it fails."""

import sys
from pathlib import Path

import pytest

import bilevel as bl
from bilevel_cli.inputs.sources import read_model

HEAD = "import pyomo.environ as pyo\n"
MODEL = HEAD + "model = pyo.ConcreteModel('café')\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, name="mine.py"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_model(name).model


@pytest.mark.parametrize(
    "content",
    [
        MODEL,
        HEAD + "def build(name='café'):\n    return pyo.ConcreteModel(name)\n",
        HEAD + "def build(name):\n    return pyo.ConcreteModel(name)\nmodel = build('café')\n",
        MODEL + "if __name__ == '__main__':\n    raise SystemExit\n",
        MODEL + "import argparse\nargparse.ArgumentParser().parse_args()\n",
        "from __future__ import annotations\nimport dataclasses\n@dataclasses.dataclass\nclass A:\n    a: int\n"
        + MODEL,
        MODEL.replace("\n", "\r\n").encode("utf-8-sig"),
        ("# coding: cp1252\n" + MODEL).encode("cp1252"),
    ],
)
def test_ways_to_give_a_model(content):
    assert read(content, "my models/a model.py").name == "café"


def test_neighbours_are_imported_and_the_process_is_left_as_it_was(tmp_path):
    Path("work").mkdir()
    Path("work/networks.py").write_text("NAME = 'mine'")
    before = list(sys.path), list(sys.argv), sys.modules["networks"], tmp_path
    content = (
        HEAD + "import os, networks\nos.chdir(os.path.dirname(__file__))\nmodel = pyo.ConcreteModel(networks.NAME)"
    )
    assert read(content, "work/mine.py").name == "mine"
    assert (sys.path, sys.argv, sys.modules["networks"], Path.cwd()) == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MODEL + "def f(:\n", "mine.py, line 3: SyntaxError"),
        (HEAD + "def build():\n    return 1 / 0\n", "mine.py, line 3: ZeroDivisionError: division by zero"),
        (MODEL + "import sys\nsys.exit(0)\n", "mine.py, line 4: the file ends the program, with exit(0)"),
        (MODEL + "import absent\n", "mine.py, line 3: ModuleNotFoundError: No module named 'absent'"),
        (MODEL + "import broken\n", "broken.py, line 2 (reached from mine.py, line 3): NameError"),
        (MODEL + "import bilevel\nbilevel.dual(model)\n", "mine.py, line 4: Only a Constraint has a dual"),
        (MODEL + "model.c = pyo.Constraint([7], rule=lambda m, i: {}[i])", "line 3: KeyError: 7 (Rule failed"),
        ("", "defines neither `model` nor a function `build()`"),
        (HEAD + "m = pyo.ConcreteModel()", "Add the line `model = m`"),
        (HEAD + "if __name__ == '__main__':\n    model = pyo.ConcreteModel()", "block, which is not run"),
        ("model = {}", "`model` is of type dict, but must be a Pyomo ConcreteModel"),
        (HEAD + "model = pyo.AbstractModel()", "create_instance"),
        ("\ndef build():\n    pass", "mine.py, line 2: what build() returns is None"),
        ("def build(size):\n    pass", "line 1: build() is called without arguments, so give a default to size"),
        (MODEL.encode("utf-16"), "Save it as UTF-8"),
        (MODEL.encode("cp1252"), "mine.py, line 2: this is not text in UTF-8"),
    ],
)
def test_a_file_that_fails(content, message, caplog):
    Path("broken.py").write_text("a = 1\nb = c\n")
    with pytest.raises(bl.BilevelError) as refusal:
        read(content)
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value) and not caplog.records


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("absent.py", "absent.py cannot be read"),
        ("mine", "nearest known name is 'mine.py'"),
        ("bard", "nearest known name is 'bard-1988'"),
        ("rts24", "nearest known name is 'rts24-market'"),
        ("notes.txt", "is not a .py file"),
    ],
)
def test_a_source_that_is_no_model(source, message):
    for name in ("mine.py", "notes.txt"):
        Path(name).touch()
    with pytest.raises(bl.BilevelError, match=message):
        read_model(source)
