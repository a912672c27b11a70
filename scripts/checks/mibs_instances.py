"""Solves MPS + AUX instances to their known optima, and again after writing each and reading it back.

    python scripts/checks/mibs_instances.py OPTIMA.json [NAME ...]

The file lists `instances`, each with its `name`, its `aux` files, which lie beside the list, and its `optimum`.
One whose `note` says that it is misspelt may be refused, if the refusal names a keyword and its line.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import bilevel as bl

SECONDS = 60
TOLERANCE = 1e-6


def reaches(label: str, model: Any, optimum: float) -> bool:
    result = bl.solve(model, time_limit=SECONDS)
    right = result.objective is not None and abs(result.objective - optimum) <= TOLERANCE * max(1.0, abs(optimum))
    passed = right and result.status == "optimal" and result.seconds <= SECONDS
    found = "none" if result.objective is None else f"{result.objective:.10g}"
    verdict = "" if passed else f"  FAILED: the optimum is {optimum:g}"
    print(f"{label:42} {result.status:10} {found:>8} in {result.seconds:4.1f} s{verdict}", flush=True)
    return passed


def passes(path: Path, instance: dict[str, Any]) -> bool:
    try:
        model = bl.formats.read(path)
        with tempfile.TemporaryDirectory() as folder:
            again = bl.formats.read(bl.formats.write(model, Path(folder, "again.aux")))
        labelled = {path.name: model, f"{path.name}, read back": again}
        failures = sum(not reaches(label, each, instance["optimum"]) for label, each in labelled.items())
    except bl.BilevelError as refusal:
        excused = "misspelt" in instance.get("note", "") and re.search(r"line \d+: .* is not a keyword", str(refusal))
        print(f"{path.name:42} {'refused' if excused else 'FAILED':10} {refusal}", flush=True)
        return bool(excused)
    return not failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("optima", type=Path)
    parser.add_argument("names", nargs="*", help="only these instances")
    options = parser.parse_args()
    instances = json.loads(options.optima.read_text(encoding="utf-8"))["instances"]
    if unknown := set(options.names) - {instance["name"] for instance in instances}:
        parser.error(f"{options.optima} does not list {', '.join(sorted(unknown))}")
    chosen = [instance for instance in instances if not options.names or instance["name"] in options.names]
    verdicts = [passes(options.optima.parent / name, instance) for instance in chosen for name in instance["aux"]]
    print(f"{sum(verdicts)} of {len(verdicts)} files pass.")
    return 0 if verdicts and all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
