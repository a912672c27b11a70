"""Runs one command: solve, save, print. Each job returns its exit code."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import bilevel as bl
from bilevel_cli import summaries
from bilevel_cli.terminal import console, showing_progress
from formulations import market
from formulations.market import records
from formulations.report import folder

ANSWER, NO_ANSWER = 0, 1


@dataclass(frozen=True)
class Request:
    study: str
    network: str
    solver: str | None
    time_limit: float | None
    gap: float
    seed: int
    out: Path | None
    as_json: bool


@dataclass(frozen=True)
class _Job:
    command: str
    solve: Callable[..., Any]
    record: Callable[[Any], folder.Record]
    tables: tuple[str, ...]
    summarise: Callable[[str, Any], Any]


def storage(request: Request) -> int:
    tables = records.STORAGE_TABLES
    return _run(_Job("storage", market.solve_storage, records.storage_record, tables, summaries.storage), request)


def clear(request: Request) -> int:
    tables = records.CLEARING_TABLES
    return _run(_Job("clear", market.clear, records.clearing_record, tables, summaries.clearing), request)


def solvers(as_json: bool) -> None:
    known = bl.available_solvers()
    if as_json:
        print(json.dumps({"solvers": [asdict(solver) for solver in known]}, indent=1))
    else:
        console().print(summaries.solvers(known))


def _run(job: _Job, request: Request) -> int:
    began = time.perf_counter()
    options = {"solver": request.solver, "time_limit": request.time_limit, "gap": request.gap}
    try:
        study = market.load_study(request.study)
        for warning in study.grid.warnings():
            print(f"warning: {warning}", file=sys.stderr)
        out = request.out or Path("results", f"{Path(request.study).resolve().name}-{job.command}")
        folder.check_writable(out, job.tables)
        with showing_progress() as progress:
            outcome = job.solve(study, **options, progress=progress)
    except KeyboardInterrupt:
        print("Interrupted before there was an answer.", file=sys.stderr)
        return NO_ANSWER
    record, answered = job.record(outcome), outcome.result.objective is not None
    run = {
        "command": job.command,
        "study": {
            "source": request.study,
            **study.settings.model_dump(),
            "name": study.name,
            "warnings": study.grid.warnings(),
        },
        "settings": {"network": request.network, **options, "seed": request.seed},
        "seconds": time.perf_counter() - began,
    }
    text = folder.as_json(record, run)
    if request.as_json:
        print(text)
    else:
        console().print(job.summarise(study.name, outcome))
    if answered or not folder.holds_results(out):
        removed = folder.write(out, record, text)
        ending = f"{'Results are' if answered else 'The record of this run is'} in {out} ({run['seconds']:.1f} s)."
        ending += f" Removed from the earlier run: {', '.join(removed)}." * bool(removed)
    else:
        ending = f"There is no answer, so the earlier results in {out} are kept."
    print(ending, file=sys.stderr if request.as_json else sys.stdout)
    return ANSWER if answered else NO_ANSWER
