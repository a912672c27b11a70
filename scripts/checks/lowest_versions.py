"""Prints the lowest versions that `pyproject.toml` allows, as a file of constraints for pip.

Run: python scripts/checks/lowest_versions.py > lowest.txt && pip install -c lowest.txt ".[test]"
"""

import re
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[2] / "pyproject.toml"


def pin(requirement: str) -> str:
    floor = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,.*)?", requirement)
    if not floor:
        raise SystemExit(f"{requirement} states no lowest version. Write it as NAME>=VERSION.")
    return f"{floor[1]}=={floor[2]}"


def main() -> None:
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]
    extras = [each for extra in project["optional-dependencies"].values() for each in extra]
    # The tests need a later Pyomo than the product does, so an extra's version overrides.
    pins = {pin(each).partition("==")[0]: pin(each) for each in project["dependencies"] + extras}
    print("\n".join(sorted(pins.values())))


if __name__ == "__main__":
    main()
