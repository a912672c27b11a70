"""The console, and the line of progress that is shown on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

import bilevel as bl

_WIDTH_IN_A_PIPE = 120


def console() -> Console:
    """Prints names from users' files as they are, with no markup read into them."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    width = None if sys.stdout.isatty() else _WIDTH_IN_A_PIPE
    return Console(markup=False, emoji=False, highlight=False, width=width)


@contextmanager
def showing_progress() -> Iterator[Callable[[bl.Progress], None] | None]:
    """A progress callback that draws on standard error; None if that is not a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as line:
        task = line.add_task("starting")

        def show(state: bl.Progress) -> None:
            figures = (("best", state.objective), ("bound", state.bound))
            parts = [f"{name} {figure:,.2f}" for name, figure in figures if figure is not None]
            line.update(task, description="   ".join([state.step, *parts]))

        yield show
