"""Times `bilevel --help` from start to exit, beside Python doing nothing and Python importing the engine."""

import argparse
import statistics
import subprocess
import sys
import time

from storage import machine

_ROWS = [
    ("`python -c pass`", ["-c", "pass"], ""),
    ("`bilevel --help`", ["-m", "bilevel_cli", "--help"], "0.3"),
    ("`bilevel storage --help`", ["-m", "bilevel_cli", "storage", "--help"], "0.3"),
    ("`import bilevel`", ["-c", "import bilevel"], ""),
]


def _seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="the median counts (default 7)")
    repeats = parser.parse_args().repeats
    print(f"{machine()}\n\n| Command | Seconds | Target |\n|---|--:|--:|")
    for name, arguments, target in _ROWS:
        print(f"| {name} | {statistics.median(_seconds(arguments) for _ in range(repeats)):.2f} | {target} |")


if __name__ == "__main__":
    main()
