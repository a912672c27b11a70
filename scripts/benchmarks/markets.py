"""Solves the field's usual kinds of market model with `bl.solve`, and as a textbook big-M MILP on HiGHS.

Each solve has a new process and the same time limit. Prints a Markdown table.
"""

import argparse
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import market_models as models
from big_m import textbook

import bilevel as bl


class Case(NamedTuple):
    build: Callable[[], Any]
    big_m: float
    """A round guess above the model's prices and ranges."""


CASES = {
    "Stochastic storage, 3 scenarios": Case(partial(models.stochastic_storage, 3), 2_000),
    "Stochastic storage, 10 scenarios": Case(partial(models.stochastic_storage, 10), 2_000),
    "Strategic producer, 24 hours": Case(models.strategic_producer, 2_000),
    "Retail tariff, 5 prosumers": Case(partial(models.retail_tariff, 5), 500),
    "Retail tariff, 50 prosumers": Case(partial(models.retail_tariff, 50), 500),
    "Line attack, 4 lines": Case(partial(models.line_attack, 4), 2_000),
    "Merchant siting, 4 sites, 2 days": Case(partial(models.merchant_siting, days=2, sites=4), 2_000),
    "Two-settlement operator, 10 scenarios": Case(partial(models.two_settlement, 10), 2_000),
}


def by_bilevel(case: Case, seconds: float) -> list[str]:
    result = bl.solve(case.build(), time_limit=seconds)
    return cells(result.objective, result.bound, result.seconds)


def by_big_m(case: Case, seconds: float) -> list[str]:
    solved = textbook(case.build(), seconds, case.big_m)
    return [f"{case.big_m:,}", *cells(solved["profit"], solved["bound"], solved["solver_seconds"])]


def cells(objective: float | None, bound: float | None, seconds: float) -> list[str]:
    gap = f"{100 * abs(bound - objective) / abs(objective):,.2f} %" if objective and bound is not None else ""
    return [*("none" if each is None else f"{each:z,.1f}" for each in (objective, bound)), gap, f"{seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the rows whose names contain this text")
    parser.add_argument("--time-limit", type=float, default=20.0, help="seconds for each solve")
    arguments = parser.parse_args()
    if not (names := [name for name in CASES if arguments.only.lower() in name.lower()]):
        parser.error(f"No row's name contains {arguments.only!r}. The rows are: {'; '.join(CASES)}.")
    if not arguments.time_limit > 0:
        parser.error("--time-limit must be a positive number of seconds.")

    print("| Model | `bl.solve` | Bound | Gap | Seconds | M | Big-M MILP | Bound | Gap | Seconds |")
    print("|---|" + "--:|" * 9)
    for name in names:
        row = [name]
        for solve in (by_bilevel, by_big_m):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                row += process.submit(solve, CASES[name], arguments.time_limit).result()
        print(f"| {' | '.join(row)} |", flush=True)
    print("\nThe MILP's bound holds only if M is large enough, and its point is not certified.")


if __name__ == "__main__":
    main()
