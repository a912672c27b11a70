"""Standard output, the console, and the line of progress that is shown on a terminal."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from typing import TextIO

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

import bilevel as bl

_WIDTH_IN_A_PIPE = 120


def reserve_stdout() -> TextIOWrapper:
    """Reserve standard output for the command's results, and return it.

    From here on, whatever else is printed goes to standard error: by a user's file, a program that it starts,
    or a solver's library. That is never undone, because C buffers are flushed only when the process ends.
    """
    reserved = sys.stdout  # which `process.guarded` has given a descriptor of its own
    assert isinstance(reserved, TextIOWrapper)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return reserved


def console(stdout: TextIO) -> Console:
    """Prints names from users' files as they are, with no markup read into them."""
    width = None if stdout.isatty() else _WIDTH_IN_A_PIPE
    return Console(file=stdout, markup=False, emoji=False, highlight=False, width=width)


def print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


@contextmanager
def showing_progress(step: str = "starting") -> Iterator[Callable[[bl.Progress], None] | None]:
    """A progress callback that draws on standard error; None if that is not a terminal, or shows the log."""
    if not sys.stderr.isatty() or logging.getLogger("bilevel").isEnabledFor(logging.INFO):
        yield None
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as line:
        task = line.add_task(step)

        def show(state: bl.Progress) -> None:
            figures = (("best", state.objective), ("bound", state.bound))
            parts = [f"{name} {figure:,.2f}" for name, figure in figures if figure is not None]
            line.update(task, description="   ".join([state.step, *parts]))

        yield show
