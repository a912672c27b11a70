"""Solves published MPS + AUX instances, and sets counts and times by family beside those recorded for a peer solver.

The folder holds the instances and `optima.json`. That lists for each one its `name`, `family`, `files` (the AUX file
first), `optimum`, whether that `is_proved`, and the `name`, `status` and `seconds` of the `peer`.
Every leader minimises. The exit code is 1 if a solution or a bound contradicts a known optimum, or
if only the peer proves an instance.
"""

import argparse
import json
import math
import statistics
import sys
import time
from pathlib import Path
from typing import Any

from storage import machine

import bilevel as bl

Run = dict[str, Any]
_SHIFT_SECONDS = 1.0
_LEAST_SECONDS = 0.1  # below which times count as equal in the profile
_QUICK_SECONDS = 1.0


def measure(folder: Path, case: Run, time_limit: float) -> Run:
    """The time is that of `solve`, without reading the files."""
    model, began = bl.formats.read(folder / case["files"][0]), time.perf_counter()
    result = bl.solve(model, time_limit=time_limit)
    figures = {"status": str(result.status), "objective": result.objective, "bound": result.bound}
    run = case | figures | {"seconds": round(time.perf_counter() - began, 3)}
    print(f"{run['name']:30}{run['status']:10}{run['seconds']:6.2f} s", file=sys.stderr, flush=True)
    return run


def is_false(run: Run) -> bool:
    slack = 2e-4 * max(1, abs(run["optimum"]))
    is_too_good = run["is_proved"] and run["objective"] is not None and run["objective"] < run["optimum"] - slack
    has_false_bound = run["bound"] is not None and run["bound"] > run["optimum"] + slack
    return is_too_good or has_false_bound or run["status"] in ("infeasible", "unbounded")


def mean_seconds(runs: list[Run]) -> str:
    """The shifted geometric mean."""
    times = [run["seconds"] + _SHIFT_SECONDS for run in runs]
    return f"{statistics.geometric_mean(times) - _SHIFT_SECONDS:.2f}" if times else "–"


def table(runs: list[Run]) -> str:
    lines = [
        "| Family | Instances | Peer | Proved | By the peer | Seconds | The peer's seconds | Seconds on the rest |",
        "|---|--:|---|--:|--:|--:|--:|--:|",
    ]
    families = {run["family"]: [each for each in runs if each["family"] == run["family"]] for run in runs}
    for family, members in (families | {"All": runs}).items():
        shared = [run for run in members if run["peer"]["status"] == "optimal"]
        proved = [run for run in members if run["status"] == "optimal"]
        peers = ", ".join(dict.fromkeys(run["peer"]["name"] for run in members))
        groups = shared, [run["peer"] for run in shared], [run for run in proved if run not in shared]
        cells = family, len(members), peers, len(proved), len(shared), *map(mean_seconds, groups)
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def draw_profile(runs: list[Run], file: Path) -> None:
    """The performance profile of Dolan and Moré (2002), on the instances whose peer is MibS."""
    from matplotlib.figure import Figure

    def seconds(run: Run) -> float:
        return max(run["seconds"], _LEAST_SECONDS) if run["status"] == "optimal" else math.inf

    pairs = [(seconds(run), seconds(run["peer"])) for run in runs if run["peer"]["name"] == "MibS"]
    ratios = [sorted(pair[k] / min(pair) for pair in pairs if pair[k] < math.inf) for k in (0, 1)]
    end = 1.5 * max([2.0, *ratios[0], *ratios[1]])
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for own, label, style in zip(ratios, ("bilevel", "MibS (recorded separately)"), ("-", "--"), strict=True):
        axes.step([1, *own, end], [0, *range(1, len(own) + 1), len(own)], style, where="post", label=label)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, end), ylim=(0, len(pairs) + 1), ylabel=f"Instances proved, of {len(pairs)}")
    axes.set_xlabel("Time, as a multiple of the faster solver's")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(file, dpi=150)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", help="without it, the saved measurements are reported")
    parser.add_argument("--measurements", type=Path, help="the JSON file to save them to, or to read them from")
    parser.add_argument("--picture", type=Path, help="where to draw the performance profile")
    parser.add_argument("--time-limit", type=float, default=15, help="seconds for each instance (default 15)")
    parser.add_argument("--quick", action="store_true", help="only the instances that the peer proves within 1 s")
    options = parser.parse_args()
    if options.folder:
        cases = json.loads((options.folder / "optima.json").read_text(encoding="utf-8"))
        cases = [case for case in cases if not options.quick or case["peer"]["seconds"] <= _QUICK_SECONDS]
        runs = [measure(options.folder, case, options.time_limit) for case in cases]
        saved = {"machine": machine(), "time_limit": options.time_limit, "runs": runs}
        if options.measurements:
            options.measurements.write_text(json.dumps(saved, indent=1), encoding="utf-8")
    elif options.measurements:
        saved = json.loads(options.measurements.read_text(encoding="utf-8"))
    else:
        parser.error("name the folder of the instances, or --measurements that were saved")
    runs = saved["runs"]
    print(f"{saved['machine']}\n\n{table(runs)}\n\nEach instance had {saved['time_limit']:g} s.")
    print("Times are geometric means, shifted by 1 s: on what the peer proves, and then on the rest of what we prove.")
    names = {
        "Not proved": [run["name"] for run in runs if run["status"] != "optimal"],
        "Proved only by the peer": [run["name"] for run in runs if run["status"] != run["peer"]["status"] == "optimal"],
        "False": [run["name"] for run in runs if is_false(run)],
    }
    for label, members in names.items():
        print(f"{label}: {', '.join(members) or 'none'}.")
    if options.picture:
        draw_profile(runs, options.picture)
    return int(bool(names["False"] or names["Proved only by the peer"]))


if __name__ == "__main__":
    sys.exit(main())
