"""`bilevel plan`: from its options to a case, and from the outcome to the terminal and the result folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import RenderableType
from rich.text import Text

import bilevel as bl
from bilevel_cli.output import layout
from bilevel_cli.output.terminal import print_warnings, showing_progress
from bilevel_cli.run import CHECKPOINT, Run, short_name
from formulations import planning
from formulations.planning import cases, records
from formulations.planning.planner import PlanningOutcome
from formulations.planning.reporting import charts, listings, pages
from formulations.planning.study import PlanningStudy


def case_of(number: int | None, sweep: str | None, **options: Any) -> planning.Case:
    """An option that was not given is None or False. A case of the paper's settles the others, or must agree."""
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    if sweep is not None:
        try:
            given["sweep"] = [float(part.strip().removesuffix("%")) for part in sweep.replace("−", "-").split(",")]
        except ValueError:
            raise bl.BilevelError(f"--sweep is {sweep!r}, but must list changes in per cent, as in -10,10.") from None
    if number is None:
        return planning.Case(**given)
    published = planning.Case.of_paper(number)
    for name, value in given.items():
        if name != "sweep" and replace(published, **{name: value}).paper_number != number:
            raise bl.BilevelError(
                f"Case {number} is {cases.PUBLISHED[number].title!r}, which --{name.replace('_', '-')} would change. "
                "Omit one of them."
            )
    return replace(published, **given)


def plan(
    source: str,
    case: planning.Case,
    effort: planning.Effort,
    search: dict[str, int | None],
    out: Path | None,
    as_json: bool,
) -> int:
    """`search` holds what replaces the study's settings of the search."""
    with Run("plan", as_json) as run:
        study = _with_search(planning.load_study(source), case, search)
        print_warnings(study.grid.warnings())
        folder = run.claim_folder(out, short_name(source), records.TABLES, charts.CHARTS)
        effort = replace(effort, checkpoint=effort.checkpoint or folder / CHECKPOINT)
        with showing_progress() as progress:
            outcome = planning.plan_storage(study, case, effort, progress=progress)
    gathered, has_solution = cases.gathered(outcome, folder), outcome.operation is not None
    record, about = records.record(outcome, gathered), records.about(outcome, source)
    return run.deliver(record, lambda: pages.page(outcome, gathered), about, _summary(outcome), has_solution)


def _with_search(study: PlanningStudy, case: planning.Case, search: dict[str, int | None]) -> PlanningStudy:
    for name, count in search.items():
        if count is not None:
            if case.method == "benders":
                raise bl.BilevelError(f"--{name} belongs to --method bga or bpso. Name one of them, or omit it.")
            setattr(getattr(study.settings, case.method), name, count)
    return study


def _summary(outcome: PlanningOutcome) -> RenderableType:
    parts = [*layout.heading(outcome.study.name, outcome.result), Text(pages.extent(outcome))]
    parts.append(layout.figures(list(pages.headlines(outcome)), decimals=0))
    if outcome.operation:
        tables = [listings.units(outcome), listings.days(outcome, outcome.operation)]
        tables += [listings.sweep(outcome.sweep)] if outcome.sweep is not None and len(outcome.sweep) else []
        parts += [*[Text("No storage is built.")] * (not outcome.plan), *map(layout.listing, tables)]
    return layout.spaced(parts, list(pages.notes(outcome)))
