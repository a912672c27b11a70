"""What every job does around its own work: keep standard output clean, print the results and save them."""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import typer
from rich.console import RenderableType

from bilevel_cli.output.terminal import console, reserve_stdout
from bilevel_cli.process import INTERRUPTED, NO_SOLUTION, SOLUTION, is_ctrl_c, on_ctrl_c
from formulations.report import folder, publishing
from formulations.report.page import Page
from formulations.workers import Start

CHECKPOINT = "evaluations.sqlite"


def short_name(study: str) -> str:
    """Return the short name of a folder, a built-in study, a workbook or a case."""
    path = Path(study).resolve()
    return path.stem if path.is_file() else path.name


def default_folder(name: str, job: str) -> Path:
    return Path("results", f"{name}-{job}")


class Run:
    """One run of a command. As a context, it turns a Ctrl-C that leaves no solution into the exit code for that.

    After the context there is a solution to lose, so from there on Ctrl-C only cuts the report short.
    """

    def __init__(self, command: str, as_json: bool = False) -> None:
        self._command, self._as_json, self._began = command, as_json, time.perf_counter()
        self.stdout = reserve_stdout()
        self.drawing_processes: list[Start] = []
        self._hurried = False
        # Pyomo logs an error for each component that it was building.
        logging.getLogger("pyomo.core").addFilter(lambda _: not is_ctrl_c(sys.exception()))
        # A warning's usual form quotes the line of ours that called the engine, which tells a user nothing.
        warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"

    def __enter__(self) -> Self:
        on_ctrl_c(None)
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        on_ctrl_c(self._hurry)
        if is_ctrl_c(error):
            print(INTERRUPTED, file=sys.stderr)
            raise typer.Exit(NO_SOLUTION)

    def _hurry(self) -> None:
        self._hurried = True

    def claim_folder(self, out: Path | None, name: str, tables: Iterable[str], charts: Iterable[str] = ()) -> Path:
        """Settle the result folder before the work, so that a bad one wastes none."""
        self._out = out or default_folder(name, self._command)
        folder.check_writable(self._out, publishing.file_names(tables, charts))
        return self._out

    def deliver(
        self,
        record: folder.Record,
        page: Callable[[], Page],
        about: dict[str, Any],
        summary: RenderableType,
        has_solution: bool,
    ) -> int:
        """Print and save. `about` says what was run, and how. Returns the exit code."""
        out, run = self._out, {"command": self._command, **about, "seconds": time.perf_counter() - self._began}
        saving = has_solution or not folder.holds_results(out)
        if not self._as_json:
            console(self.stdout).print(summary, crop=False)
        if saving:
            record = self._with_report(record, run, page)
        text = folder.as_json(record, run)
        if self._as_json:
            print(text, file=self.stdout)
        if saving:
            removed = folder.write(out, record, text)
            seconds = time.perf_counter() - self._began
            ending = f"{'Results are' if has_solution else 'The record of this run is'} in {out} ({seconds:.1f} s)."
            ending += f" Open {publishing.PAGE} there." * (publishing.PAGE in record.files)
            ending += f" Removed from the earlier run: {', '.join(removed)}." * bool(removed)
        else:
            ending = f"This run returned no solution, so the earlier results in {out} are kept."
        self.tell(ending)
        return SOLUTION if has_solution else NO_SOLUTION

    def _with_report(self, record: folder.Record, run: dict[str, Any], page: Callable[[], Page]) -> folder.Record:
        def give_up() -> None:
            on_ctrl_c(self._hurry)
            raise KeyboardInterrupt

        with suppress(KeyboardInterrupt):
            on_ctrl_c(give_up)
            try:
                if not self._hurried:
                    return publishing.with_report(record, run, page, self.drawing_processes)
            finally:
                on_ctrl_c(self._hurry)
        warnings.warn(f"{publishing.PAGE} was not written (interrupted).", stacklevel=1)
        return record

    def tell(self, line: str) -> None:
        """A line for a person, which must not follow a JSON object."""
        print(line, file=sys.stderr if self._as_json else self.stdout)
