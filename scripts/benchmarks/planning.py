"""Times `bilevel plan` on the built-in study, and then gives the paper's two searches the same time.

Each row is a process of its own with a new result folder, timed from start to exit. Needs Linux or macOS.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from storage import machine, measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="rts24-planning")
    study, limit = parser.parse_args().study, list[str]()
    print(f"{machine()}\n")
    print("| Method | Plan | Total, M USD | Bound | Gap | Plans evaluated | Seconds | MB |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for method in ("benders", "bga", "bpso"):
            out = Path(scratch, method)
            options = ["--method", method, "--json", "--out", out, *limit]
            result, seconds, megabytes = measure([sys.executable, "-m", "bilevel_cli", "plan", study, *options])
            limit = limit or ["--time-limit", f"{seconds:.0f}"]
            cells = [
                method,
                ", ".join(f"{unit['bus']}:{unit['size_mwh']:g}" for unit in result["plan"]) or "none",
                *("none" if result[key] is None else f"{result[key] / 1e6:.3f}" for key in ("total", "bound")),
                "" if result["gap"] is None else f"{result['gap']:.2%}",
                str(len((out / "plans.csv").read_text(encoding="utf-8").splitlines()) - 1),
                f"{seconds:.0f}",
                f"{megabytes:.0f}",
            ]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
