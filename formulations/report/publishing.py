"""Turns a page into `report.html` and its figure files. The results are saved even if this fails."""

import base64
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import Any

from bilevel import BilevelError
from bilevel.parallel.processes import usable_cores
from formulations.forking import copies, prepared_copies
from formulations.report import folder, staging
from formulations.report.page import Chart, Page
from formulations.report.proof import MEANINGS
from formulations.workers import Start

PAGE = "report.html"
_FORMATS = ("png", "svg")
_MOST_DRAWING_PROCESSES = 3
_CHARTS_A_CORE = 2  # at least


def file_names(tables: Iterable[str], charts: Iterable[str]) -> list[str]:
    """Every file that a run with these tables and charts can write beside `result.json`."""
    return [*(f"{name}.csv" for name in tables), PAGE, *(f"{name}.{form}" for name in charts for form in _FORMATS)]


def with_report(
    record: folder.Record, run: dict[str, Any], compose: Callable[[], Page], processes: Sequence[Start] = ()
) -> folder.Record:
    """Return the record with its page and figures attached, or with as many of them as could be made."""
    try:
        page = compose()
        pictures, failures = _pictures([chart for section in page.sections for chart in section.charts], processes)
        record = replace(record, attachments=pictures)
        html = _html(replace(page, notes=[*page.notes, *failures]), record, run)
        record = replace(record, attachments={PAGE: html.encode(errors="replace"), **pictures})
    except (Exception, KeyboardInterrupt) as error:
        failures = [f"{PAGE} was not written ({_cause(error)})."]
    for failure in failures:
        warnings.warn(failure, stacklevel=3)
    return record


def publish(
    record: folder.Record, run: dict[str, Any], compose: Callable[[], Page], out: Path, has_solution: bool
) -> Path:
    """Write a result folder, and give the path of its page. A run without a solution replaces nothing."""
    if not has_solution and folder.holds_results(out):
        raise BilevelError(
            f"This run returned no solution, so the earlier results in {out} are kept. Name another folder."
        )
    record = with_report(record, run, compose)
    folder.write(out, record, folder.as_json(record, run))
    return out / PAGE


def drawing_processes() -> AbstractContextManager[list[Start]]:
    """Start the processes that will draw the figures, so that they load Matplotlib during the solve."""
    return prepared_copies(_warm_up, _MOST_DRAWING_PROCESSES)


def _warm_up() -> None:
    _drawn(Chart("", "", "", "", lambda sheet: sheet.key(sheet.panel(0.1, "y", "title").plot([0, 1])[0], "line")))


def _load_matplotlib() -> None:
    """Import Matplotlib. Ctrl-C is deferred meanwhile, because it would leave the import broken."""
    with staging.undisturbed(), suppress(Exception):  # each chart then says why it was not drawn
        for name in ("formulations.report.sheet", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_svg"):
            import_module(name)


def _pictures(charts: list[Chart], processes: Sequence[Start]) -> tuple[dict[str, bytes], list[str]]:
    """Return the figure files and the failures. Each free core draws a share of the charts."""
    made: list[dict[str, bytes] | str] = [{} for _ in charts]
    count, ending = len(processes) or max(1, min(usable_cores(), len(charts) // _CHARTS_A_CORE)), []
    try:
        if charts and not processes:
            _load_matplotlib()  # once, for all the copies
        with copies() as start:
            others = dict(enumerate(processes)) or dict.fromkeys(range(1, count), start)
            shares = {first: send(partial(_each_drawn, charts[first::count])) for first, send in others.items()}
            for place in () if processes else range(0, len(charts), count):
                made[place] = _drawn(charts[place])
            if processes:
                with staging.undisturbed():
                    _template()  # while they draw
            for first, share in shares.items():
                made[first::count] = share()
    except KeyboardInterrupt:
        ending = ["Interrupted before all the figures were drawn."]
    pictures = {name: content for each in made if isinstance(each, dict) for name, content in each.items()}
    return pictures, [each for each in made if isinstance(each, str)] + ending


def _each_drawn(charts: list[Chart]) -> list[dict[str, bytes] | str]:
    return [_drawn(chart) for chart in charts]


def _drawn(chart: Chart) -> dict[str, bytes] | str:
    """Return the chart's files, or a message that says why it could not be drawn."""
    try:
        from formulations.report.sheet import render

        figure = render(chart.draw)
        return {f"{chart.name}.{form}": figure.as_bytes(form) for form in _FORMATS}
    except Exception as error:
        return f"The figure {chart.name!r} was not drawn ({_cause(error)})."


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template, style = ((files(__package__) / name).read_text("utf-8") for name in ("page.html.jinja", "page.css"))
    return environment.from_string(template, {"style": style})


def _html(page: Page, record: folder.Record, run: dict[str, Any]) -> str:
    # As an image, a figure can neither run a script nor clash with another's identifiers.
    images = {
        name.removesuffix(".svg"): base64.b64encode(content).decode()
        for name, content in record.attachments.items()
        if name.endswith(".svg")
    }
    return _template().render(
        page=page,
        images=images,
        meaning=page.proof.meaning or MEANINGS.get(page.proof.status),
        settings=list(_flattened(run)),
        versions=folder.versions(),
        files=list(dict.fromkeys("".join(name.partition("/")[:2]) for name in ("result.json", *record.files))),
    )


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """The settings that have a value. A study's warnings are among the page's notes."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, "" if key == "settings" else f"{key}.")
        elif key == "seconds":
            yield key, f"{value:,.1f}"
        elif key != "warnings" and value not in (None, "", [], ()):
            yield prefix + key, ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _cause(error: BaseException) -> str:
    return "interrupted" if isinstance(error, KeyboardInterrupt) else f"{type(error).__name__}: {error}"
