"""Checks an installed copy: that it is whole, and that its command does the main job in an empty folder.

Run it with the Python of the environment to check: .venv/bin/python scripts/checks/installed.py
"""

import json
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = "bilevel", "formulations", "networks", "scripts/bilevel_cli"
PROFIT_USD = 7527.78


def missing() -> list[str]:
    """Every file of the packages must ship, as data files are read only when some run needs them."""
    installed, absent = Path(sysconfig.get_path("purelib")), []
    for package in (ROOT / name for name in PACKAGES):
        files = {file for file in package.rglob("*") if file.is_file() and "__pycache__" not in file.parts}
        names = (file.relative_to(package.parent) for file in sorted(files | {package / "py.typed"}))
        absent += [f"{name} is not installed." for name in names if not (installed / name).is_file()]
    return absent


def main_job() -> list[str]:
    with tempfile.TemporaryDirectory(prefix="café study ") as folder:
        subprocess.run([Path(sysconfig.get_path("scripts"), "bilevel"), "storage"], cwd=folder, check=True)
        out = Path(folder, "results", "rts24-market-storage")
        result = json.loads((out / "result.json").read_text(encoding="utf-8"))
        wanted = {*result["files"], "report.html", "schedule.png", "network.svg"}
        faults = [f"{name} was not written." for name in sorted(wanted) if not (out / name).is_file()]
    if result["status"] != "optimal" or abs(result["profit"] / PROFIT_USD - 1) > 1e-4:
        faults.append(f"The main job ended {result['status']} at {result['profit']}, not optimal at {PROFIT_USD}.")
    return faults


if __name__ == "__main__":
    sys.exit("\n".join(missing() or main_job()) or None)
