"""The commands that take a study, and the list of solvers. Each job returns its exit code."""

import gc
import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import bilevel as bl
from bilevel_cli.inputs.sources import read_study
from bilevel_cli.output import summaries
from bilevel_cli.output.terminal import console, reserve_stdout, showing_progress
from bilevel_cli.run import Run, short_name
from formulations import market
from formulations.market import records
from formulations.market.reporting import charts, pages
from formulations.report import folder, publishing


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
    starts: int | None = None


@dataclass(frozen=True)
class _Job:
    command: str
    solve: Callable[..., Any]
    record: Callable[[Any], folder.Record]
    tables: tuple[str, ...]
    charts: tuple[str, ...]
    summarise: Callable[[str, Any], Any]


def storage(request: Request) -> int:
    files = records.STORAGE_TABLES, charts.STORAGE_CHARTS
    solve = partial(market.solve_storage, starts=request.starts, seed=request.seed)
    return _run(_Job("storage", solve, records.storage_record, *files, summaries.storage), request)


def clear(request: Request) -> int:
    files = records.CLEARING_TABLES, charts.CLEARING_CHARTS
    return _run(_Job("clear", market.clear, records.clearing_record, *files, summaries.clearing), request)


def solvers(as_json: bool) -> None:
    known = bl.available_solvers()
    if as_json:
        print(json.dumps({"solvers": [asdict(solver) for solver in known]}, indent=1))
    else:
        console(reserve_stdout()).print(summaries.solvers(known))


def _run(job: _Job, request: Request) -> int:
    gc.freeze()  # what the imports made is there to stay
    options = {
        "network": str(request.network),
        "solver": request.solver,
        "time_limit": request.time_limit,
        "gap": request.gap,
    }
    with ExitStack() as stack:
        with Run(job.command, request.as_json) as run:
            study = read_study(request.study)
            run.claim_folder(request.out, short_name(request.study), job.tables, job.charts)
            run.drawing_processes = stack.enter_context(publishing.drawing_processes())
            with showing_progress() as progress:
                outcome = job.solve(study, **options, progress=progress)
        starts = {} if request.starts is None else {"starts": request.starts}
        about = records.about(study, request.study, {**options, "seed": request.seed, **starts})
        summary, has_solution = job.summarise(study.name, outcome), outcome.result.objective is not None
        return run.deliver(job.record(outcome), lambda: pages.page(outcome), about, summary, has_solution)
