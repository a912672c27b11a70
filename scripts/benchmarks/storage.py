"""Times `bilevel storage` on the main job and its variants, beside other routes to the same model.

Each row is a process of its own, timed from start to exit. Needs Linux or macOS.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_SIZES = ["energy_max_mwh", "energy_initial_mwh", "energy_final_mwh", "charge_max_mw", "discharge_max_mw"]
_COMMAND = [sys.executable, "-m", "bilevel_cli"]


@dataclass(frozen=True)
class Variant:
    name: str
    target_seconds: float | None
    study: str = "rts24-market"
    storage_factor: float = 1.0
    limit_factor: float = 1.0
    buses: tuple[int, ...] = ()
    ramps: bool = True
    cost_usd_per_mw2h: float = 0.0
    network: str = "dc"
    time_limit: float | None = None


VARIANTS = [
    Variant("Main job", 6),
    Variant("Storage halved", 6, storage_factor=0.5),
    Variant("Storage doubled", 6, storage_factor=2),
    Variant("Lines at 70 %, storage at 3, 6, 14", 8, limit_factor=0.7, buses=(3, 6, 14)),
    Variant("Lines at 70 %, storage at 1, 10, 17", 8, limit_factor=0.7, buses=(1, 10, 17)),
    Variant("Lines at 70 %, storage at 2, 15, 23", 8, limit_factor=0.7, buses=(2, 15, 23)),
    Variant("No ramps", None, ramps=False),
    Variant("Twelve units", None, study="rts24-market-12units"),
    Variant("Storage quadrupled", None, storage_factor=4),
    Variant("Quadratic costs", None, cost_usd_per_mw2h=0.01),
    Variant("118 buses", 60, study="ieee118-market", time_limit=60),
    Variant("AC market", 30, network="ac"),
    Variant("AC market, storage halved", None, storage_factor=0.5, network="ac"),
    Variant("AC market, storage doubled", None, storage_factor=2, network="ac"),
]


def write_variant(variant: Variant, folder: Path) -> None:
    import pandas as pd

    subprocess.run([*_COMMAND, "new", variant.study, folder], check=True, capture_output=True)
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in ("storage", "branches", "generators")}
    tables["storage"][_SIZES] *= variant.storage_factor
    tables["branches"]["limit_mw"] *= variant.limit_factor
    tables["generators"]["cost_usd_per_mw2h"] = variant.cost_usd_per_mw2h
    if variant.buses:
        tables["storage"]["bus"] = variant.buses
    if not variant.ramps:
        tables["generators"] = tables["generators"].drop(columns=["ramp_up_mw_per_h", "ramp_down_mw_per_h"])
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def measure(command: list[Any]) -> tuple[dict[str, Any], float, float]:
    """The JSON that a command prints, its seconds, and the peak memory of its largest process in MB."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return json.loads(output), time.perf_counter() - began, megabytes


def commands(scratch: Path, limit: float, only: str) -> Iterator[tuple[str, float | None, list[Any]]]:
    for number, variant in enumerate(VARIANTS):
        if only in variant.name:
            folder = scratch / str(number)
            write_variant(variant, folder)
            options = ["--json", "--network", variant.network, "--out", folder / "out"]
            if variant.network == "dc":  # a local search ends by itself
                options += ["--time-limit", str(min(limit, variant.time_limit or limit))]
            yield variant.name, variant.target_seconds, [*_COMMAND, "storage", folder, *options]
    for name, route in (("proved big-M", "proved"), ("textbook big-M", "textbook")):
        if only in (name := f"Main job, {name} MILP"):
            yield name, None, [sys.executable, Path(__file__).with_name("big_m.py"), route, str(limit)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each row (default 600)")
    parser.add_argument("--only", default="", help="only the rows whose name contains this")
    arguments = parser.parse_args()
    print(f"{machine()}\n")
    print("| Case | Status | Profit | Bound | Seconds | Target | MB |\n|---|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, target, command in commands(Path(scratch), arguments.time_limit, arguments.only):
            result, seconds, megabytes = measure(command)
            figures = ["none" if result[key] is None else f"{result[key]:,.2f}" for key in ("profit", "bound")]
            cells = [name, result["status"], *figures, f"{seconds:.1f}", str(target or ""), f"{megabytes:.0f}"]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
