"""Shows how the main job grows from one day to ten that differ, and what the command then returns in a limited time.

Each figure comes from a process of its own. Needs Linux or macOS.
"""

import argparse
import json
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

from storage import VARIANTS, machine, measure, write_variant

_DAYS = 1, 10
_LOWEST = {"demand": 0.9, "wind": 0.7}  # of the factor on a later day's profile


def write_days(days: int, folder: Path) -> None:
    """The built-in day comes first. Each later one has its demand and its wind scaled down at random."""
    import numpy as np
    import pandas as pd

    write_variant(VARIANTS[0], folder)
    day, draw = pd.read_csv(folder / "profiles.csv"), np.random.default_rng(0)
    later = [
        day.assign(hour=day.hour + number * len(day), **{c: day[c] * draw.uniform(_LOWEST[c], 1) for c in _LOWEST})
        for number in range(1, days)
    ]
    pd.concat([day, *later]).to_csv(folder / "profiles.csv", index=False)


def _steps(folder: str, tracing: bool) -> dict[str, float]:
    """Each step's seconds or, if `tracing`, the most MB that it has allocated at once. Tracing slows it down."""
    import bilevel as bl
    from formulations.market import load_study, model

    figures = {}

    def run(name: str, step: Callable[[], Any]) -> Any:
        if tracing:
            tracemalloc.start()
        began, value = time.perf_counter(), step()
        figures[name] = tracemalloc.get_traced_memory()[1] / 1e6 if tracing else time.perf_counter() - began
        tracemalloc.stop()
        return value

    study = run("Reading the study", lambda: load_study(folder))
    m = run("Building the model", lambda: model.strategic(study))
    run("Reformulating it", lambda: bl.reformulate(m, "kkt"))
    return figures


def _growth(folders: list[Path], repeats: int) -> None:
    def figures(folder: Path, what: str) -> dict[str, Any]:
        return measure([sys.executable, __file__, "--measure", what, folder])[0]

    runs = [[figures(folder, "seconds") for _ in range(repeats)] for folder in folders]
    memory = [figures(folder, "memory") for folder in folders]
    print(f"| Step | {' | '.join(f'{24 * days} hours' for days in _DAYS)} | Growth |\n|---|--:|--:|--:|")
    for step in memory[0]:
        seconds, megabytes = [min(run[step] for run in own) for own in runs], [each[step] for each in memory]
        cells = [f"{s:.2f} s, {mb:.1f} MB" for s, mb in zip(seconds, megabytes, strict=True)]
        growth = f"{seconds[1] / seconds[0]:.1f} in time, {megabytes[1] / megabytes[0]:.1f} in memory"
        print(f"| {step} | {' | '.join(cells)} | {growth} |", flush=True)


def _solves(folders: list[Path], limits: list[float]) -> None:
    print("\n| Hours | Time limit | Status | Certificate | Profit | Bound | Seconds | MB |")
    print("|--:|--:|---|---|--:|--:|--:|--:|")
    for days, folder, own in zip(_DAYS, folders, (limits[:1], limits), strict=True):
        for limit in own:
            options = ["--json", "--time-limit", str(limit), "--out", folder / f"out-{limit}"]
            result, seconds, megabytes = measure([sys.executable, "-m", "bilevel_cli", "storage", folder, *options])
            verdict = [result["status"], "passed" if result["certificate"]["passed"] else "none"]
            money = ["none" if result[key] is None else f"{result[key]:,.2f}" for key in ("profit", "bound")]
            cells = [str(24 * days), f"{limit:g}", *verdict, *money, f"{seconds:.1f}", f"{megabytes:.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limits", type=float, nargs="+", default=[30, 60], help="seconds (default 30 60)")
    parser.add_argument("--repeats", type=int, default=3, help="of each step; the fastest counts (default 3)")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(_steps(options.measure[1], tracing=options.measure[0] == "memory")))
        return
    print(f"{machine()}\n")
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, str(days)) for days in _DAYS]
        for days, folder in zip(_DAYS, folders, strict=True):
            write_days(days, folder)
        _growth(folders, options.repeats)
        _solves(folders, options.time_limits)


if __name__ == "__main__":
    main()
