"""A Python that has PAO 1.0.2, which needs an old NumPy and so an environment of its own."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_PACKAGES = "pao==1.0.2", "numpy==1.26.4", "pyutilib", "six"


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pao-python", type=Path, help="a Python that has PAO; by default one is made for the run")


@contextmanager
def pao_python(given: Path | None) -> Iterator[Path]:
    if given:
        yield given
        return
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "bin/python")
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *_PACKAGES], check=True)
        yield python
