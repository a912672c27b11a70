"""Times `bilevel storage` on a study with several owners, and confirms each regret by a solve of its own.

Each owner's problem is built afresh as a model with one leader, with the other owners' schedules taken from
`result.json` as plain numbers. The exit code is 1 if a target is missed or a stated regret is beaten.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import bilevel as bl
from formulations.grid.storage import add_storage
from formulations.market import load_study, model
from formulations.market.study import MarketStudy

_TARGET_SECONDS, _TARGET_REGRET = 300.0, 0.02
_ROUNDING = 1e-6  # of a profit


def best_alone(study: MarketStudy, units: list[str], schedule: pd.DataFrame) -> bl.Result:
    own = replace(study.grid, storage=study.grid.storage[study.grid.storage.unit.isin(units)])
    m = pyo.ConcreteModel()
    m.storage = pyo.Block(rule=lambda b: add_storage(b, own))
    held = {(row.unit, row.hour): row.discharge_mw - row.charge_mw for row in schedule.itertuples()}
    m.market = bl.Follower()
    model.add_market(m.market, study, "dc", held | dict(m.storage.output_mw.items()))
    m.profit = pyo.Objective(expr=model.profit(m.storage, m.market, own), sense=pyo.maximize)
    return bl.solve(m, gap=1e-6)


def confirmed(study: MarketStudy, owner: dict[str, Any], schedule: pd.DataFrame) -> bool:
    alone, profit, stated = best_alone(study, owner["units"], schedule), owner["profit"], owner["regret"]
    if alone.status != "optimal" or alone.objective is None or stated is None:
        print(f"| {owner['owner']} | {profit:,.2f} | {stated} | {alone.status} | | {alone.seconds:.1f} |")
        return False
    regret, size = alone.objective - profit, max(1.0, abs(profit))
    figures = f"{profit:,.2f} | {stated:,.2f} | {regret:z,.2f} | {regret / size:z.3%} | {alone.seconds:.1f}"
    print(f"| {owner['owner']} | {figures} |")
    return bool(-_ROUNDING * size <= regret <= stated + _ROUNDING * size and stated <= _TARGET_REGRET * size)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="rts24-market-2owners")
    parser.add_argument("--seed", default="0")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        command = ["storage", arguments.study, "--seed", arguments.seed, "--json", "--out", folder]
        began = time.perf_counter()
        done = subprocess.run([sys.executable, "-m", "bilevel_cli", *command], stdout=subprocess.PIPE, check=True)
        seconds = time.perf_counter() - began
    result, study = json.loads(done.stdout), load_study(arguments.study)
    if not result["owners"]:
        parser.error(f"{arguments.study} has one owner, so there is no game.")
    print(f"{arguments.study}: {result['status']} in {seconds:.1f} s\n")
    print("| Owner | Profit | Stated regret | Regret by its own solve | Share of profit | Seconds |")
    print("|---|--:|--:|--:|--:|--:|")
    verdicts = [confirmed(study, owner, pd.DataFrame(result["schedule"])) for owner in result["owners"]]
    passed = all(verdicts) and seconds <= _TARGET_SECONDS
    print(f"\n{'Met' if passed else 'Missed'}: {_TARGET_SECONDS:.0f} s, and regrets within {_TARGET_REGRET:.0%}.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
