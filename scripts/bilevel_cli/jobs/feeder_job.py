"""`bilevel feeder`: from its options to a run, and from the outcome to the terminal and the result folder."""

from dataclasses import dataclass, replace
from pathlib import Path

from rich.console import RenderableType
from rich.text import Text

import bilevel as bl
from bilevel_cli.output import layout
from bilevel_cli.output.terminal import print_warnings, showing_progress
from bilevel_cli.run import CHECKPOINT, Run, default_folder, short_name
from formulations import feeder
from formulations.feeder import records
from formulations.feeder.outcome import FeederOutcome
from formulations.feeder.reporting import charts, listings, pages
from formulations.report.folder import last_run

_RUNS = {"pareto": feeder.plan_pareto, "fuzzy": feeder.plan_fuzzy}


@dataclass(frozen=True)
class Request:
    search: str
    source: str
    evaluate: Path | None
    seed: int
    sizes: dict[str, int | None]
    """What replaces the study's population and generations."""
    out: Path | None
    as_json: bool


def plan(request: Request, effort: feeder.Effort) -> int:
    search, given = request.search, request.evaluate
    with Run(f"feeder {search}", request.as_json) as run:
        study, name = feeder.load_study(request.source), short_name(request.source)
        print_warnings(list(study.warnings))
        settings = getattr(study.settings, search)
        for setting, count in request.sizes.items():
            if settings and count is not None:
                setattr(settings, setting, count)
        # An evaluation has a folder of its own, so that it never replaces a front, but shares the saved searches.
        searching = request.out or default_folder(name, f"feeder-{search}")
        out = request.out or (default_folder(name, f"feeder-{search}-evaluation") if given else searching)
        most_plans = settings.population if settings and search == "pareto" and not given else 1
        run.claim_folder(out, name, records.table_names(most_plans), charts.CHARTS)
        _spare(given, out)
        effort = replace(effort, checkpoint=effort.checkpoint or searching / CHECKPOINT)
        with showing_progress() as progress:
            outcome = _RUNS[search](study, effort, evaluate=given, seed=request.seed, progress=progress)
    about = records.about(outcome, request.source, str(given) if given else None)
    has_solution = bool(outcome.chosen and None not in outcome.chosen.objectives.values())
    return run.deliver(records.record(outcome), lambda: pages.page(outcome), about, _summary(outcome), has_solution)


def _spare(given: Path | None, out: Path) -> None:
    if given and given.resolve() in {(out / name).resolve() for name in last_run(out).get("files", ())}:
        raise bl.BilevelError(
            f"{given} is among the results in {out}, which this run would replace. Name another --out."
        )


def _summary(outcome: FeederOutcome) -> RenderableType:
    status, plan = outcome.status, outcome.chosen or outcome.nearest
    parts = [layout.title(outcome.study.name, status, pages.MEANINGS[status], pages.extent(outcome))]
    parts += [*map(layout.listing, pages.choice(outcome)), Text(" ".join(pages.summary(outcome)))]
    parts += [layout.listing(listings.units(plan))] if plan else []
    parts.append(layout.aligned(pages.headlines(outcome)))
    return layout.spaced(parts, list(pages.notes(outcome)))
