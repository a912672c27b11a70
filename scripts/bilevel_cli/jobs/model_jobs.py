"""The commands that take a model, and the list of the gallery's. A job that solves returns its exit code."""

import json
from dataclasses import asdict, dataclass
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import bilevel as bl
from bilevel_cli.inputs.solve_options import SolveOptions
from bilevel_cli.inputs.sources import Source, read_model
from bilevel_cli.output import pages, records, summaries
from bilevel_cli.output.terminal import console, reserve_stdout, showing_progress
from bilevel_cli.run import Run
from formulations.report import named_file

_PICTURES = (".png", ".svg", ".pdf")
_MODELS = {".py": "Python", ".aux": "an AUX file", ".mps": "an MPS file"}
_FORMATS = {".md": "markdown", ".tex": "latex"}


@dataclass(frozen=True)
class Request:
    model: str
    time_limit: float | None
    gap: float
    seed: int
    out: Path | None
    as_json: bool
    mps: Path | None = None

    @property
    def limits(self) -> dict[str, Any]:
        return {"time_limit": self.time_limit, "gap": self.gap}

    def about(self, source: Source, settings: dict[str, Any]) -> dict[str, Any]:
        return {
            "model": {"source": self.model, "name": source.name} | ({"mps": str(self.mps)} if self.mps else {}),
            "settings": {**settings, **self.limits, "seed": self.seed},
        }


def solve(request: Request, options: SolveOptions, plot: Path | None) -> int:
    with Run("solve", request.as_json) as run:
        arguments = options.arguments()
        source = read_model(request.model, request.mps)
        run.claim_folder(request.out, source.name, records.SOLUTION_TABLES)
        # Drawn first, so that a model which cannot be drawn is refused before a long solve.
        picture = _picture(source.model, plot) if plot else b""
        with showing_progress() as progress:
            result = bl.solve(source.model, **arguments, **request.limits, seed=request.seed, progress=progress)
    record = records.solution(source.model, result)
    about = request.about(source, {**asdict(options), "method": arguments["method"]})
    summary = summaries.solution(source.title, result, record.tables.get("values"))
    page = partial(pages.solution, source.title, result, record.tables)
    code = run.deliver(record, page, about, summary, has_solution=result.objective is not None)
    if plot:
        named_file.write(plot, picture, plot.suffix[1:].lower())
        run.tell(f"The plot is in {plot}.")
    return code


def compare(request: Request, routes: list[str] | None, solvers: list[str] | None, big_m: float | None) -> int:
    choices: dict[str, Any] = {"routes": routes, "solvers": solvers, "big_m": big_m}
    with Run("compare", request.as_json) as run:
        source = read_model(request.model)
        run.claim_folder(request.out, source.name, records.COMPARISON_TABLES)
        with showing_progress() as progress:
            comparison = bl.compare(source.model, **choices, **request.limits, progress=progress)
    table = comparison.to_frame()
    summary = summaries.comparison(source.title, str(comparison))
    has_solution = bool(table["objective"].notna().any())
    page = partial(pages.comparison, source.title, table)
    return run.deliver(records.comparison(table), page, request.about(source, choices), summary, has_solution)


def explain(model: str, form: str | None, out: Path | None, *, big_m: bool, time_limit: float) -> None:
    out = None if out == Path("/dev/stdout") else out  # which, once reserved, would lead to standard error
    with Run("explain") as run:
        if out and (kind := _MODELS.get(out.suffix.lower())):
            raise bl.BilevelError(f"--out is {out}, and an explanation is not {kind}. Name a .txt, .md or .tex file.")
        if out:
            named_file.check_writable(out)
        source = read_model(model)
        with showing_progress("deriving the optimality conditions"):
            explanation = bl.explain(source.model, big_m=big_m, time_limit=time_limit)
        render = {"text": explanation.text, "markdown": explanation.markdown, "latex": explanation.latex}
        form = form or _FORMATS.get(out.suffix.lower() if out else "", "text")
        text = render[form]().rstrip("\n")
    if out:
        named_file.write(out, f"{text}\n".encode(), form)
    elif not run.stdout.isatty():  # a legacy code page has no ≤ or λ
        run.stdout.reconfigure(encoding="utf-8")
    run.tell(f"The explanation is in {out}." if out else text)


def gallery(name: str | None, as_json: bool) -> None:
    examples, stdout = list(bl.gallery.values()) if name is None else [bl.gallery[name]], reserve_stdout()
    if as_json:
        listed = [{key: value for key, value in vars(example).items() if key != "build"} for example in examples]
        print(json.dumps({"gallery": listed}, indent=1), file=stdout)
    else:
        console(stdout).print(summaries.gallery(examples) if name is None else str(examples[0]))


def _picture(model: Any, file: Path) -> bytes:
    if file.suffix.lower() not in _PICTURES:
        raise bl.BilevelError(f"--plot is {file}, but must end in one of {', '.join(_PICTURES)}.")
    named_file.check_writable(file)
    with showing_progress("drawing the plot"):
        bl.plot(model).savefig(picture := BytesIO(), format=file.suffix[1:].lower(), dpi=150)
    return picture.getvalue()
