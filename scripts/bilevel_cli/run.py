"""What every job does around its own work: keep standard output clean, print the answer and save it."""

import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

import typer
from rich.console import RenderableType

from bilevel_cli.terminal import console, reserve_stdout
from formulations.report import folder, publishing
from formulations.report.page import Page

ANSWER, NO_ANSWER = 0, 1
CHECKPOINT = "evaluations.sqlite"


def default_folder(name: str, job: str) -> Path:
    return Path("results", f"{name}-{job}")


class Run:
    """One run of a command. As a context, it turns a Ctrl-C that leaves no answer into the exit code for that."""

    def __init__(self, command: str, as_json: bool = False) -> None:
        self._command, self._as_json, self._began = command, as_json, time.perf_counter()
        self.stdout = reserve_stdout()
        # A warning's usual form quotes the line of ours that called the engine, which tells a user nothing.
        warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is KeyboardInterrupt:
            print("Interrupted before there was an answer.", file=sys.stderr)
            raise typer.Exit(NO_ANSWER)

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
        answered: bool,
    ) -> int:
        """Print and save. `about` says what was run, and how. Gives the exit code."""
        out, run = self._out, {"command": self._command, **about, "seconds": time.perf_counter() - self._began}
        saving = answered or not folder.holds_results(out)
        if not self._as_json:
            console(self.stdout).print(summary, crop=False)
        if saving:
            record = publishing.with_report(record, run, page)
        text = folder.as_json(record, run)
        if self._as_json:
            print(text, file=self.stdout)
        if saving:
            removed = folder.write(out, record, text)
            seconds = time.perf_counter() - self._began
            ending = f"{'Results are' if answered else 'The record of this run is'} in {out} ({seconds:.1f} s)."
            ending += f" Open {publishing.PAGE} there." * (publishing.PAGE in record.files)
            ending += f" Removed from the earlier run: {', '.join(removed)}." * bool(removed)
        else:
            ending = f"There is no answer, so the earlier results in {out} are kept."
        self.tell(ending)
        return ANSWER if answered else NO_ANSWER

    def tell(self, line: str) -> None:
        """A line for a person, which must not follow a JSON object."""
        print(line, file=sys.stderr if self._as_json else self.stdout)
